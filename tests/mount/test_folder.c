/* A folder as the source: mirroring it, and following what changes in it. */
#include "support/harness.h"

#include <dirent.h>
#include <fcntl.h>

#define QUICKLY "--ttl", "50ms", "--negative-ttl", "50ms"

static void pack(const char *archive, const char *text)
{
    write_text("packing/page", text);
    shell("mkdir -p \"$(dirname '%s')\"; tar cf '%s' --mtime=@1000 -C packing page", archive,
          archive);
}

static bool holds(const char *path, const char *text)
{
    char buffer[64] = "";
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    return fd >= 0 && read(fd, buffer, sizeof buffer - 1) >= 0 && strcmp(buffer, text) == 0;
}

static void a_folder_is_mirrored(void **state)
{
    write_random("library/a/b/c/data", 2 * MIB + 1, 1);
    write_text("library/line\nbreak \\ \xff", "odd");
    write_text("library/report.docx", "stays a file");
    write_text("library/lone.gz", "so does this");
    shell("cd library; mkdir empty; ln report.docx linked; ln -s a/b up; ln -s /nowhere broken");
    struct mounted *mount = mount_larder("library", "mnt");
    assert_same_tree("library", "mnt", COMPARE_ALL | COMPARE_NANOSECONDS);
    assert_int_equal(stat_of("mnt/linked").st_ino, stat_of("mnt/report.docx").st_ino);
    assert_int_equal(counter(mount, "misses"), 0);
}

static void paths_may_be_longer_than_the_system_allows(void **state)
{
    const char *each = "for n in $(seq -f %0200g 30)";
    shell("mkdir library; cd library; %s; do mkdir $n; cd -P $n; done; echo deep > file", each);
    mount_larder("library", "mnt");
    char *text = shell("cd mnt; %s; do cd -P $n; done; cat file", each);
    shell("rm -rf library");
    assert_string_equal(text, "deep\n");
}

static void listing_opens_no_archive(void **state)
{
    pack("first.cbt", "one");
    make_folder("library");
    for (int i = 0; i < 10000; i++)
        assert_int_equal(link("first.cbt", str("library/%d.CBT", i)), 0);
    struct mounted *mount = mount_larder("library", "mnt");
    assert_string_equal(shell("ls -l mnt | grep -c ^d"), "10000\n");
    assert_int_equal(counter(mount, "scans"), 0);
    assert_int_equal(counter(mount, "origin_bytes"), 0);
    assert_file_text("mnt/77.CBT/page", "one");
    assert_int_equal(counter(mount, "scans"), 1);
}

static void archives_come_and_go(void **state)
{
    pack("library/a.tar", "one");
    mount_larder("library", "mnt", QUICKLY);
    assert_string_equal(list_folder("mnt"), "a.tar");
    assert_false(exists("mnt/b.tar"));
    shell("touch -r library stamp");
    pack("library/b.tar", "two");
    shell("rm library/a.tar; touch -r stamp library");
    await(strcmp(list_folder("mnt"), "b.tar") == 0);
    await(holds("mnt/b.tar/page", "two"));
    await(!exists("mnt/a.tar"));
}

static void an_archive_is_replaced_with_the_same_size_and_time(void **state)
{
    pack("library/a.tar", "one");
    pack("other.tar", "two");
    mount_larder("library", "mnt", QUICKLY);
    assert_file_text("mnt/a.tar/page", "one");
    shell("touch -r library/a.tar stamp; cat other.tar 1<> library/a.tar;"
          "touch -r stamp library/a.tar");
    await(holds("mnt/a.tar/page", "two"));
}

static void the_source_archive_is_replaced(void **state)
{
    pack("a.tar", "one");
    mount_larder("a.tar", "mnt", QUICKLY);
    assert_file_text("mnt/page", "one");
    assert_string_equal(list_folder("mnt"), "page");
    write_text("packing/new", "new");
    write_text("packing/page", "two");
    shell("tar cf b.tar -C packing page new; mv b.tar a.tar");
    await(holds("mnt/page", "two"));
    await(strcmp(list_folder("mnt"), "new|page") == 0);
}

static void the_source_archive_outlives_its_name(void **state)
{
    pack("a.tar", "one");
    struct mounted *mount = mount_larder("a.tar", "mnt", "--ttl", "0");
    assert_int_equal(unlink("a.tar"), 0);
    assert_file_text("mnt/page", "one");
    await_log(mount, "still showing the earlier version");
}

static void a_damaged_archive_fails_alone(void **state)
{
    pack("library/good.tar", "one");
    write_random("library/bad\n.zip", 5000, 1);
    struct mounted *mount = mount_larder("library", "mnt", QUICKLY);
    assert_int_equal(list_errno("mnt/bad\n.zip"), EIO);
    assert_int_equal(read_errno("mnt/bad\n.zip/page"), EIO);
    await_log(mount, "bad\\x0a.zip: ");
    assert_file_text("mnt/good.tar/page", "one");
    shell("cp library/good.tar library/bad?.zip");
    await(holds("mnt/bad\n.zip/page", "one"));
}

static void assert_old_bytes_or_stale(int fd, const uint8_t *bytes, off_t offset)
{
    char block[4096];
    ssize_t length = pread(fd, block, sizeof block, offset);
    if (length < 0) {
        assert_int_equal(errno, ESTALE);
        return;
    }
    assert_int_equal(length, sizeof block);
    assert_memory_equal(block, bytes + offset, sizeof block);
}

