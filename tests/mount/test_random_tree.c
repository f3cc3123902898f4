/* A seeded random tree is packed in every format, mounted with a cache far smaller than it, read
 * at random by many threads, and compared with the original. */
#include "support/harness.h"
#include "support/readers.h"

#include <fcntl.h>

#define FOLDERS 14
#define FILES 120
#define READ_MAX (200 * KIB)

struct file {
    const char *path;
    const uint8_t *bytes;
    size_t size;
};

static uint64_t seed;
static const char *tree;
static struct file files[FILES];

/* The first files have these sizes, which lie about the edges of pages, tar blocks and chunks. */
static const size_t edge_sizes[] = {
    3 * MIB + 17, 2 * MIB, MIB + 1, MIB - 1, 0, 1, 511, 512, 4095, 4096, 4097, 64 * KIB, 128 * KIB,
};
#define LARGE_FILES 4

static char *random_name(uint64_t *random, const char *folder, unsigned unique)
{
    static const char *const stems[] = {
        "page",
        "Vol ",
        ".hidden",
        "-dash",
        "naïve ",
        "漫画",
        "Обложка",
        "a&b #",
        "100% ",
        "it's ",
        "[x]",
        "UPPER",
        "a name that is long enough to overflow a plain tar header ",
    };
    return str("%s/%s%u", folder, stems[random_below(random, COUNT_OF(stems))], unique);
}

/* Even seconds from 2001 on, which every format can hold. */
static void set_random_time(uint64_t *random, const char *path)
{
    struct timespec time = {.tv_sec = 1000000000 + 2 * (time_t)random_below(random, 300000000)};
    assert_int_equal(utimensat(AT_FDCWD, path, (struct timespec[]){time, time}, 0), 0);
}

static void make_file(uint64_t *random, unsigned number, const char *folder)
{
    static const mode_t modes[] = {0644, 0644, 0600, 0755, 0444, 0640};
    struct file *file = &files[number];
    file->path = random_name(random, folder, number);
    file->size = number < COUNT_OF(edge_sizes)
                     ? edge_sizes[number]
                     : random_below(random, UINT64_C(4) << random_below(random, 16));
    uint8_t *bytes = (uint8_t *)random_text(file->size, random_next(random));
    /* A stretch that does not compress, and one of zeros. */
    size_t eighth = file->size / 8;
    random_fill(bytes + eighth * random_below(random, 8), eighth, random_next(random));
    memset(bytes + eighth * random_below(random, 8), 0, eighth);
    file->bytes = bytes;
    write_file(file->path, bytes, file->size);
    assert_int_equal(chmod(file->path, modes[random_below(random, COUNT_OF(modes))]), 0);
    set_random_time(random, file->path);
}

static int make_tree(void **state)
{
    scratch_setup(state);
    setenv("TZ", "UTC", 1);
    setenv("LC_ALL", "C.UTF-8", 1);
    uint64_t random = seed = random_seed(1);
    tree = scratch_path("tree");
    make_folder(tree);
    assert_int_equal(chdir(tree), 0);

    const char *folders[FOLDERS] = {"."};
    for (unsigned i = 1; i < FOLDERS; i++) {
        folders[i] = random_name(&random, folders[random_below(&random, i)], FILES + i);
        make_folder(folders[i]);
    }
    /* The last folder stays empty. */
    for (unsigned i = 0; i < FILES; i++)
        make_file(&random, i, folders[random_below(&random, FOLDERS - 1)]);
    for (unsigned i = 0; i < 4; i++) {
        const char *folder = folders[random_below(&random, FOLDERS - 1)];
        const char *target = files[FILES - 1 - i].path;
        assert_int_equal(link(target, str("%s/hard %u", folder, i)), 0);
        assert_int_equal(symlink(target + strlen("./"), str("soft %u", i)), 0);
    }
    for (unsigned i = 1; i < FOLDERS; i++) {
        assert_int_equal(chmod(folders[i], random_below(&random, 2) ? 0755 : 0750), 0);
        set_random_time(&random, folders[i]);
    }
    return 0;
}

