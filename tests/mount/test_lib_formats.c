/* ISO 9660, cpio, ar, deb, rpm, cab and xar. */
#include "support/origin.h"
#include "support/packers.h"

static void assert_shows_tree(const char *recipe, unsigned what)
{
    pack("a", recipe);
    struct mounted *mount = mount_larder("a", "mnt");
    assert_same_tree("tree", "mnt", what);
    assert_string_equal(mount_log(mount), "");
    unmount(mount);
    assert_remount_is_free("a");
}

static void it_keeps_modes_times_and_links(void **state)
{
    write_sample_tree();
    shell("cd tree; ln -s deep/noise link; ln deep/noise hard; ln deep/noise third");
    assert_shows_tree(*state, COMPARE_ALL);
}

static void it_keeps_names_and_bytes(void **state)
{
    write_sample_tree();
    remove_tree("tree/hollow");
    assert_shows_tree(*state, COMPARE_CONTENT);
}

static void an_rpm_shows_its_payload(void **state)
{
    write_sample_tree();
    shell("cd tree; ln -s deep/noise link; ln deep/noise hard");
    assert_shows_tree(*state, COMPARE_MODES | COMPARE_LINKS);
}

static void an_ar_shows_no_tables(void **state)
{
    write_random("tree/odd", 1001, 1);
    write_text("tree/a name of more than sixteen bytes", "long");
    write_text("tree/empty", "");
    shell("cp '%s/CMakeFiles/backend.dir/backend/base/bytes.c.o' tree", BUILD_DIR);
    assert_shows_tree(*state, COMPARE_CONTENT);
}

static void a_deb_opens_down_to_its_files(void **state)
{
    write_text("tree/usr/share/a.txt", "installed");
    write_text("tree/DEBIAN/control",
               "Package: aa\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: a\n");
    shell("dpkg-deb -Zxz -b tree a.deb; rm -r tree/DEBIAN");
    mount_larder("a.deb", "mnt", "--depth", "2");
    assert_string_equal(list_folder("mnt"), "control.tar.xz|data.tar.xz|debian-binary");
    assert_same_tree("tree", "mnt/data.tar.xz", COMPARE_CONTENT);
}

