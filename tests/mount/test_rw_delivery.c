/* When and how a changed file reaches the origin, and which mounts may write at all. */
#include "support/origin.h"
#include "support/writing.h"

#include <signal.h>
#include <sys/xattr.h>

#define REWRITE BUILD_DIR "/tests/rewrite"
#define TEMPORARY ".larder-*.tmp"

static void mounts_are_read_only_unless_asked(void **state)
{
    write_text("origin/a", "old");
    struct mounted *mount = mount_larder("origin", "mnt", "-o", "rw");
    assert_fails(open("mnt/a", O_WRONLY), EROFS);
    assert_fails(mkdir("mnt/new", 0755), EROFS);
    unmount(mount);

    mount = mount_background("origin", "mnt", "-o", "write_back,write_delay=0");
    write_text("mnt/a", "new");
    await(holds_text("origin/a", "new"));
    unmount(mount);
}

static void only_folders_can_be_written(void **state)
{
    write_text("www/a", "text");
    shell("tar cf a.tar www && gzip -k www/a");
    struct origin *server = origin_start("www");
    setenv("AWS_ENDPOINT_URL", origin_url(server, ""), 1);
    const char *const sources[] = {"a.tar", "www/a.gz", origin_url(server, "/"),
                                   origin_url(server, "/a"), "s3://bucket/"};
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        assert_contains(expect_exit(mount_refused(sources[i], "mnt", "--rw"), 2).err,
                        "--rw needs a folder");
    assert_int_equal(origin_requests(server, NULL), 0);
    assert_contains(expect_exit(mount_refused("www", "mnt", "--rw", "--memory"), 2).err,
                    "--memory");
    assert_contains(expect_exit(mount_refused("www", "mnt", "--rw", "--offline"), 2).err,
                    "--offline");
}

static void a_second_writer_is_refused(void **state)
{
    mount_rw(NEVER_DUE);
    write_text("mnt/a", "unwritten");
    assert_done(symlink("origin", "alias"));
    assert_contains(expect_exit(mount_refused("alias/", "second", "--rw"), 12).err,
                    "already mounted with --rw");
    assert_file_text("mnt/a", "unwritten");

    unmount(mount_larder("origin", "second"));
    make_folder("other");
    unmount(mount_larder("other", "second", "--rw"));
    assert_false(exists("origin/a") || exists("other/a"));
}

static void later_writes_do_not_postpone_a_write_back(void **state)
{
    mount_rw("1s");
    for (int round = 0; round < 2; round++) {
        const char *name = round ? "saved" : "rewritten";
        int64_t start = clock_now();
        for (int i = 0; !exists(str("origin/%s", name)); i++) {
            (round ? replace_text : write_text)(str("mnt/%s", name), str("%d", i));
            assert_true(await_pause(start, PATIENCE));
        }
        assert_true(clock_now() - start >= SECOND);
    }
}

static void an_open_file_goes_when_it_is_closed_or_synced(void **state)
{
    write_text("origin/open", "old");
    mount_rw("0");
    int fd = open_file("mnt/open", O_WRONLY | O_TRUNC);
    put_text(fd, "one");
    assert_done(close(dup(fd)));
    write_text("mnt/later", "x");
    await(exists("origin/later"));
    assert_file_text("origin/open", "old");

    assert_done(fsync(fd));
    assert_file_text("origin/open", "one");
    put_text(fd, " two");
    assert_done(close(fd));
    await(holds_text("origin/open", "one two"));
}

static void reopening_a_file_does_not_hold_back_what_was_closed(void **state)
{
    mount_rw("300ms");
    write_text("mnt/a", "whole");
    AUTO_CLOSE int fd = open_file("mnt/a", O_WRONLY);
    put_text(fd, "ha");
    await(exists("origin/a"));
    assert_file_text("origin/a", "whole");
    assert_file_text("mnt/a", "haole");
}

