/* 7z: its methods, filters and layouts. */
#include "support/packers.h"

/* Filters change only what looks like a branch, of which noise has plenty. */
static void it_shows_what_was_packed(void **state)
{
    write_sample_tree();
    write_text("tree/😻", "beyond the basic plane");
    shell("ln -s deep/noise tree/link");
    pack("a.7z", str("sevenzip %s", (char *)*state));
    struct mounted *mount = mount_larder("a.7z", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
    unmount(mount);
    assert_remount_is_free("a.7z");
}

static void stored_files_are_read_in_place(void **state)
{
    write_random("tree/large", 3 * MIB, 1);
    pack("a.7z", "sevenzip -m0=Copy");
    struct mounted *mount = mount_larder("a.7z", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
}

static void one_with_no_data_opens(void **state)
{
    make_folder("tree");
    pack("none.7z", "sevenzip");
    mount_larder("none.7z", "none");
    assert_string_equal(list_folder("none"), "");
    write_text("tree/folder/empty", "");
    pack("a.7z", "sevenzip");
    mount_larder("a.7z", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
}

static void a_file_with_no_name_takes_that_of_the_archive(void **state)
{
    make_folder("tree");
    pack("dump.sql.7z", "echo piped | sevenzip -si");
    mount_larder("dump.sql.7z", "mnt");
    assert_file_text("mnt/dump.sql", "piped\n");
}

static void a_self_extractor_opens(void **state)
{
    write_sample_tree();
    pack("a.7z", "sevenzip");
    write_random("code", 200000, 1);
    shell("(printf 'MZ 7z\\xbc\\xaf\\x27\\x1c in its own code'; cat code a.7z) >a.exe");
    mount_larder("a.exe", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void a_split_shows_once_and_opens_when_it_is_whole(void **state)
{
    write_random("tree/one", 25000, 1);
    write_random("tree/two", 1000, 2);
    make_folder("folder");
    pack("folder/a.7z", "sevenzip -v10000b");
    shell("mv folder/a.7z.003 late");
    assert_contains(expect_exit(mount_refused("folder/a.7z.001", "mnt"), 31).err, "cut off");
    struct mounted *mount = mount_larder("folder", "mnt");
    assert_string_equal(list_folder("mnt"), "a.7z.001");
    assert_int_equal(list_errno("mnt/a.7z.001"), EIO);
    await_log(mount, "cut off");

    shell("mv late folder/a.7z.003");
    await(list_errno("mnt/a.7z.001") == 0);
    assert_same_tree("tree", "mnt/a.7z.001", COMPARE_CONTENT);
    unmount(mount);
    mount = mount_larder("folder", "mnt");
    assert_same_tree("tree", "mnt/a.7z.001", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "scans") + counter(mount, "decoded_bytes"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(it_shows_what_was_packed, "-m0=Copy -mhc=off"),
        TEST_ON(it_shows_what_was_packed, "-m0=LZMA"),
        TEST_ON(it_shows_what_was_packed, "-m0=LZMA:lc=8:lp=2"),
        TEST_ON(it_shows_what_was_packed, "-m0=LZMA2"),
        TEST_ON(it_shows_what_was_packed, "-m0=LZMA2 -ms=off"),
        TEST_ON(it_shows_what_was_packed, "-m0=LZMA2 -ms=2f"),
        TEST_ON(it_shows_what_was_packed, "-m0=PPMd"),
        TEST_ON(it_shows_what_was_packed, "-m0=BZip2"),
        TEST_ON(it_shows_what_was_packed, "-m0=Deflate"),
        TEST_ON(it_shows_what_was_packed, "-m0=Deflate64"),
        TEST_ON(it_shows_what_was_packed, "-mf=BCJ"),
        TEST_ON(it_shows_what_was_packed, "-mf=BCJ -m0=LZMA"),
        TEST_ON(it_shows_what_was_packed, "-mf=BCJ -m0=PPMd"),
        TEST_ON(it_shows_what_was_packed, "-mf=BCJ -m0=BZip2"),
        TEST_ON(it_shows_what_was_packed, "-mf=BCJ -m0=Deflate"),
        TEST_ON(it_shows_what_was_packed, "-mf=BCJ2"),
        TEST_ON(it_shows_what_was_packed, "-mf=BCJ2 -m0=LZMA"),
        TEST_ON(it_shows_what_was_packed, "-mf=Delta:4"),
        TEST_ON(it_shows_what_was_packed, "-mf=ARM"),
        TEST_ON(it_shows_what_was_packed, "-mf=ARMT"),
        TEST_ON(it_shows_what_was_packed, "-mf=PPC"),
        TEST_ON(it_shows_what_was_packed, "-mf=SPARC"),
        TEST_ON(it_shows_what_was_packed, "-mf=IA64"),
        TEST_ON(it_shows_what_was_packed, "-m0=Swap4 -m1=LZMA2"),
        TEST(stored_files_are_read_in_place),
        TEST(one_with_no_data_opens),
        TEST(a_file_with_no_name_takes_that_of_the_archive),
        TEST(a_self_extractor_opens),
        TEST(a_split_shows_once_and_opens_when_it_is_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
