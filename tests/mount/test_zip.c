/* Sound zips, of every shape. */
#include "support/origin.h"
#include "support/zips.h"

static void it_shows_what_was_packed(void **state)
{
    make_zip(*state);
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    assert_null(strstr(mount_log(mount), "a.zip:"));
}

static void long_names_stay_apart_and_keep_their_extension(void **state)
{
    make_zip("long_names");
    mount_larder("a.zip", "mnt");
    assert_string_equal(shell("cat mnt/*.txt | sort"), "1\n2\n");
    shell("ls mnt | iconv -f UTF-8 -t UTF-8");
}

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

static void the_encoding_option_overrides_detection_and_the_cached_catalog(void **state)
{
    make_zip("encoded cp1253 'αρχείο.txt'");
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_false(exists("mnt/αρχείο.txt"));
    unmount(mount);
    mount_larder("a.zip", "mnt", "--encoding", "windows-1253");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    struct result refusal = mount_refused("a.zip", "other", "--encoding", "klingon");
    assert_contains(expect_exit(refusal, 2).err, "klingon");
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

static void a_set_shows_once_and_only_whole_is_final(void **state)
{
    write_random("tree/one", 150000, 1);
    write_random("tree/two", 150000, 2);
    shell("mkdir sets; cd tree; zip -q -s 64k ../sets/a.zip one two; mv ../sets/a.z02 ..");
    assert_contains(expect_exit(mount_refused("sets/a.zip", "mnt"), 31).err, "a.z02 is missing");
    mount_larder("sets", "mnt", "--ttl", "0");
    assert_int_equal(list_errno("mnt/a.zip"), EIO);
    shell("mv a.z02 sets");
    await(list_errno("mnt/a.zip") == 0);
    assert_string_equal(list_folder("mnt"), "a.zip");
    assert_same_tree("tree", "mnt/a.zip", COMPARE_CONTENT);
}

static void in_a_folder_a_split_shows_once(void **state)
{
    write_random("tree/one", 150000, 1);
    shell("mkdir sets; split='split -b 70000 -a 3 --numeric-suffixes=1 -';"
          "zip -qj - tree/one | $split sets/a.zip.; tar cz -C tree one | $split sets/b.tar.gz.");
    mount_larder("sets", "mnt");
    assert_string_equal(list_folder("mnt"), "a.zip.001|b.tar.gz.001");
    assert_same_tree("tree", "mnt/a.zip.001", COMPARE_CONTENT);
    assert_same_tree("tree", "mnt/b.tar.gz.001", COMPARE_CONTENT);
}

static void a_split_that_is_still_arriving_is_not_final(void **state)
{
    write_random("tree/one", 50000, 1);
    write_random("tree/two", 150000, 2);
    shell("cd tree; zip -q ../whole.zip one two; cd ..;"
          "split -b 70000 -a 3 --numeric-suffixes=1 whole.zip a.zip.; mv a.zip.003 late");
    struct mounted *mount = mount_larder("a.zip.001", "mnt");
    assert_string_equal(list_folder("mnt"), "one");
    await_log(mount, "cut off");
    unmount(mount);
    shell("mv late a.zip.003");
    for (unsigned first = 2; first--;) {
        mount = mount_larder("a.zip.001", "mnt");
        assert_same_tree("tree", "mnt", COMPARE_CONTENT);
        assert_int_equal(counter(mount, "scans"), first);
        unmount(mount);
    }
}

static void one_member_of_a_remote_zip_costs_little(void **state)
{
    make_zip(*state);
    shell("mkdir www; mv a.zip www");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/a.zip"), "mnt");
    assert_same_file("tree/p250", "mnt/p250");
    unmount(mount);
    assert_in_range(origin_requests(origin, NULL), 1, 10);
    assert_in_range(origin_bytes(origin, NULL), 200000, 6 * MIB);

    origin_down(origin);
    mount_larder(origin_url(origin, "/a.zip"), "mnt", "--offline");
    assert_same_file("tree/p250", "mnt/p250");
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
        TEST_ON(it_shows_what_was_packed, "odd_paths"),
        TEST_ON(it_shows_what_was_packed, "shared_data"),
        TEST_ON(it_shows_what_was_packed, "unicode_names"),
        TEST_ON(it_shows_what_was_packed, "encoded cp932 表示/ソフト.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded big5 功能/許可說明.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded gbk 文档/使用说明.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp949 문서/사용설명서.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp866 Документы/отчёт.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp1251 Документы/отчёт.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp850 Año/informação.txt"),
        TEST(long_names_stay_apart_and_keep_their_extension),
        TEST_ON(a_real_tool_packs_it, "zip -1qry ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "zip -0qry -fz ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "zip -1qry - . | cat > ../a.zip"),
        TEST_ON(a_real_tool_packs_it, "zip -1qry -s 200k ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "bsdtar --format zip -cf - . | cat > ../a.zip"),
        TEST_ON(a_real_tool_packs_it, "7z a -snl -mx1 -mm=Deflate64 ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "7z a -snl -mx1 -mm=LZMA:eos=off ../a.zip ."),
        TEST_ON(a_real_tool_packs_it, "7z a -snl -mx1 -mm=PPMd ../a.zip ."),
        TEST(without_7zip_its_methods_name_the_package),
        TEST(one_picture_costs_only_itself),
        TEST(a_remount_scans_and_decodes_nothing),
        TEST(the_encoding_option_overrides_detection_and_the_cached_catalog),
        TEST(modes_and_times_come_from_the_best_field),
        TEST_ON(over_65535_members, "many 66000 zip64"),
        TEST_ON(over_65535_members, "many 66000 wrapped"),
        TEST(a_member_over_4_gib),
        TEST(a_stored_member_is_not_copied_into_the_cache),
        TEST(a_set_shows_once_and_only_whole_is_final),
        TEST(in_a_folder_a_split_shows_once),
        TEST(a_split_that_is_still_arriving_is_not_final),
        TEST_ON(one_member_of_a_remote_zip_costs_little, "pages 0"),
        TEST_ON(one_member_of_a_remote_zip_costs_little, "pages 8"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