static void many_rewrites_cost_one_write_back(void **state)
{
    write_text("backing/saved", "old");
    struct mounted *mount = mount_rw_slow(NEVER_DUE, "--negative-ttl", "1h");
    run_ok(REWRITE, "mnt/rewritten", "300");
    run_ok(REWRITE, "mnt/saved", "300", "rename");
    assert_in_range(slow_origin_count("*"), 1, 150);
    unmount(mount);
    assert_int_equal(slow_origin_count("create *"), 2);
    assert_int_equal(slow_origin_count("rename *"), 2);
    assert_file_text("backing/rewritten", "{\"count\": 300}\n");
    assert_file_text("backing/saved", "{\"count\": 300}\n");
    assert_no_leftovers("backing");
}

static void a_file_is_written_aside_synced_and_renamed(void **state)
{
    write_text("backing/a", "old");
    assert_done(chmod("backing/a", 0640));
    mount_rw_slow("0");
    slow_origin_rule("hold rename *");
    write_text("mnt/a", "new text");
    await(slow_origin_is_holding());

    assert_file_text("backing/a", "old");
    assert_file_text(only_match("backing/" TEMPORARY), "new text");
    assert_int_equal(slow_origin_count("fsync " TEMPORARY), 1);
    struct stat shown = stat_of("mnt/a");
    slow_origin_no_rule();
    sync_file("mnt/a");

    struct stat landed = stat_of("backing/a");
    assert_file_text("backing/a", "new text");
    assert_int_equal(landed.st_mode, S_IFREG | 0640);
    assert_memory_equal(&landed.st_mtim, &shown.st_mtim, sizeof shown.st_mtim);
    assert_int_equal(slow_origin_count("fsyncdir ."), 1);
    assert_int_equal(slow_origin_count("@(write|truncate|unlink) a"), 0);
}

static void a_replaced_file_keeps_its_owner_and_attributes(void **state)
{
    write_text("origin/a", "old");
    if (setxattr("origin/a", "user.tag", "red", 3, 0) < 0)
        cannot_run("no extended attributes: %s", strerror(errno));
    uid_t owner = getuid() ? getuid() : 1234;
    assert_done(chown("origin/a", owner, (gid_t)-1));
    mount_rw(NEVER_DUE);
    append_text("mnt/a", "er");
    sync_file("mnt/a");
    char value[4] = "";
    assert_int_equal(getxattr("origin/a", "user.tag", value, 3), 3);
    assert_string_equal(value, "red");
    assert_int_equal(stat_of("origin/a").st_uid, owner);
}

/* What a killed mount left is due at once, so this write-back is the only one to begin. */
static void writing_goes_on_during_a_write_back(void **state)
{
    struct mounted *mount = mount_rw_slow(NEVER_DUE);
    write_text("mnt/a", "first");
    mount_kill(mount);
    slow_origin_rule("hold fsync " TEMPORARY);
    mount = mount_rw(NEVER_DUE);
    await(slow_origin_is_holding());
    write_text("mnt/a", "second");
    replace_text("mnt/a", "third");
    assert_file_text("mnt/a", "third");
    assert_string_equal(list_folder("mnt"), "a");
    slow_origin_no_rule();
    unmount(mount);
    assert_string_equal(list_folder("backing"), "a");
    assert_file_text("backing/a", "third");
}

/* Returns once the rename has looked its new name up. */
static struct job *rename_while_it_is_sent(void)
{
    slow_origin_rule("hold fsync " TEMPORARY);
    write_text("mnt/a.new", "saved");
    await(slow_origin_is_holding());
    struct job *renaming = job_start(ARGS("mv", "-T", "mnt/a.new", "mnt/a"), NULL);
    await(slow_origin_count("getattr a") > 0);
    return renaming;
}

static void a_rename_follows_a_write_back_that_lands(void **state)
{
    write_text("backing/a", "old");
    mount_rw_slow("0");
    struct job *renaming = rename_while_it_is_sent();
    assert_file_text("backing/a", "old");
    slow_origin_no_rule();
    expect_exit(job_wait(renaming), 0);
    assert_string_equal(list_folder("backing"), "a");
    assert_file_text("backing/a", "saved");
}

