/* Sound zips, of every shape. */
#include "support/zips.h"

static void make_tree(void)
{
    for (size_t i = 0; i < 12; i++)
        write_file(str("tree/text/%zu.txt", i), random_text(i * 23456, i), i * 23456);
    write_file("tree/large.txt", random_text(2 * MIB + 17, 20), 2 * MIB + 17);
    write_random("tree/noise.bin", MIB + 5, 21);
    make_folder("tree/empty");
    shell("chmod 750 tree/text tree/noise.bin; ln -s text/1.txt tree/link;"
          "find tree -exec touch -h -d @1500000001 {} +");
}

static void a_real_tool_packs_it(void **state)
{
    make_tree();
    shell("cd tree; %s", (char *)*state);
    mount_larder("a.zip", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
}

static void without_7zip_its_methods_name_the_package(void **state)
{
    make_zip("old_methods");
    shell("mkdir bin; ln -s $(command -v fusermount3) bin");
    shell("PATH=$PWD/bin '%s' --cache-dir cache a.zip mnt", LARDER);
    struct mounted *mount = mount_adopt("mnt");
    assert_int_equal(read_errno("mnt/shrunk"), EIO);
    assert_same_file("tree/a.txt", "mnt/a.txt");
    assert_contains(run_ok(LARDER, "status", "mnt"), "Shrink: install the package 7zip");
    unmount(mount);
    mount_larder("a.zip", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void one_picture_costs_only_itself(void **state)
{
    for (int i = 0; i < 8; i++) {
        write_random(str("tree/%d", i), 95000, i);
        shell("truncate -s 100000 tree/%d", i);
    }
    shell("zip -qj a.zip tree/*");
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_same_file("tree/0", "mnt/0");
    assert_int_equal(counter(mount, "decoded_bytes"), 100000);
}

static void a_remount_scans_and_decodes_nothing(void **state)
{
    make_tree();
    shell("cd tree; zip -1qry ../a.zip .");
    for (unsigned first = 2; first--;) {
        struct mounted *mount = mount_larder("a.zip", "mnt");
        assert_same_tree("tree", "mnt", COMPARE_ALL);
        assert_int_equal(counter(mount, "scans"), first);
        assert_int_equal(counter(mount, "decoded_bytes") > 0, first);
        unmount(mount);
    }
}

static void modes_and_times_come_from_the_best_field(void **state)
{
    make_zip("metadata");
    setenv("TZ", "JST-9", 1);
    mount_larder("a.zip", "mnt");
    unsetenv("TZ");
    assert_int_equal(stat_of("mnt/dos").st_mtime, 1582979696);
    assert_int_equal(stat_of("mnt/dos").st_mode, S_IFREG | 0644);
    assert_int_equal(stat_of("mnt/folder").st_mode, S_IFDIR | 0755);
    assert_int_equal(stat_of("mnt/unix").st_mtime, 1500000001);
    assert_int_equal(stat_of("mnt/unix").st_mode, S_IFREG | 0750);
    assert_int_equal(stat_of("mnt/late").st_mtime, 2300000000);
    assert_int_equal(stat_of("mnt/early").st_mtime, -1000);
    assert_int_equal(stat_of("mnt/ntfs").st_mtime, 1600000000);
    assert_int_equal(stat_of("mnt/ntfs").st_mtim.tv_nsec, 123456700);
    assert_file_text("mnt/piped", "data");
}

static void over_65535_members(void **state)
{
    make_zip(*state);
    mount_larder("a.zip", "mnt");
    assert_file_text("mnt/d/0", "0");
    assert_file_text("mnt/d/65999", "65999");
    shell("diff <(ls -U mnt/d) <(seq 0 65999)");
}

static void a_member_over_4_gib(void **state)
{
    make_zip("huge");
    mount_larder("a.zip", "mnt");
    assert_int_equal(stat_of("mnt/big").st_size, 4 * GIB + 8192);
    assert_file_text("mnt/after", "after");
    /* Direct, so that the kernel does not read ahead to the end and have it all checked. */
    assert_string_equal(
        shell("dd if=mnt/big iflag=direct bs=4096 skip=1048576 count=1 status=none"), "marker");
}

static void a_stored_member_is_not_copied_into_the_cache(void **state)
{
    write_random("tree/film", 8 * MIB, 1);
    shell("cd tree; zip -q0 ../a.zip film");
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    assert_in_range(counter(mount, "cached_bytes"), 0, MIB / 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(it_shows_what_was_packed, "method 0"),
        TEST_ON(it_shows_what_was_packed, "method 8"),
        TEST_ON(it_shows_what_was_packed, "method 12"),
        TEST_ON(it_shows_what_was_packed, "method 14"),
        TEST_ON(it_shows_what_was_packed, "method 93"),
        TEST_ON(it_shows_what_was_packed, "method 95"),
        TEST_ON(it_shows_what_was_packed, "old_methods"),
        TEST_ON(it_shows_what_was_packed, "prefix"),
        TEST_ON(it_shows_what_was_packed, "prefix_zip64"),
        TEST_ON(it_shows_what_was_packed, "signed"),
        TEST_ON(it_shows_what_was_packed, "after_another_zip"),
        TEST_ON(it_shows_what_was_packed, "longest_comment"),
        TEST_ON(it_shows_what_was_packed, "descriptors"),
        TEST_ON(it_shows_what_was_packed, "reversed_directory"),
        TEST_ON(it_shows_what_was_packed, "empty"),
        TEST_ON(it_shows_what_was_packed, "shared_data"),
        TEST_ON(a_real_tool_packs_it, "zip -1qry ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "zip -0qry -fz ../a.zip ."),
        /* Some builds of zip cannot write a symlink to a pipe. */
        TEST_ON(a_real_tool_packs_it, "rm link; zip -1qr - . | cat > ../a.zip"),
        TEST_ON(a_real_tool_packs_it, "zip -1qry -s 200k ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "bsdtar --format zip -cf - . | cat > ../a.zip"),
        TEST_ON(a_real_tool_packs_it, "7z a -snl -mx1 -mm=Deflate64 ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "7z a -snl -mx1 -mm=LZMA:eos=off ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "7z a -snl -mx1 -mm=PPMd ../a.zip ."),
        TEST(without_7zip_its_methods_name_the_package),
        TEST(one_picture_costs_only_itself),
        TEST(a_remount_scans_and_decodes_nothing),
        TEST(modes_and_times_come_from_the_best_field),
        TEST_ON(over_65535_members, "many 66000 zip64"),
        TEST_ON(over_65535_members, "many 66000 wrapped"),
        TEST(a_member_over_4_gib),
        TEST(a_stored_member_is_not_copied_into_the_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
