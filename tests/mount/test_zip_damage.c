/* Zips that are damaged, cut off or made to do harm. */
#include "support/zips.h"

/* Twice, since the cache must not turn it good. */
static void expect_one_bad_member(const char *recipe, const char *cause)
{
    make_zip(recipe);
    for (int round = 0; round < 2; round++) {
        struct mounted *mount = mount_larder("a.zip", "mnt");
        assert_int_equal(read_errno("mnt/bad"), EIO);
        assert_same_file("tree/before", "mnt/before");
        assert_same_file("tree/after", "mnt/after");
        assert_int_equal(read_errno("mnt/bad"), EIO);
        await_log(mount, "bad");
        await_log(mount, cause);
        unmount(mount);
    }
}

static void a_damaged_member_fails_alone(void **state)
{
    expect_one_bad_member(*state, "damaged");
}

static void an_unsupported_method_fails_alone_and_by_name(void **state)
{
    expect_one_bad_member("unsupported", "WavPack");
}

static void the_end_of_a_damaged_member_cannot_be_read_first_either(void **state)
{
    make_zip(*state);
    mount_larder("a.zip", "mnt");
    assert_contains(expect_exit(run("tail", "-c1", "mnt/bad"), 1).err, "Input/output error");
}

static void what_is_whole_is_shown_with_a_warning(void **state)
{
    make_zip(*state);
    for (int round = 0; round < 2; round++) {
        struct mounted *mount = mount_larder("a.zip", "mnt");
        assert_same_tree("tree", "mnt", COMPARE_CONTENT);
        await_log(mount, "showing what is whole");
        unmount(mount);
    }
}

static void with_nothing_whole_it_is_refused(void **state)
{
    make_zip("descriptors");
    shell("truncate -s 100 a.zip; mkdir folder; cp a.zip folder");
    assert_contains(expect_exit(mount_refused("a.zip", "mnt"), 31).err, "cut off");
    mount_larder("folder", "mnt");
    assert_int_equal(list_errno("mnt/a.zip"), EIO);
}

static void what_is_no_archive_is_refused(void **state)
{
    write_text("text.zip", "PK is how this text starts\n");
    write_text("empty.zip", "");
    assert_contains(expect_exit(mount_refused("text.zip", "mnt"), 30).err, "not an archive");
    assert_contains(expect_exit(mount_refused("empty.zip", "mnt"), 30).err, "empty");
}

static void members_that_overlap_are_not_decoded(void **state)
{
    make_zip("overlapping");
    struct mounted *mount = mount_larder("a.zip", "mnt");
    await_log(mount, "200 members overlap");
    for (int i = 0; i < 200; i++)
        assert_int_equal(read_errno(str("mnt/%d", i)), EIO);
    assert_file_holds("mnt/last", scratch_alloc(MIB), MIB);
    assert_int_equal(counter(mount, "decoded_bytes"), MIB);
}

static void past_a_limit_it_is_refused(void **state)
{
    make_zip(*state);
    need_fuse();
    struct result refusal = shell_try(CAPS "; '%s' --cache-dir cache a.zip mnt", LARDER);
    assert_contains(expect_exit(refusal, ERROR_SOURCE).err, "past the limit of");
}

static void a_path_at_the_limit_of_depth_is_served(void **state)
{
    make_zip("path_of 1024 1");
    mount_larder("a.zip", "mnt");
    char *path = "mnt";
    for (int i = 0; i < 1024; i++)
        path = str("%s/n", path);
    assert_file_text(path, "deep");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(a_damaged_member_fails_alone, "bad_crc 0 5000"),
        TEST_ON(a_damaged_member_fails_alone, "bad_crc 0 5000000"),
        TEST_ON(a_damaged_member_fails_alone, "bad_crc 8 5000"),
        TEST_ON(a_damaged_member_fails_alone, "bad_crc 8 2500000"),
        TEST_ON(a_damaged_member_fails_alone, "bad_crc 6 5000"),
        TEST_ON(a_damaged_member_fails_alone, "bad_data 5000"),
        TEST_ON(a_damaged_member_fails_alone, "bad_data 2500000"),
        TEST_ON(a_damaged_member_fails_alone, "wrong_size 1"),
        TEST_ON(a_damaged_member_fails_alone, "wrong_size -1"),
        TEST_ON(a_damaged_member_fails_alone, "wrong_size 4000000000"),
        TEST_ON(a_damaged_member_fails_alone, "outside"),
        TEST_ON(a_damaged_member_fails_alone, "bad_link"),
        TEST(an_unsupported_method_fails_alone_and_by_name),
        TEST_ON(the_end_of_a_damaged_member_cannot_be_read_first_either, "bad_crc 0 2500000"),
        TEST_ON(the_end_of_a_damaged_member_cannot_be_read_first_either, "bad_crc 8 2500000"),
        TEST_ON(what_is_whole_is_shown_with_a_warning, "cut_off plain"),
        TEST_ON(what_is_whole_is_shown_with_a_warning, "cut_off descriptor"),
        TEST_ON(what_is_whole_is_shown_with_a_warning, "cut_off bare"),
        TEST_ON(what_is_whole_is_shown_with_a_warning, "cut_off zip64"),
        TEST_ON(what_is_whole_is_shown_with_a_warning, "bad_directory"),
        TEST(with_nothing_whole_it_is_refused),
        TEST(what_is_no_archive_is_refused),
        TEST(members_that_overlap_are_not_decoded),
        TEST_ON(past_a_limit_it_is_refused, "too_many"),
        TEST_ON(past_a_limit_it_is_refused, "implied_folders"),
        TEST_ON(past_a_limit_it_is_refused, "path_of 1025 1"),
        TEST_ON(past_a_limit_it_is_refused, "path_of 200 200"),
        TEST(a_path_at_the_limit_of_depth_is_served),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
