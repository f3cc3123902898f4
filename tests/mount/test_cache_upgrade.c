/* A cache that the first release left. Never remake the sample: it stands for what users have on
 * their disks when they upgrade. Its origin is gone, so every mount is offline. */
#include "support/harness.h"

#define ORIGIN "http://127.0.0.1:41931/"

static void install_sample(void)
{
    shell("tar xpzf '%s/fixtures/cache-1.tar.gz' --no-same-owner", TESTS_DIR);
}

static struct mounted *mount_sample(void)
{
    return mount_larder(ORIGIN, "mnt", "--offline", "--max-idle", "0");
}

static void all_of_format_1_is_served_as_it_is(void **state)
{
    install_sample();
    shell("mkdir -p tree/sub; cd tree; seq 500 >a.txt; echo deep >sub/b.txt; ln -s a.txt link; "
          "head -c 1200000 <(yes larder) >large");
    struct mounted *mount = mount_sample();
    assert_string_equal(list_folder("mnt"), "a.7z|a.tar.gz|a.zip|pinned.txt|plain.txt");
    assert_file_text("mnt/plain.txt", "plain\n");
    assert_same_tree("tree", "mnt/a.7z", COMPARE_CONTENT);
    assert_same_tree("tree", "mnt/a.tar.gz", COMPARE_CONTENT);
    assert_same_tree("tree", "mnt/a.zip", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "scans") + counter(mount, "decoded_bytes"), 0);
    assert_string_equal(mount_log(mount), "");
}

static void pins_of_format_1_hold(void **state)
{
    install_sample();
    shell("%s", (const char *)*state);
    run_ok(LARDER, "cache", "prune", "--max-idle", "0", "--cache-dir", "cache");
    mount_sample();
    assert_file_text("mnt/pinned.txt", "pinned\n");
    assert_int_equal(read_errno("mnt/plain.txt"), EIO);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(all_of_format_1_is_served_as_it_is),
        TEST_WITH("pins_hold_by_the_ledger", pins_of_format_1_hold, "chmod -t cache/*/*"),
        TEST_WITH("pins_hold_by_their_files", pins_of_format_1_hold, "rm cache/larder-ledger"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
