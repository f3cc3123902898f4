/* RAR4 and RAR5, and their volumes. */
#include "support/packers.h"

static void it_shows_what_was_packed(void **state)
{
    write_sample_tree();
    write_text("tree/😻", "beyond the basic plane");
    shell("ln -s deep/noise tree/link");
    pack("a.rar", *state);
    struct mounted *mount = mount_larder("a.rar", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
    unmount(mount);
    assert_remount_is_free("a.rar");
}

/* Else our reader and our writer could share a mistake. */
static void another_reader_agrees_with_the_fixtures(void **state)
{
    write_page("tree/one", 100000, 1);
    write_page("tree/twö", 100000, 2);
    pack("a.rar", *state);
    shell("LC_ALL=C.UTF-8 unar -q -D -p sesame -o unpacked a*.rar");
    assert_same_tree("tree", "unpacked", COMPARE_CONTENT);
}

static void stored_files_are_read_in_place(void **state)
{
    write_random("tree/large", 3 * MIB, 1);
    pack("a.rar", *state);
    struct mounted *mount = mount_larder("a.rar", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
    assert_in_range(counter(mount, "cached_bytes"), 0, MIB / 4);
}

static void copies_and_hard_links_have_their_data(void **state)
{
    write_page("tree/first", 50000, 1);
    write_page("tree/last", 50000, 2);
    shell("cd tree; mkdir in; cp first in/copy; chmod 600 in/copy; ln first in/hard");
    pack("a.rar", *state);
    mount_larder("a.rar", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
    assert_int_equal(stat_of("mnt/in/hard").st_ino, stat_of("mnt/first").st_ino);
    assert_int_not_equal(stat_of("mnt/in/copy").st_ino, stat_of("mnt/first").st_ino);
}

static void names_in_a_code_page_are_decoded(void **state)
{
    write_text("tree/漫画の表紙/これは最初のページです.txt",
               "its third character ends in a backslash");
    pack("a.rar", "rar4 --code-page cp932");
    struct mounted *mount = mount_larder("a.rar", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    unmount(mount);

    remove_tree("tree");
    write_text("tree/αβ", "too short to detect");
    pack("b.rar", "rar4 --code-page cp737");
    mount_larder("b.rar", "mnt", "--encoding", "cp737");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void a_self_extractor_opens(void **state)
{
    write_sample_tree();
    pack("a.rar", *state);
    write_random("code", 200000, 1);
    shell("(printf 'MZ Rar!\\x1a\\x07\\x00 in its own code'; cat code a.rar) >a.exe");
    mount_larder("a.exe", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void the_content_decides_the_format(void **state)
{
    write_text("tree/page", "a page");
    shell("mkdir folder; cd tree; zip -q0 last.zip page; cp last.zip ../folder/zip.cbr");
    pack("folder/rar4.CBZ", "rar4");
    pack("folder/rar5.7z", "rar5");
    pack("folder/7z.rar", "sevenzip -m0=Copy");
    mount_larder("folder", "mnt");
    assert_same_tree("tree", "mnt/rar4.CBZ", COMPARE_CONTENT);
    assert_same_tree("tree", "mnt/rar5.7z", COMPARE_CONTENT);
    assert_same_tree("tree", "mnt/7z.rar", COMPARE_CONTENT);
    assert_string_equal(list_folder("mnt/zip.cbr"), "page");
}

struct set {
    const char *recipe, *face, *second, *last;
};

/* Four volumes. The file "2" starts in the first and ends in the last. */
static void write_set(const struct set *set)
{
    write_random("tree/1", 1000, 1);
    write_random("tree/2", 33000, 2);
    write_random("tree/3", 1000, 3);
    make_folder("folder");
    pack("folder/a.rar", str("%s --volume-size 10000", set->recipe));
    assert_true(exists(str("folder/%s", set->last)));
}

static void a_set_shows_once(void **state)
{
    const struct set *set = *state;
    write_set(set);
    struct mounted *mount = mount_larder("folder", "mnt");
    assert_string_equal(list_folder("mnt"), set->face);
    assert_same_tree("tree", str("mnt/%s", set->face), COMPARE_CONTENT);
    unmount(mount);
    mount = mount_larder(str("folder/%s", set->face), "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    unmount(mount);
    assert_remount_is_free(str("folder/%s", set->face));
    mount_larder(str("folder/%s", set->second), "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void a_set_that_is_still_arriving_is_not_final(void **state)
{
    const struct set *set = *state;
    write_set(set);
    const char *face = str("folder/%s", set->face), *last = str("folder/%s", set->last);
    shell("mv %s late", last);
    struct mounted *mount = mount_larder(face, "mnt");
    assert_string_equal(list_folder("mnt"), "1");
    await_log(mount, str("%s, is missing", set->last));
    unmount(mount);

    shell("head -c 500 late >%s", last);
    mount = mount_larder(face, "mnt");
    assert_string_equal(list_folder("mnt"), "1");
    await_log(mount, "cut off");
    unmount(mount);

    shell("cat late >%s", last);
    mount_larder(face, "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void a_volume_that_arrives_shows_in_a_live_mount(void **state)
{
    const struct set *set = *state;
    write_set(set);
    shell("mv folder/%s late", set->second);
    mount_larder("folder", "mnt");
    assert_string_equal(list_folder(str("mnt/%s", set->face)), "1|3");
    shell("mv late folder/%s", set->second);
    await(exists(str("mnt/%s/2", set->face)));
    assert_same_tree("tree", str("mnt/%s", set->face), COMPARE_CONTENT);
}

static void old_names_go_on_past_r99(void **state)
{
    write_random("tree/file", 10500, 1);
    make_folder("folder");
    pack("folder/a.rar", "rar4 --old-names --volume-size 100");
    assert_true(exists("folder/a.s03"));
    mount_larder("folder", "mnt");
    assert_string_equal(list_folder("mnt"), "a.rar");
    assert_same_tree("tree", "mnt/a.rar", COMPARE_CONTENT);
}

int main(void)
{
    const struct set parts4 = {"rar4", "a.part1.rar", "a.part2.rar", "a.part4.rar"};
    const struct set parts5 = {"rar5", "a.part1.rar", "a.part2.rar", "a.part4.rar"};
    const struct set old = {"rar4 --old-names", "a.rar", "a.r00", "a.r02"};
    struct set solid4 = old, solid5 = parts5;
    solid4.recipe = "rar4 --old-names --compress --solid";
    solid5.recipe = "rar5 --compress --solid";
    const struct CMUnitTest tests[] = {
        TEST_ON(it_shows_what_was_packed, "rar4"),
        TEST_ON(it_shows_what_was_packed, "rar4 --compress"),
        TEST_ON(it_shows_what_was_packed, "rar4 --compress --solid --store deep/noise"),
        TEST_ON(it_shows_what_was_packed, "rar5"),
        TEST_ON(it_shows_what_was_packed, "rar5 --blake2"),
        TEST_ON(it_shows_what_was_packed, "rar5 --compress"),
        TEST_ON(it_shows_what_was_packed, "rar5 --compress --solid --store deep/noise"),
        TEST_ON(it_shows_what_was_packed, "rar5 --compress --solid --window-log2 32"),
        TEST_ON(another_reader_agrees_with_the_fixtures, "rar4 --compress --solid"),
        TEST_ON(another_reader_agrees_with_the_fixtures, "rar5 --compress --solid"),
        TEST_ON(another_reader_agrees_with_the_fixtures,
                "rar5 --password sesame --encrypt-headers"),
        TEST_ON(stored_files_are_read_in_place, "rar4"),
        TEST_ON(stored_files_are_read_in_place, "rar5"),
        TEST_ON(copies_and_hard_links_have_their_data, "rar5 --copies"),
        TEST_ON(copies_and_hard_links_have_their_data, "rar5 --copies --compress --solid"),
        TEST(names_in_a_code_page_are_decoded),
        TEST_ON(a_self_extractor_opens, "rar4 --compress"),
        TEST_ON(a_self_extractor_opens, "rar5"),
        TEST(the_content_decides_the_format),
        TEST_WITH("a set shows once: RAR4", a_set_shows_once, &parts4),
        TEST_WITH("a set shows once: RAR5", a_set_shows_once, &parts5),
        TEST_WITH("a set shows once: solid, with .r00", a_set_shows_once, &solid4),
        TEST_WITH("a set shows once: solid RAR5", a_set_shows_once, &solid5),
        TEST_WITH("still arriving: .r00", a_set_that_is_still_arriving_is_not_final, &old),
        TEST_WITH("still arriving: RAR5", a_set_that_is_still_arriving_is_not_final, &solid5),
        TEST_WITH("a volume arrives", a_volume_that_arrives_shows_in_a_live_mount, &parts5),
        TEST(old_names_go_on_past_r99),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
