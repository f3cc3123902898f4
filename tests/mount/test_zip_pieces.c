/* Zips that come in pieces: as volumes, or as ranges from a server. */
#include "support/origin.h"
#include "support/zips.h"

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
    assert_same_file("tree/p60", "mnt/p60");
    unmount(mount);
    assert_in_range(origin_requests(origin, NULL), 1, 10);
    assert_in_range(origin_bytes(origin, NULL), 200000, 6 * MIB);

    origin_down(origin);
    mount_larder(origin_url(origin, "/a.zip"), "mnt", "--offline");
    assert_same_file("tree/p60", "mnt/p60");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_set_shows_once_and_only_whole_is_final),
        TEST(in_a_folder_a_split_shows_once),
        TEST(a_split_that_is_still_arriving_is_not_final),
        TEST_ON(one_member_of_a_remote_zip_costs_little, "pages 0"),
        TEST_ON(one_member_of_a_remote_zip_costs_little, "pages 8"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