static void the_source_changes_during_a_read(void **state)
{
    static const char *const changes[] = {
        "truncate -s 1000 $f",
        "rm $f",
        "cp other new; mv new $f",
        "cat other 1<> $f",
    };
    static const char *const names[][2] = {
        {"plain", "plain"}, {"a.tar", "a.tar/plain"}, {"a.tgz", "a.tgz/plain"}};
    const size_t size = 6 * MIB;
    uint8_t *bytes = write_random("original/plain", size, 1);
    write_random("other", size + MIB, 2);
    shell("cd original; tar cf a.tar plain; gzip -1 < a.tar > a.tgz; mkdir ../library");
    mount_larder("library", "mnt", "--ttl", "1h", "--cache-size", "0");
    for (size_t i = 0; i < COUNT_OF(changes) * COUNT_OF(names); i++) {
        const char *const *name = names[i % COUNT_OF(names)];
        shell("mkdir library/%zu; cp original/%s library/%zu", i, name[0], i);
        AUTO_CLOSE int fd = open(str("mnt/%zu/%s", i, name[1]), O_RDONLY | O_CLOEXEC);
        assert_old_bytes_or_stale(fd, bytes, 0);
        shell("f=library/%zu/%s; %s", i, name[0], changes[i / COUNT_OF(names)]);
        for (off_t offset = MIB; offset < (off_t)size; offset += MIB)
            assert_old_bytes_or_stale(fd, bytes, offset);
    }
}

static void after_estale_a_new_open_gets_the_new_file(void **state)
{
    write_text("library/a", "old");
    mount_larder("library", "mnt", "--ttl", "1h");
    assert_true(exists("mnt/a"));
    write_text("library/a", "newer");
    assert_int_equal(read_errno("mnt/a"), ESTALE);
    assert_file_text("mnt/a", "newer");
}

static void a_listing_in_progress_skips_and_repeats_nothing(void **state)
{
    shell("mkdir library; cd library; touch $(seq -f 'file-%%g' 1000 3999)");
    mount_larder("library", "mnt", "--ttl", "0");
    DIR *folder = opendir("mnt");
    assert_non_null(folder);
    int next = 1000;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        if (entry->d_name[0] == '.')
            continue;
        assert_string_equal(entry->d_name, str("file-%d", next++));
        if (next == 1100) {
            shell("rm library/file-10[0-4]?");
            assert_int_equal(strncmp(list_folder("mnt"), "file-1050|", 10), 0);
        }
    }
    closedir(folder);
    assert_int_equal(next, 4000);
}

static void the_mount_point_and_the_cache_may_be_inside(void **state)
{
    pack("library/a.tar", "one");
    make_folder("library/sub");
    mount_larder("library", "library/sub/mnt", "--cache-dir", "library/cache", "--copy", "always");
    assert_string_equal(shell("cd library/sub/mnt; find ."), ".\n./a.tar\n./a.tar/page\n./sub\n");
    assert_false(exists("library/sub/mnt/sub/mnt"));
}

static void the_mount_point_may_cover_the_source(void **state)
{
    pack("library/a.tar", "one");
    struct mounted *mount = mount_larder("library", "library", "--ttl", "0");
    assert_file_text("library/a.tar/page", "one");
    unmount(mount);
    mount_larder("library/a.tar", "library", "--ttl", "0");
    assert_file_text("library/page", "one");
}

static void the_daemon_follows_no_symlink(void **state)
{
    pack("outside/a.tar", "private");
    write_text("outside/file", "private");
    write_text("library/sub/other", "public");
    shell("ln -s ../outside/a.tar library/link.tar");
    mount_larder("library", "mnt", "--ttl", "1h");
    assert_true(S_ISLNK(stat_of("mnt/link.tar").st_mode));
    assert_true(S_ISDIR(stat_of("mnt/sub").st_mode));
    shell("rm -r library/sub; ln -s ../outside library/sub");
    assert_int_equal(read_errno("mnt/sub/file"), ENOENT);
    assert_string_equal(shell("ls mnt/sub 2>&- || true"), "");
}

static void depth_zero_leaves_archives_as_files(void **state)
{
    pack("library/a.tar", "one");
    mount_larder("library", "mnt", "--depth", "0");
    assert_same_tree("library", "mnt", COMPARE_ALL);
    mount_larder("library/a.tar", "one", "--depth", "0");
    assert_same_tree("library", "one", COMPARE_ALL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_folder_is_mirrored),
        TEST(paths_may_be_longer_than_the_system_allows),
        TEST(listing_opens_no_archive),
        TEST(archives_come_and_go),
        TEST(an_archive_is_replaced_with_the_same_size_and_time),
        TEST(the_source_archive_is_replaced),
        TEST(the_source_archive_outlives_its_name),
        TEST(a_damaged_archive_fails_alone),
        TEST(the_source_changes_during_a_read),
        TEST(after_estale_a_new_open_gets_the_new_file),
        TEST(a_listing_in_progress_skips_and_repeats_nothing),
        TEST(the_mount_point_and_the_cache_may_be_inside),
        TEST(the_mount_point_may_cover_the_source),
        TEST(the_daemon_follows_no_symlink),
        TEST(depth_zero_leaves_archives_as_files),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
