/* Encrypted RAR and 7z, and the programs that decode what the libraries cannot. */
#include "support/packers.h"

#define MARKER "a line that must never reach the disk"
#define NAME "a-name-to-keep-secret"

static struct mounted *mount_with(const char *source, const char *passwords)
{
    write_text("passwords", passwords);
    return mount_larder(source, "mnt", "--password-file", "passwords");
}

static void pack_secrets(const char *name, const char *recipe)
{
    write_page("tree/large", MIB + 5003, 1);
    shell("echo '%s' >>tree/large", MARKER);
    write_text("tree/" NAME, MARKER);
    write_text("tree/empty", "");
    pack(name, recipe);
}

static void assert_not_in_cache(const char *text)
{
    expect_exit(run("grep", "-rq", text, "cache"), 1);
}

static void only_its_password_opens_it(void **state)
{
    make_folder("folder");
    pack_secrets("folder/a.cbr", *state);
    assert_contains(expect_exit(mount_refused("folder/a.cbr", "mnt"), 20).err, "--password-file");
    write_text("wrong", "guess\n");
    expect_exit(mount_refused("folder/a.cbr", "mnt", "--password-file", "wrong"), 21);

    struct mounted *mount = mount_with("folder/a.cbr", "guess\nsésame\n");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    unmount(mount);
    assert_not_in_cache(MARKER);
    assert_not_in_cache("sésame");
    if (strstr(*state, "--encrypt-headers") || strstr(*state, "-mhe"))
        assert_not_in_cache(NAME);

    /* The cache is no way round the password. */
    expect_exit(mount_refused("folder/a.cbr", "mnt"), 20);
    mount = mount_with("folder", "guess\n");
    assert_int_equal(read_errno("mnt/a.cbr/large"), EACCES);
    await_log(mount, "a.cbr");
    await_log(mount, "password");
}

static void plain_members_need_no_password_in_a_folder(void **state)
{
    make_folder("folder");
    write_text("tree/plain", "for all to read");
    pack_secrets("folder/a.cbr", *state);
    struct mounted *mount = mount_larder("folder", "mnt");
    assert_file_text("mnt/a.cbr/plain", "for all to read");
    assert_int_equal(read_errno("mnt/a.cbr/large"), EACCES);
    await_log(mount, "--password-file");
}

