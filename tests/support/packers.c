#include "support/packers.h"

#define PERIOD 3001
#define STAMP_STEP 20011

void pack(const char *name, const char *recipe)
{
    shell("out='%s'; source '%s/fixtures/packers.sh'; %s", scratch_path(name), TESTS_DIR, recipe);
}

void write_page(const char *path, size_t size, uint64_t seed)
{
    char *page = scratch_alloc(size);
    random_fill_text(page, min_u64(size, PERIOD), seed);
    for (size_t at = PERIOD; at < size; at += PERIOD)
        memcpy(page + at, page, min_u64(size - at, PERIOD));
    for (size_t at = STAMP_STEP; at + sizeof seed < size; at += STAMP_STEP)
        random_fill(page + at, sizeof seed, seed + at);
    write_file(path, page, size);
}

void write_sample_tree(void)
{
    write_text("tree/a.txt", "the first file\n");
    write_text("tree/empty", "");
    make_folder("tree/hollow");
    write_page("tree/deep/er/large", MIB + 300001, 1);
    write_random("tree/deep/noise", 65536, 2);
    write_text("tree/deep/run.sh", "#!/bin/sh\necho ran\n");
    write_text("tree/日本語/ü and ж.txt", "in several scripts\n");
    shell("chmod 755 tree/deep/run.sh; chmod 600 tree/a.txt;"
          "find tree -exec touch -d '2001-02-03 04:05:07 UTC' {} +");
}

void assert_remount_is_free(const char *source)
{
    struct mounted *mount = mount_larder(source, "again");
    assert_same_tree("tree", "again", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "scans"), 0);
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
    unmount(mount);
}
