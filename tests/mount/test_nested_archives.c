/* Archives inside archives. */
#include "support/zips.h"

/* a.zip holds stored.cbz and packed.zip, which holds deep.tar.gz, which holds the tree. */
static void make_nest(void)
{
    write_file("tree/page.txt", random_text(300000, 1), 300000);
    write_text("other/page.txt", "another page");
    shell("tar czf deep.tar.gz -C tree .; zip -q packed.zip deep.tar.gz; cp packed.zip copy.docx;"
          "zip -qj stored.cbz other/page.txt;"
          "zip -q0 a.zip stored.cbz; zip -q -n : a.zip packed.zip copy.docx");
}

static void depth_says_how_many_levels_open(void **state)
{
    make_nest();
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_same_file("packed.zip", "mnt/packed.zip");
    unmount(mount);

    mount = mount_larder("a.zip", "mnt", "--depth", "2");
    assert_same_tree("other", "mnt/stored.cbz", COMPARE_CONTENT);
    assert_same_file("deep.tar.gz", "mnt/packed.zip/deep.tar.gz");
    assert_same_file("copy.docx", "mnt/copy.docx");
    unmount(mount);

    mount_larder("a.zip", "mnt", "-r", "--extensions", "docx,tar.gz");
    assert_same_tree("tree", "mnt/copy.docx/deep.tar.gz", COMPARE_CONTENT);
    assert_same_file("stored.cbz", "mnt/stored.cbz");
}

static void they_open_lazily_and_their_catalogs_last(void **state)
{
    make_nest();
    struct mounted *mount = mount_larder("a.zip", "mnt", "-r");
    shell("ls -l mnt");
    assert_int_equal(counter(mount, "scans"), 1);
    assert_same_tree("tree", "mnt/packed.zip/deep.tar.gz", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "scans"), 3);
    unmount(mount);

    mount = mount_larder("a.zip", "mnt", "-r");
    assert_same_tree("tree", "mnt/packed.zip/deep.tar.gz", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "scans"), 0);
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
}

static void a_set_of_volumes_opens_inside_an_archive(void **state)
{
    write_random("tree/noise", 200000, 1);
    shell("zip -qj -s 64k set.zip tree/noise; zip -q a.zip set.z*");
    mount_larder("a.zip", "mnt", "-r");
    assert_same_tree("tree", "mnt/set.zip", COMPARE_CONTENT);
}

static void nothing_from_inside_an_encrypted_archive_reaches_the_disk(void **state)
{
    write_text("tree/telltale-name", shell("yes telltale-text | head -c 5000 || true"));
    write_text("password", "sesame\n");
    shell("zip -qj inner.zip tree/*; zip -q -P sesame a.zip inner.zip");
    struct mounted *mount = mount_larder("a.zip", "mnt", "-r", "--password-file", "password");
    assert_same_tree("tree", "mnt/inner.zip", COMPARE_CONTENT);
    unmount(mount);
    expect_exit(run("grep", "-rq", "telltale", "cache"), 1);
}

static void an_archive_that_contains_itself_ends_at_the_depth(void **state)
{
    make_zip("itself");
    struct mounted *mount = mount_larder("a.zip", "mnt", "-r");
    const char *innermost = "mnt/q.zip/q.zip/q.zip/q.zip/q.zip/q.zip/q.zip/q.zip";
    assert_string_equal(shell("find mnt -type f"), str("%s\n", innermost));
    assert_same_file("a.zip", innermost);
    assert_int_equal(counter(mount, "scans"), 8);
}

static void what_expands_a_thousandfold_stays_within_the_cache(void **state)
{
    shell("truncate -s 32M zeros; zip -q inner.zip zeros;"
          "for i in 1 2 3 4; do cp inner.zip $i.zip; done; zip -q -n : a.zip [1-4].zip");
    struct mounted *mount = mount_larder("a.zip", "mnt", "-r", "--cache-size", "8M");
    shell("for i in 1 2 3 4; do cmp zeros mnt/$i.zip/zeros; done");
    assert_in_range(counter(mount, "cached_bytes"), 0, 8 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(depth_says_how_many_levels_open),
        TEST(they_open_lazily_and_their_catalogs_last),
        TEST(a_set_of_volumes_opens_inside_an_archive),
        TEST(nothing_from_inside_an_encrypted_archive_reaches_the_disk),
        TEST(an_archive_that_contains_itself_ends_at_the_depth),
        TEST(what_expands_a_thousandfold_stays_within_the_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