static void a_rename_outlasts_a_write_back_that_fails(void **state)
{
    struct mounted *mount = mount_rw_slow("0");
    struct job *renaming = rename_while_it_is_sent();
    slow_origin_rule("%d fsync " TEMPORARY, ENOSPC);
    expect_exit(job_wait(renaming), 0);
    assert_file_text("mnt/a", "saved");
    slow_origin_no_rule();
    unmount(mount);
    assert_string_equal(list_folder("backing"), "a");
    assert_file_text("backing/a", "saved");
}

static void a_rename_gives_up_on_a_write_back_that_hangs(void **state)
{
    struct mounted *mount = mount_rw_slow("0", "--timeout", "1s");
    assert_contains(expect_exit(job_wait(rename_while_it_is_sent()), 1).err, strerror(EIO));
    assert_contains(mount_log(mount), "a.new: the origin does not answer");
    slow_origin_no_rule();
    await(holds_text("backing/a.new", "saved"));
    assert_string_equal(list_folder("mnt"), "a.new");
}

static void a_save_never_takes_the_file_from_the_origin(void **state)
{
    write_text("backing/a", "old");
    struct mounted *mount = mount_rw_slow(NEVER_DUE);
    replace_text("mnt/a", "unsynced");
    assert_file_text("backing/a", "old");

    write_text("mnt/a.new", "synced");
    sync_file("mnt/a.new");
    assert_done(rename("mnt/a.new", "mnt/a"));
    assert_file_text("backing/a", "synced");

    int fd = open_file("mnt/a.new", O_WRONLY | O_CREAT);
    assert_done(rename("mnt/a.new", "mnt/a"));
    put_text(fd, "renamed while open");
    assert_file_text("backing/a", "synced");
    assert_done(close(fd));

    unmount(mount);
    assert_string_equal(list_folder("backing"), "a");
    assert_file_text("backing/a", "renamed while open");
    assert_int_equal(slow_origin_count("@(unlink|rename) a"), 0);
}

/* Some editors move the old file aside, write the new one, and remove the old. */
static void a_backup_is_not_removed_before_its_successor_has_landed(void **state)
{
    write_text("origin/a", "old");
    mount_rw(NEVER_DUE);
    assert_done(rename("mnt/a", "mnt/a~"));
    write_text("mnt/a", "new");
    assert_done(unlink("mnt/a~"));
    assert_string_equal(list_folder("origin"), "a");
    assert_file_text("origin/a", "new");
}

static void fsync_waits_for_the_origin(void **state)
{
    mount_rw_slow(NEVER_DUE);
    write_text("mnt/dir/a", "text");
    slow_origin_rule("hold fsyncdir *");
    struct job *syncing = job_start(ARGS("sync", "mnt/dir/a"), NULL);
    await(slow_origin_is_holding());
    assert_file_text("mnt/dir/a", "text");
    assert_true(job_running(syncing));
    slow_origin_no_rule();
    expect_exit(job_wait(syncing), 0);
    assert_file_text("backing/dir/a", "text");

    write_text("mnt/dir/b", "by its folder");
    sync_file("mnt/dir");
    assert_file_text("backing/dir/b", "by its folder");
    AUTO_CLOSE int fd = open_file("mnt/c", O_WRONLY | O_CREAT | O_SYNC);
    put_text(fd, "at once");
    assert_file_text("backing/c", "at once");
}

static void fsync_returns_the_error_of_any_step(void **state)
{
    static const char *const steps[] = {"create", "write",  "chmod",   "utimens",
                                        "fsync",  "rename", "fsyncdir"};
    static const int codes[] = {EACCES, ENOSPC, EIO, EIO, EDQUOT, EROFS, EIO};
    struct mounted *mount = mount_rw_slow(NEVER_DUE);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        int fd = open_file("mnt/a", O_WRONLY | O_CREAT | O_TRUNC);
        put_text(fd, steps[i]);
        slow_origin_rule("%d %s *", codes[i], steps[i]);
        assert_fails(fsync(fd), codes[i]);
        assert_fails(fsync(fd), codes[i]);
        slow_origin_no_rule();
        assert_done(fsync(fd));
        assert_done(close(fd));
        assert_string_equal(list_folder("backing"), "a");
        assert_file_text("backing/a", steps[i]);
    }
    unmount(mount);
}

