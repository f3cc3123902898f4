/* ZipCrypto and AES. */
#include "support/zips.h"

#include <fcntl.h>

#define MARKER "a line that must never reach the disk"
#define LARGE (6 * MIB + 123)

static struct mounted *mount_with(const char *source, const char *passwords)
{
    write_text("passwords", passwords);
    return mount_larder(source, "mnt", "--password-file", "passwords");
}

/* Backwards, so that the cipher is asked ahead of where it has been, and behind. */
static void assert_reads_backwards(const char *path, const char *expected)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    for (off_t at = LARGE - 700001; at > 0; at -= 700001) {
        char some[1000];
        assert_int_equal(pread(fd, some, sizeof some, at), sizeof some);
        assert_memory_equal(some, expected + at, sizeof some);
    }
}

static void only_its_password_opens_it(void **state)
{
    char *large = scratch_alloc(LARGE);
    for (size_t at = 0; at + 4096 < LARGE; at += 4096)
        random_fill_text(large + at, 1024, at);
    memcpy(large + 5000, MARKER, sizeof MARKER);
    write_file("tree/large", large, LARGE);
    write_text("tree/small", MARKER);
    write_text("tree/empty", "");
    shell("cd tree; %s", (char *)*state);

    assert_contains(expect_exit(mount_refused("a.zip", "mnt"), 20).err, "--password-file");
    write_text("wrong", "guess\n");
    expect_exit(mount_refused("a.zip", "mnt", "--password-file", "wrong"), 21);

    struct mounted *mount = mount_with("a.zip", "guess\nsesame\n");
    assert_reads_backwards("mnt/large", large);
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    unmount(mount);
    expect_exit(run("grep", "-rq", MARKER, "cache"), 1);
    expect_exit(mount_refused("a.zip", "mnt"), 20);
}

static void a_wrong_password_that_passes_the_header_is_found_out(void **state)
{
    make_zip(*state);
    expect_exit(mount_refused("a.zip", "mnt", "--password-file", "impostor"), 21);
    shell("mkdir folder; cp a.zip folder");
    struct mounted *mount = mount_with("folder", read_text("impostor"));
    assert_int_equal(read_errno("mnt/a.zip/secret"), EACCES);
    unmount(mount);
    mount_with("a.zip", str("%sright\n", read_text("impostor")));
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void members_may_have_different_passwords(void **state)
{
    make_zip("two_passwords");
    struct mounted *mount = mount_with("a.zip", "second\n");
    assert_int_equal(read_errno("mnt/one"), EACCES);
    assert_same_file("tree/two", "mnt/two");
    await_log(mount, "wrong password");
    unmount(mount);
    mount_with("a.zip", "second\nfirst\n");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void in_a_folder_plain_members_need_no_password(void **state)
{
    make_zip("two_passwords");
    shell("mkdir folder; mv a.zip folder");
    struct mounted *mount = mount_larder("folder", "mnt");
    assert_same_file("tree/plain", "mnt/a.zip/plain");
    assert_int_equal(read_errno("mnt/a.zip/one"), EACCES);
    await_log(mount, "--password-file");
}

static void a_password_is_tried_in_the_code_pages_of_windows(void **state)
{
    make_zip("password_in cp866 пароль");
    mount_with("a.zip", "пароль\n");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void the_target_of_an_encrypted_symlink_stays_off_the_disk(void **state)
{
    shell("mkdir tree; cd tree; ln -s '" MARKER "' link; zip -qy -P sesame ../a.zip link");
    expect_exit(mount_refused("a.zip", "mnt"), 20);
    struct mounted *mount = mount_with("a.zip", "sesame\n");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    unmount(mount);
    expect_exit(run("grep", "-rq", MARKER, "cache"), 1);
}

/* Such members have no CRC. */
static void aes_data_that_was_changed_fails_alone(void **state)
{
    write_random("tree/a", strtoul(*state, NULL, 10), 1);
    write_text("tree/b", "neighbour");
    shell("cd tree; 7z a -mx0 -mem=AES256 -psesame ../a.zip a b");
    flip_byte("a.zip", 1000);
    struct mounted *mount = mount_with("a.zip", "sesame\n");
    assert_int_equal(read_errno("mnt/a"), EIO);
    assert_file_text("mnt/b", "neighbour");
    await_log(mount, "authentication code");
}

static void strong_encryption_is_named_as_unsupported(void **state)
{
    make_zip("strong");
    assert_contains(expect_exit(mount_refused("a.zip", "mnt"), 22).err, "strong encryption");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(only_its_password_opens_it, "zip -1qr -P sesame ../a.zip ."),
        TEST_ON(only_its_password_opens_it, "7z a -mx0 -psesame ../a.zip ."),
        TEST_ON(only_its_password_opens_it, "7z a -mx0 -mem=AES256 -psesame ../a.zip ."),
        TEST_ON(only_its_password_opens_it, "7z a -mx1 -mem=AES192 -psesame ../a.zip ."),
        TEST_ON(only_its_password_opens_it, "7z a -mx1 -mm=PPMd -mem=AES256 -psesame ../a.zip ."),
        TEST_ON(only_its_password_opens_it, "bsdtar --format zip --passphrase sesame "
                                            "--options zip:encryption=aes128 -cf ../a.zip ."),
        TEST_ON(a_wrong_password_that_passes_the_header_is_found_out, "false_match 0 500"),
        TEST_ON(a_wrong_password_that_passes_the_header_is_found_out, "false_match 6 500"),
        TEST_ON(a_wrong_password_that_passes_the_header_is_found_out, "false_match 8 500"),
        TEST_ON(a_wrong_password_that_passes_the_header_is_found_out, "false_match 0 1050000"),
        TEST_ON(a_wrong_password_that_passes_the_header_is_found_out, "false_match 8 1050000"),
        TEST(members_may_have_different_passwords),
        TEST(in_a_folder_plain_members_need_no_password),
        TEST(a_password_is_tried_in_the_code_pages_of_windows),
        TEST(the_target_of_an_encrypted_symlink_stays_off_the_disk),
        TEST_ON(aes_data_that_was_changed_fails_alone, "5000"),
        TEST_ON(aes_data_that_was_changed_fails_alone, "2500000"),
        TEST(strong_encryption_is_named_as_unsupported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
