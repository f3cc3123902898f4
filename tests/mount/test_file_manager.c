/* What file managers do to a folder of archives, as strace shows it. */
#include "support/harness.h"

#include <sys/vfs.h>
#include <sys/xattr.h>

static void make_library(void)
{
    write_text("pages/.directory", "[Desktop Entry]\n");
    write_file("pages/p1.txt", random_text(6 * MIB, 1), 6 * MIB);
    shell("mkdir library; cd pages; zip -qr1 ../library/1.cbz .; 7z a -mx1 ../library/2.cb7 .");
}

static void show_as_an_icon(const char *path)
{
    struct statfs totals;
    assert_true(S_ISDIR(stat_of(path).st_mode));
    assert_int_equal(access(path, R_OK | X_OK), 0);
    assert_int_equal(statfs(path, &totals), 0);
    assert_int_equal(listxattr(path, NULL, 0), 0);
    assert_int_equal(getxattr(path, "user.xdg.tags", NULL, 0), -1);
    assert_int_equal(read_errno(str("%s/.directory", path)), ENOENT);
}

static void showing_a_folder_opens_no_archive(void **state)
{
    make_library();
    struct mounted *mount = mount_larder("library", "mnt", *state);
    assert_string_equal(list_folder("mnt"), "1.cbz|2.cb7");
    show_as_an_icon("mnt/1.cbz");
    show_as_an_icon("mnt/2.cb7");
    assert_int_equal(counter(mount, "scans"), 0);

    assert_same_tree("pages", "mnt/1.cbz", COMPARE_CONTENT);
    assert_true(exists("mnt/2.cb7/p1.txt"));
    assert_file_text("mnt/2.cb7/.directory", "[Desktop Entry]\n");
}

static void the_source_archive_hides_nothing(void **state)
{
    make_library();
    mount_larder("library/1.cbz", "mnt");
    assert_file_text("mnt/.directory", "[Desktop Entry]\n");
}

static void verbose_tells_what_browsing_cost(void **state)
{
    make_library();
    struct mounted *mount = mount_larder("library", "mnt", "-v", "--cache-size", "4M");
    assert_same_file("pages/p1.txt", "mnt/1.cbz/p1.txt");
    await_log(mount, "evicted chunk ");
    assert_contains(mount_log(mount), "scanning 1.cbz as zip\n");
    assert_contains(mount_log(mount), "opened 1.cbz\n");
    assert_contains(mount_log(mount), "missed chunk 0 of ");
    assert_contains(mount_log(mount), str(", from %s\n", scratch_path("library/1.cbz")));
    assert_null(strstr(mount_log(mount), "2.cb7"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_WITH("showing_a_folder_opens_no_archive", showing_a_folder_opens_no_archive, "-oro"),
        TEST_WITH("nor_does_it_with_rw", showing_a_folder_opens_no_archive, "--rw"),
        TEST(the_source_archive_hides_nothing),
        TEST(verbose_tells_what_browsing_cost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