static void members_may_have_different_passwords(void **state)
{
    pack_secrets("a.7z", "sevenzip -pone large empty; sevenzip -ptwo " NAME);
    mount_with("a.7z", "two\none\n");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void an_encrypted_set_opens(void **state)
{
    pack_secrets("a.rar", str("%s --password sesame --volume-size 400001", (char *)*state));
    mount_with("a.part1.rar", "sesame\n");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void damage_is_not_taken_for_a_wrong_password(void **state)
{
    pack_secrets("a.rar", "rar5 --password sesame --damage large");
    mount_with("a.rar", "sesame\n");
    assert_int_equal(read_errno("mnt/large"), EIO);
    assert_file_text("mnt/" NAME, MARKER);
}

static void unsupported_encryption_has_its_own_code(void **state)
{
    pack_secrets("a", *state);
    write_text("passwords", "sesame\n");
    expect_exit(mount_refused("a", "mnt", "--password-file", "passwords"), 22);
}

static void restore_path(void *path)
{
    setenv("PATH", path, 1);
}

/* The daemon finds only what is in bin/. */
static struct mounted *mount_with_bin(const char *source)
{
    shell("mkdir -p bin; ln -sf \"$(command -v fusermount3)\" bin");
    char *path = str("%s", getenv("PATH"));
    defer(restore_path, path);
    setenv("PATH", scratch_path("bin"), 1);
    struct mounted *mount = mount_with(source, "sesame\n");
    restore_path(path);
    return mount;
}

/* Puts the program in bin/, behind a script that notes all that it is given. */
static void install_watched(const char *program)
{
    write_text(str("bin/%s", program),
               str("#!/bin/sh\n{ echo \"$@\"; export; } >>'%s'\nexec '%s' \"$@\"\n",
                   scratch_path("given"), shell("printf %%s \"$(command -v %s)\"", program)));
    shell("chmod +x bin/%s", program);
}

static void a_program_gets_no_password_and_no_names(void **state)
{
    write_text("tree/-o..", "like an option");
    write_text("tree/*", "like a pattern");
    write_text("tree/@" NAME, "like a list");
    pack_secrets("a.7z", "sevenzip -m0=Deflate64 -psesame");
    install_watched("7zz");
    struct mounted *mount = mount_with_bin("a.7z");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    unmount(mount);
    assert_contains(read_text("given"), "-so");
    expect_exit(run("grep", "-qF", "-esesame", "-e" NAME, "-e-o..", "-ea.7z", "given"), 1);
    assert_not_in_cache(MARKER);
}

static void without_the_program_the_message_names_its_package(void **state)
{
    write_text("tree/plain", "needs no program");
    write_page("tree/odd", 5000, 1);
    pack("a.7z", "sevenzip plain; sevenzip -m0=Deflate64 odd");
    struct mounted *mount = mount_with_bin("a.7z");
    assert_same_file("tree/plain", "mnt/plain");
    assert_int_equal(read_errno("mnt/odd"), EIO);
    await_log(mount, "Deflate64: install the package 7zip");
    unmount(mount);

    install_watched("7zz");
    mount_with_bin("a.7z");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

static void unar_decodes_a_large_dictionary(void **state)
{
    write_page("tree/first", 5000, 1);
    shell("truncate -s 65M tree/zeros");
    pack("a.rar", "rar5 --compress --solid --window-log2 27");
    struct mounted *mount = mount_with_bin("a.rar");
    assert_int_equal(read_errno("mnt/first"), EIO);
    await_log(mount, "install the package unar");
    unmount(mount);

    install_watched("unar");
    mount_with_bin("a.rar");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(only_its_password_opens_it, "rar4 --password sésame"),
        TEST_ON(only_its_password_opens_it, "rar4 --password sésame --compress --solid"),
        TEST_ON(only_its_password_opens_it, "rar4 --password sésame --compress --encrypt-headers"),
        TEST_ON(only_its_password_opens_it, "rar5 --password sésame --blake2"),
        TEST_ON(only_its_password_opens_it, "rar5 --password sésame --compress --solid"),
        TEST_ON(only_its_password_opens_it, "rar5 --password sésame --compress --encrypt-headers"),
        TEST_ON(only_its_password_opens_it, "sevenzip -psésame"),
        TEST_ON(only_its_password_opens_it, "sevenzip -psésame -m0=Copy"),
        TEST_ON(only_its_password_opens_it, "sevenzip -psésame -m0=PPMd"),
        TEST_ON(only_its_password_opens_it, "sevenzip -psésame -mf=BCJ2"),
        TEST_ON(only_its_password_opens_it, "sevenzip -psésame -mhe=on"),
        TEST_ON(plain_members_need_no_password_in_a_folder,
                "rar5 --password sesame --compress --plain plain"),
        TEST_ON(plain_members_need_no_password_in_a_folder,
                "sevenzip plain; sevenzip -psesame large"),
        TEST(members_may_have_different_passwords),
        TEST_ON(an_encrypted_set_opens, "rar4 --encrypt-headers"),
        TEST_ON(an_encrypted_set_opens, "rar5 --encrypt-headers"),
        TEST_ON(an_encrypted_set_opens, "rar5"),
        TEST(damage_is_not_taken_for_a_wrong_password),
        TEST_ON(unsupported_encryption_has_its_own_code,
                "rar4 --password sesame --method-version 20"),
        TEST_ON(unsupported_encryption_has_its_own_code, "rar5 --password sesame --rounds-log2 30"),
        TEST_ON(unsupported_encryption_has_its_own_code,
                "sevenzip -psesame -mhe=on; patch_7z 06f107011253 06f107011270"),
        TEST(a_program_gets_no_password_and_no_names),
        TEST(without_the_program_the_message_names_its_package),
        TEST(unar_decodes_a_large_dictionary),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
