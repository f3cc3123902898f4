/* A library far larger than the number of descriptors that the daemon may have. */
#include "support/harness.h"
#include "support/readers.h"

#include <stdatomic.h>

#define ARCHIVES 10000
#define THREADS 4

static bool read_the_next(void *next, uint64_t *random)
{
    const char *path = str("mnt/%u.cbz/page.txt", (*(atomic_uint *)next)++ % ARCHIVES);
    int code = read_errno(path);
    if (code)
        scratch_complain("%s: %s", path, strerror(code));
    return !code;
}

static void ten_thousand_archives_are_read_with_256_descriptors_and_64_mib(void **state)
{
    const char *page = random_text(2000, 1);
    write_text("page.txt", page);
    shell("zip -q one.zip page.txt");
    size_t length;
    const uint8_t *archive = read_file("one.zip", &length);
    for (unsigned i = 0; i < ARCHIVES; i++)
        write_file(str("library/%u.cbz", i), archive, length);

    need_fuse();
    shell("ulimit -n 256; '%s' --cache-dir cache library mnt", LARDER);
    struct mounted *mount = mount_adopt("mnt");
    shell("ls -l mnt");
    assert_int_equal(counter(mount, "scans"), 0);

    atomic_uint next = 0;
    readers_wait(readers_start(THREADS, ARCHIVES / THREADS, 1, read_the_next, &next));
    assert_int_equal(counter(mount, "scans"), ARCHIVES);

    /* The first were closed long ago, and come back without another scan. */
    shell("for i in {0..20}; do dd if=mnt/$i.cbz/page.txt iflag=nocache count=0; done");
    for (unsigned i = 0; i < ARCHIVES; i += 10)
        assert_file_text(str("mnt/%u.cbz/page.txt", i), page);
    assert_int_equal(counter(mount, "scans"), ARCHIVES);
#ifndef SANITIZED
    assert_in_range(mount_memory(mount), 0, 64 * MIB);
#endif
    unmount(mount);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(ten_thousand_archives_are_read_with_256_descriptors_and_64_mib),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