static void fsync_gives_up_on_an_origin_that_hangs(void **state)
{
    mount_rw_slow(NEVER_DUE, "--timeout", "500ms");
    write_text("mnt/a", "text");
    slow_origin_rule("hold write *");
    AUTO_CLOSE int fd = open_file("mnt/a", O_RDONLY);
    assert_fails(fsync(fd), EIO);
    slow_origin_no_rule();
    await(holds_text("backing/a", "text"));
}

static void every_way_of_unmounting_writes_back(void **state)
{
    struct mounted *mount = mount_rw(NEVER_DUE);
    shell("for i in $(seq 100); do echo $i > mnt/$i; done");
    unmount(mount);
    assert_string_equal(shell("cat origin/* | sort -n"), shell("seq 100"));

    mount = mount_rw(NEVER_DUE);
    write_text("mnt/1", "by fusermount3");
    run_ok("fusermount3", "-u", "mnt");
    expect_exit(mount_wait_exit(mount), 0);
    assert_file_text("origin/1", "by fusermount3");

    mount = mount_rw(NEVER_DUE);
    write_text("mnt/1", "by a signal");
    AUTO_CLOSE int fd = open_file("mnt/2", O_WRONLY | O_TRUNC);
    put_text(fd, "unfinished");
    kill(mount->daemon->pid, SIGTERM);
    expect_exit(mount_wait_exit(mount), 0);
    assert_file_text("origin/1", "by a signal");
    assert_file_text("origin/2", "unfinished");
    assert_file_text(only_match("origin/2.conflict-*"), "2\n");
    assert_no_leftovers("origin");
}

static void unmounting_fails_if_it_cannot_write_back(void **state)
{
    struct mounted *mount = mount_rw_slow(NEVER_DUE);
    write_text("mnt/a", "precious");
    slow_origin_rule("%d write *", ENOSPC);
    assert_contains(expect_exit(run_larder("unmount", "mnt"), 1).err, strerror(ENOSPC));
    assert_file_text("mnt/a", "precious");

    assert_contains(expect_exit(run_larder("unmount", "--force", "mnt"), 1).err, "next --rw mount");
    assert_contains(expect_exit(mount_wait_exit(mount), 1).err, "1 file(s) are kept");
    assert_string_equal(list_folder("backing"), "");
    slow_origin_no_rule();
    mount_rw(NEVER_DUE);
    assert_file_text("backing/a", "precious");
}

static void a_folder_can_be_mounted_over_itself(void **state)
{
    write_text("origin/a", "old");
    struct mounted *mount = mount_larder("origin", "origin", "--rw");
    append_text("origin/a", "er");
    write_text("origin/dir/b", "new");
    unmount(mount);
    assert_file_text("origin/a", "older");
    assert_file_text("origin/dir/b", "new");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(mounts_are_read_only_unless_asked),
        TEST(only_folders_can_be_written),
        TEST(a_second_writer_is_refused),
        TEST(later_writes_do_not_postpone_a_write_back),
        TEST(an_open_file_goes_when_it_is_closed_or_synced),
        TEST(reopening_a_file_does_not_hold_back_what_was_closed),
        TEST(many_rewrites_cost_one_write_back),
        TEST(a_file_is_written_aside_synced_and_renamed),
        TEST(a_replaced_file_keeps_its_owner_and_attributes),
        TEST(writing_goes_on_during_a_write_back),
        TEST(a_rename_follows_a_write_back_that_lands),
        TEST(a_rename_outlasts_a_write_back_that_fails),
        TEST(a_rename_gives_up_on_a_write_back_that_hangs),
        TEST(a_save_never_takes_the_file_from_the_origin),
        TEST(a_backup_is_not_removed_before_its_successor_has_landed),
        TEST(fsync_waits_for_the_origin),
        TEST(fsync_returns_the_error_of_any_step),
        TEST(fsync_gives_up_on_an_origin_that_hangs),
        TEST(every_way_of_unmounting_writes_back),
        TEST(unmounting_fails_if_it_cannot_write_back),
        TEST(a_folder_can_be_mounted_over_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