static bool read_a_piece(void *point, uint64_t *random)
{
    const struct file *file =
        &files[random_below(random, random_below(random, 2) ? LARGE_FILES : FILES)];
    size_t offset = random_below(random, file->size + 1);
    size_t wanted = 1 + random_below(random, READ_MAX);
    size_t length = min_u64(wanted, file->size - offset);

    uint8_t buffer[READ_MAX];
    AUTO_CLOSE int fd = open(str("%s/%s", (char *)point, file->path), O_RDONLY | O_CLOEXEC);
    ssize_t count = fd < 0 ? -1 : pread(fd, buffer, wanted, (off_t)offset);
    if (count < 0 || (size_t)count != length || memcmp(buffer, file->bytes + offset, length) != 0) {
        scratch_complain("%s, %zu bytes at %zu: %s", file->path, length, offset,
                         count < 0 ? strerror(errno) : "wrong bytes");
        return false;
    }
    /* Otherwise the kernel would answer most reads itself. */
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    return true;
}

struct format {
    const char *archive;
    const char *pack; /* run in the tree, with the archive as $out */
    unsigned keeps;
    bool in_place; /* is read without the cache */
};

#define NO_LINKS (COMPARE_MODES | COMPARE_TIMES)
#define RAR "python3 '" TESTS_DIR "/fixtures/rar.py' "

static const struct format formats[] = {
    {"gnu.tar", "tar cf $out --format=gnu .", COMPARE_ALL, true},
    {"pax.tar", "tar cf $out --format=pax .", COMPARE_ALL, true},
    {"a.tar.gz", "tar c . | gzip -1 >$out", COMPARE_ALL, false},
    {"a.tar.xz", "tar c . | xz -0 -T1 >$out", COMPARE_ALL, false},
    {"blocks.tar.xz", "tar c . | xz -0 --block-size=700000 >$out", COMPARE_ALL, false},
    {"a.tar.zst", "tar c . | zstd >$out", COMPARE_ALL, false},
    {"a.tar.bz2", "tar c . | bzip2 -1 >$out", COMPARE_ALL, false},
    {"a.tar.lz4", "tar c . | lz4 >$out", COMPARE_ALL, false},
    {"a.tar.lz", "tar c . | lzip -0 >$out", COMPARE_ALL, false},
    {"a.tar.lzma", "tar c . | xz -0 --format=lzma >$out", COMPARE_ALL, false},
    {"a.tar.Z", "tar c . | compress >$out", COMPARE_ALL, false},
    {"stored.zip", "zip -qry -0 $out .", NO_LINKS, true},
    {"deflated.zip", "zip -qry -1 $out .", NO_LINKS, false},
    {"zip64.zip", "zip -qry -1 -fz $out .", NO_LINKS, false},
    {"streamed.zip", "bsdtar cf - --format=zip . | cat >$out", NO_LINKS, false},
    {"solid.7z", "7z a -snl -mx=1 -ms=on $out .", NO_LINKS, false},
    {"separate.7z", "7z a -snl -mx=1 -ms=off $out .", NO_LINKS, false},
    {"rar4.rar", RAR "rar4 . $out", NO_LINKS, true},
    {"rar5.rar", RAR "rar5 . $out", COMPARE_ALL, true},
    {"a.iso", "xorriso -as mkisofs -quiet -R -o $out .", NO_LINKS, true},
    {"a.cpio", "find . | cpio -o -H newc >$out", COMPARE_ALL, true},
    {"a.xar", "bsdtar cf $out --format=xar .", NO_LINKS, false},
};

static void reads_like_the_original(void **state)
{
    const struct format *format = *state;
    shell("out=$PWD/%s; cd '%s'; %s", format->archive, tree, format->pack);

    struct mounted *mount = mount_larder(format->archive, "mnt", "--cache-size", "5M");
    readers_wait(readers_start(8, 12, seed, read_a_piece, (void *)mount->point));
    assert_same_tree(tree, "mnt", format->keeps);
    if (!format->in_place)
        assert_true(counter(mount, "evictions") > 0);
    assert_in_range(counter(mount, "cached_bytes"), 0, 5 * MIB);
    unmount(mount);

    /* What little the cache still holds must fit in with what is decoded anew. */
    mount = mount_larder(format->archive, "mnt", "--cache-size", "5M");
    readers_wait(readers_start(8, 4, seed + 8, read_a_piece, (void *)mount->point));
    unmount(mount);
}

int main(void)
{
    struct CMUnitTest tests[COUNT_OF(formats)];
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        tests[i] = TEST_WITH(formats[i].archive, reads_like_the_original, &formats[i]);
    return cmocka_run_group_tests(tests, make_tree, scratch_teardown);
}