static void stored_files_are_read_in_place(void **state)
{
    write_random("tree/large", 3 * MIB, 1);
    pack("a", *state);
    struct mounted *mount = mount_larder("a", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
    assert_in_range(counter(mount, "cached_bytes"), 0, MIB / 4);
}

static void listing_a_remote_image_fetches_no_files(void **state)
{
    for (unsigned i = 0; i < 80; i++)
        write_random(str("tree/%u", i), 300000, i);
    make_folder("www");
    pack("www/a.iso", "iso -R");
    struct mounted *mount = mount_larder(origin_url(origin_start("www"), "/a.iso"), "mnt");
    assert_same_file("tree/50", "mnt/50");
    assert_in_range(counter(mount, "origin_bytes"), 300000, 4 * MIB);
}

static void zisofs_is_decoded(void **state)
{
    write_page("tree/page", MIB + 5003, 1);
    write_file("tree/zeros", scratch_alloc(100000), 100000);
    assert_shows_tree("zisofs", COMPARE_CONTENT);
    assert_in_range(stat_of("a").st_size, 0, MIB);
}

static void an_image_may_nest_deeply(void **state)
{
    write_text("tree/1/2/3/4/5/6/7/8/9/10/file", "past the eight levels of ISO 9660");
    write_text(str("tree/%0200d", 7), "with a long name");
    assert_shows_tree("with_bsdtar --format iso9660 --options '!joliet'", COMPARE_CONTENT);
}

static void a_file_may_have_several_extents(void **state)
{
    write_random("tree/A", 200 * 2048, 1);
    write_random("tree/B", 5000, 2);
    write_random("tree/C", 300001, 3);
    pack("a.iso", "iso --norock");
    shell("python3 -B '%s/fixtures/iso_patch.py' extents a.iso; cd tree; cat C >>A; rm B C",
          TESTS_DIR);
    mount_larder("a.iso", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void records_that_go_in_a_circle_are_left_out(void **state)
{
    write_text("tree/good", "sound");
    write_text(str("tree/%0250d", 0), "its name needs a continuation");
    make_folder("tree/loop");
    pack("a.iso", "iso -R");
    shell("python3 -B '%s/fixtures/iso_patch.py' circles a.iso", TESTS_DIR);
    struct mounted *mount = mount_larder("a.iso", "mnt");
    assert_string_equal(list_folder("mnt"), "good|loop");
    assert_string_equal(list_folder("mnt/loop"), "");
    assert_file_text("mnt/good", "sound");
    await_log(mount, "has no end");
}

static void a_cpio_header_cannot_take_all_memory(void **state)
{
    shell("(printf '070701%%088d7fffffff%%08d' 0 0; head -c 20M /dev/zero) | zstd >a");
    assert_contains(expect_exit(mount_refused("a", "mnt"), 31).err, "header is longer than");
}

static void write_descriptors(const char *path, unsigned sector)
{
    shell("printf '\\0%%s\\1%%2041s' BEA01 '' NSR02 '' TEA01 '' |"
          "dd of=%s bs=2048 seek=%u conv=notrunc status=none",
          path, sector);
}

static void udf_is_said_to_be_unsupported(void **state)
{
    shell("truncate -s 1M udf.iso");
    write_descriptors("udf.iso", 16);
    assert_contains(expect_exit(mount_refused("udf.iso", "mnt"), 30).err,
                    "UDF image, which is not supported");

    write_text("tree/readme", "the rest is on the other side");
    pack("both.iso", "iso -R -partition_offset 32");
    write_descriptors("both.iso", 18);
    struct mounted *mount = mount_larder("both.iso", "mnt");
    await_log(mount, "UDF is not supported");
}

static void cpios_may_follow_one_another(void **state)
{
    write_text("tree/early", "microcode");
    pack("a", "with_cpio -H newc >$out; mv tree/early .; echo late >tree/late;"
              "with_cpio -H newc >>$out; mv early tree; echo something else >>$out");
    struct mounted *mount = mount_larder("a", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    await_log(mount, "other bytes follow");
}

/* In newc only the last name has the data. */
static void links_whose_data_is_cut_off_do_not_show_as_empty(void **state)
{
    write_text("tree/a", "whole");
    write_random("tree/b", 50000, 1);
    pack("a", "ln tree/b tree/c; with_cpio -H newc >$out; truncate -s 20000 $out");
    mount_larder("a", "mnt");
    assert_string_equal(list_folder("mnt"), "a");
}

static void names_keep_their_bytes_unless_an_encoding_is_given(void **state)
{
    write_text("tree/caf\xe9", "in Latin-1");
    assert_shows_tree("with_cpio -H newc >$out", COMPARE_CONTENT);
    mount_larder("a", "mnt", "--encoding", "latin1");
    assert_string_equal(list_folder("mnt"), "café");
}

static void damage_in_a_cabinet_gives_no_wrong_bytes(void **state)
{
    write_random("tree/a", 100000, 1);
    write_text("tree/bad", "a small file in a large block");
    write_random("tree/c", 100000, 2);
    write_random("tree/A", 1000, 3);
    pack("a", str("%s; flip_after 'a small file' 3", (const char *)*state));
    mount_larder("a", "mnt");
    assert_int_equal(read_errno("mnt/bad"), EIO);
    shell("cmp tree/A mnt/A");
}

static void a_xar_that_links_a_file_twice_is_refused(void **state)
{
    static const char *const types[] = {
        "<type link='original'>hardlink</type><type link='original'>hardlink</type>",
        "<type xmlns:x='urn:x' link='original' x:link='original'>hardlink</type>",
    };
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        run_ok("python3", "-B", TESTS_DIR "/fixtures/xar_odd.py", "a", types[i]);
        assert_contains(expect_exit(mount_refused("a", "mnt"), 31).err, "files is malformed");
    }
}

static void a_xar_member_that_ends_early_fails(void **state)
{
    shell("python3 -B '%s/fixtures/xar_odd.py' a", TESTS_DIR);
    struct mounted *mount = mount_larder("a", "mnt");
    assert_int_equal(read_errno("mnt/short"), EIO);
    await_log(mount, "ends early");
}

/* With so many entries, decoders start well before the chunk that is wanted. */
static void damage_in_a_large_xar_is_passed_by(void **state)
{
    shell("mkdir -p tree/many; cd tree/many; touch {1..2000}");
    write_page("tree/a", 3 * MIB, 1);
    write_page("tree/b", 5000, 2);
    pack("a", "with_bsdtar --format xar; flip_after xar! $(($(stat -c %s $out) - 15000))");
    mount_larder("a", "mnt");
    assert_same_file("tree/b", "mnt/b");
    assert_int_equal(read_errno("mnt/a"), EIO);
}

/* Each time libarchive has read a xar's list, it shuts libxml2 down for the whole process. */
static void many_xars_open_at_once(void **state)
{
    shell("mkdir -p tree/many; cd tree/many; touch {1..100}");
    write_text("tree/a", "text\n");
    pack("a", "with_bsdtar --format xar");
    shell("mkdir shelf; for i in {1..300}; do cp a shelf/$i.xar; done");
    struct mounted *mount = mount_larder("shelf", "mnt", "--extensions", "xar");
    assert_string_equal(shell("seq 300 | xargs -P 12 -I N cat mnt/N.xar/a | grep -cx text"),
                        "300\n");
    assert_string_equal(mount_log(mount), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(it_keeps_modes_times_and_links, "iso -R -J --hardlinks"),
        TEST_ON(it_keeps_modes_times_and_links, "with_cpio -H newc >$out"),
        TEST_ON(it_keeps_modes_times_and_links, "with_cpio -H crc | zstd >$out"),
        TEST_ON(it_keeps_modes_times_and_links, "with_cpio -H odc | gzip >$out"),
        TEST_ON(it_keeps_modes_times_and_links, "with_bsdtar --format bin"),
        TEST_ON(it_keeps_modes_times_and_links, "with_bsdtar --format xar"),
        TEST_ON(it_keeps_names_and_bytes, "iso -J --norock"),
        TEST(zisofs_is_decoded),
        TEST_ON(it_keeps_names_and_bytes, "cab"),
        TEST_ON(it_keeps_names_and_bytes, "cab -z"),
        TEST_ON(it_keeps_names_and_bytes, "with_bsdtar --format xar --options compression=bzip2"),
        TEST_ON(it_keeps_names_and_bytes, "with_bsdtar --format xar --options compression=xz"),
        TEST_ON(it_keeps_names_and_bytes, "with_bsdtar --format xar --options compression=lzma"),
        TEST_ON(an_rpm_shows_its_payload, "rpm w1.gzdio"),
        TEST_ON(an_rpm_shows_its_payload, "rpm w1.xzdio"),
        TEST_ON(an_rpm_shows_its_payload, "rpm w1.zstdio"),
        TEST_ON(an_rpm_shows_its_payload, "rpm w.ufdio"),
        TEST_ON(an_ar_shows_no_tables, "cd tree; ar rcs $out *"),
        TEST_ON(an_ar_shows_no_tables, "with_bsdtar --format arbsd"),
        TEST(a_deb_opens_down_to_its_files),
        TEST_ON(stored_files_are_read_in_place, "iso -R"),
        TEST_ON(stored_files_are_read_in_place, "with_cpio -H newc >$out"),
        TEST_ON(stored_files_are_read_in_place, "with_bsdtar --format ar"),
        TEST(listing_a_remote_image_fetches_no_files),
        TEST(an_image_may_nest_deeply),
        TEST(a_file_may_have_several_extents),
        TEST(records_that_go_in_a_circle_are_left_out),
        TEST(a_cpio_header_cannot_take_all_memory),
        TEST(udf_is_said_to_be_unsupported),
        TEST(cpios_may_follow_one_another),
        TEST(links_whose_data_is_cut_off_do_not_show_as_empty),
        TEST(names_keep_their_bytes_unless_an_encoding_is_given),
        TEST_ON(damage_in_a_cabinet_gives_no_wrong_bytes, "cab"),
        TEST_ON(damage_in_a_cabinet_gives_no_wrong_bytes, "cab -z"),
        TEST(a_xar_that_links_a_file_twice_is_refused),
        TEST(a_xar_member_that_ends_early_fails),
        TEST(damage_in_a_large_xar_is_passed_by),
        TEST(many_xars_open_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
