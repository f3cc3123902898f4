/* Unwritten data is the user's: it outlasts kills, cache commands, a failing origin and conflicts.
 */
#include "support/writing.h"

#include "base/io.h"

#include <inttypes.h>
#include <xxhash.h>

#define SPOOL "cache/dirty/*/"

static char *status_of(struct mounted *mount)
{
    return run_ok(LARDER, "status", mount->point);
}

static void the_cache_leaves_unwritten_data_alone(void **state)
{
    uint8_t *other = write_random("origin/other", 12 * MIB, 1);
    struct mounted *mount =
        mount_rw(NEVER_DUE, "--copy", "always", "--cache-size", "8M", "--max-idle", "100ms");
    uint8_t *bytes = write_random("mnt/precious", 3 * MIB, 2);
    assert_file_holds("mnt/other", other, 12 * MIB);
    await_counter(mount, "evictions", 1);
    const char *upkeep = "for verb in verify prune clear; do '" LARDER "' cache $verb "
                         "--cache-dir cache; done";
    shell("%s", upkeep);
    run_ok(LARDER, "forget", "mnt", "mnt/precious");
    assert_file_holds("mnt/precious", bytes, 3 * MIB);
    mount_kill(mount);

    shell("%s", upkeep);
    mount = mount_larder("origin", "mnt", "--cache-size", "8M");
    await_log(mount, "1 changed file(s) have not been written back");
    assert_file_holds("mnt/other", other, 12 * MIB);
    unmount(mount);
    assert_false(exists("origin/precious"));
    unmount(mount_rw(NEVER_DUE, "--cache-size", "2M"));
    assert_file_holds("origin/precious", bytes, 3 * MIB);
}

static void the_next_mount_finishes_what_was_closed(void **state)
{
    shell("mkdir origin && cd origin && echo -n old | tee half removed saved");
    struct mounted *mount = mount_rw(NEVER_DUE);
    write_text("mnt/dir/new", "new");
    assert_done(chmod("mnt/dir/new", 0600));
    set_mtime("mnt/dir/new", 1000, 1);
    replace_text("mnt/saved", "saved");
    write_text("mnt/removed", "never mind");
    assert_done(unlink("mnt/removed"));
    write_text("mnt/reopened", "closed");
    shell("echo -n by a shell > mnt/redirected");
    AUTO_CLOSE int half = open_file("mnt/half", O_WRONLY | O_TRUNC);
    AUTO_CLOSE int reopened = open_file("mnt/reopened", O_WRONLY | O_APPEND);
    put_text(half, "ha");
    put_text(reopened, ", and more");
    assert_done(close(dup(half)));
    mount_kill(mount);

    mount = mount_rw(NEVER_DUE);
    assert_string_equal(shell("cd origin && grep -r . | sort"),
                        "dir/new:new\nhalf:old\nredirected:by a shell\nreopened:closed\n"
                        "saved:saved\n");
    assert_int_equal(stat_of("origin/dir/new").st_mode, S_IFREG | 0600);
    assert_int_equal(stat_of("origin/dir/new").st_mtime, 1000);
    assert_same_tree("origin", "mnt", COMPARE_MODES);
    unmount(mount);
    assert_no_leftovers("origin");
}

static void the_next_mount_sees_what_the_last_one_did(void **state)
{
    write_text("backing/old/a", "old");
    write_text("backing/new/b", "new");
    struct mounted *mount = mount_rw_slow(NEVER_DUE, "--negative-ttl", "1h");
    assert_string_equal(list_folder("mnt/old"), "a");
    assert_false(exists("mnt/old/b"));
    shell("mv mnt/old mnt/older && mv mnt/new mnt/old");
    unmount(mount);

    mount_rw(NEVER_DUE, "--negative-ttl", "1h");
    assert_file_text("mnt/old/b", "new");
    assert_false(exists("mnt/old/a"));
}

static void only_its_own_leftovers_are_removed(void **state)
{
    const char *foreign = "backing/.larder-0123456789abcdef.tmp";
    write_text(foreign, "another machine's");
    struct mounted *mount = mount_rw_slow("0");
    slow_origin_rule("hold fsync *");
    write_text("mnt/a", "text");
    kill_while_held(mount);
    assert_int_equal(count_matches("backing/.larder-*"), 2);

    unmount(mount_rw(NEVER_DUE));
    assert_string_equal(only_match("backing/.larder-*"), foreign);
    assert_file_text("backing/a", "text");
}

static void a_torn_copy_is_set_aside_and_never_written(void **state)
{
    static const char *const damage[] = {
        "truncate -s 2 " SPOOL "*.data",
        "sed -i s/new/now/ " SPOOL "*.data",
        "sed -i 's/^path a/path b/' " SPOOL "*.note",
    };
    write_text("origin/a", "old");
    for (size_t i = 0; i < COUNT_OF(damage); i++) {
        struct mounted *mount = mount_rw(NEVER_DUE);
        write_text("mnt/a", "new");
        mount_kill(mount);
        shell("%s", damage[i]);
        mount = mount_rw(NEVER_DUE);
        assert_contains(status_of(mount), "is damaged, and is not written back");
        unmount(mount);
        assert_string_equal(list_folder("origin"), "a");
        assert_file_text("origin/a", "old");
        assert_int_equal(count_matches(SPOOL "damaged/*.data"), i + 1);
    }
}

/* The spool's name is part of the format, so it is worked out here and not by the product. */
static char *install_sample(void)
{
    char *source = scratch_path("origin");
    XXH128_hash_t hash = XXH3_128bits(source, strlen(source));
    char *spool =
        str("cache/dirty/%016" PRIx64 "%016" PRIx64, (uint64_t)hash.high64, (uint64_t)hash.low64);
    unmount(mount_rw(NEVER_DUE));
    shell("cp '" TESTS_DIR "/fixtures/dirty-1/'* %s", spool);
    return spool;
}

/* Never remake this sample: it stands for what users have on their disks when they upgrade. */
static void unwritten_files_of_format_1_are_finished(void **state)
{
    install_sample();
    write_text("origin/landed.txt", "earlier");
    write_text("origin/.larder-00000000000000a2.tmp", "left");
    write_text("origin/replaced.txt", "old");
    write_text("origin/contested.txt", "theirs");
    assert_done(chmod("origin/replaced.txt", 0604));
    set_mtime("origin/replaced.txt", 1000, 1);
    set_mtime("origin/landed.txt", 2000, 2);

    unmount(mount_rw(NEVER_DUE));
    assert_file_text("origin/new folder/two\nlines", "new\n");
    assert_file_text("origin/replaced.txt", "replaced\n");
    assert_file_text("origin/landed.txt", "latest\n");
    assert_file_text("origin/contested.txt", "ours\n");
    assert_file_text(only_match("origin/*.conflict-*.txt"), "theirs");
    assert_int_equal(count_matches("origin/*"), 5);
    assert_string_equal(shell("cd origin && stat -c '%%a %%.9Y' new*/* replaced.txt"),
                        "640 1700000000.000000005\n604 1700000000.000000005\n");
    assert_no_leftovers("origin");
}

static void a_later_format_is_refused_and_left_alone(void **state)
{
    char *spool = install_sample();
    write_text(str("%s/99.note", spool), "larder-dirty 2\nanything\n");
    shell("cp -r %s before", spool);
    assert_contains(expect_exit(mount_refused("origin", "mnt", "--rw"), 12).err, "later release");
    assert_same_tree("before", spool, COMPARE_CONTENT);
}

static void writers_wait_for_room(void **state)
{
    struct mounted *mount = mount_rw(NEVER_DUE, "--cache-size", "4M");
    for (unsigned i = 0; i < 12; i++) {
        write_random(str("mnt/%u", i), MIB, i);
        assert_in_range(strtoul(shell_try("du -sk cache/dirty").out, NULL, 10), 1024,
                        5 * 1024 + 64);
    }
    unmount(mount);
    for (unsigned i = 0; i < 12; i++)
        assert_file_holds(str("origin/%u", i), random_bytes(MIB, i), MIB);
}

static void writers_get_enospc_when_no_room_can_be_made(void **state)
{
    struct mounted *mount = mount_rw_slow(NEVER_DUE, "--cache-size", "4M");
    uint8_t *bytes = random_bytes(5 * MIB, 1);
    int fd = open_file("mnt/too large", O_WRONLY | O_CREAT);
    assert_int_equal(io_write(fd, bytes, 5 * MIB), -ENOSPC);
    assert_contains(status_of(mount), "--cache-size");
    assert_done(close(fd) | unlink("mnt/too large"));

    slow_origin_rule("%d write *", EIO);
    write_file("mnt/first", bytes, 3 * MIB);
    fd = open_file("mnt/second", O_WRONLY | O_CREAT);
    assert_int_equal(io_write(fd, bytes, 3 * MIB), -ENOSPC);
    slow_origin_no_rule();
    sync_file("mnt/first");
    assert_int_equal(io_write_at(fd, bytes, 3 * MIB, 0), 0);
    assert_done(close(fd));
    unmount(mount);
    assert_file_holds("backing/first", bytes, 3 * MIB);
    assert_file_holds("backing/second", bytes, 3 * MIB);
}

static void a_full_cache_disk_refuses_writes_and_loses_none(void **state)
{
    slow_origin_start("disk", "cache/dirty", 0);
    struct mounted *mount = mount_rw(NEVER_DUE);
    write_text("mnt/closed", "closed");
    int fd = open_file("mnt/open", O_WRONLY | O_CREAT);
    put_text(fd, "kept");
    slow_origin_rule("%d @(create|write) *", ENOSPC);
    assert_fails(write(fd, "lost", 4), ENOSPC);
    assert_fails(creat("mnt/new", 0644), ENOSPC);
    assert_fails(open("mnt/closed", O_WRONLY | O_TRUNC), ENOSPC);
    assert_done(fsync(fd));
    assert_done(close(fd));
    unmount(mount);
    assert_string_equal(shell("cd origin && grep -r . | sort"), "closed:closed\nopen:kept\n");
}

static void a_full_origin_is_reported_and_tried_again(void **state)
{
    write_text("backing/a", "old");
    struct mounted *mount = mount_rw_slow("0");
    slow_origin_rule("%d write *", ENOSPC);
    write_text("mnt/a", "new");
    await_log(mount, "cannot write back a: ");
    assert_contains(mount_log(mount), strerror(ENOSPC));
    assert_contains(status_of(mount), strerror(ENOSPC));
    assert_int_equal(counter(mount, "dirty_files"), 1);
    assert_file_text("backing/a", "old");
    append_text("mnt/a", "er");

    slow_origin_no_rule();
    await(counter(mount, "dirty_files") == 0);
    assert_string_equal(list_folder("backing"), "a");
    assert_file_text("backing/a", "newer");
}

static void an_origin_that_is_away_is_awaited(void **state)
{
    write_text("backing/dir/a", "old");
    struct job *origin = slow_origin_start("backing", "origin", 0);
    struct mounted *mount = mount_rw("0");
    int fd = open_file("mnt/dir/a", O_WRONLY | O_APPEND);
    put_text(fd, "er");
    slow_origin_stop(origin, "origin");
    assert_done(close(fd));
    await_log(mount, "the origin is away");
    assert_contains(status_of(mount), "the origin is away");
    append_text("mnt/dir/a", " still");
    assert_file_text("mnt/dir/a", "older still");
    assert_string_equal(list_folder("origin"), "");

    slow_origin_start("backing", "origin", 0);
    await(counter(mount, "dirty_files") == 0);
    assert_string_equal(list_folder("mnt/dir"), "a");
    assert_file_text("backing/dir/a", "older still");
    assert_file_text("mnt/dir/a", "older still");
}

static void a_bare_mount_point_is_not_taken_for_the_origin(void **state)
{
    struct job *origin = slow_origin_start("backing", "origin", 0);
    struct mounted *mount = mount_rw(NEVER_DUE);
    write_text("mnt/a", "text");
    mount_kill(mount);
    slow_origin_stop(origin, "origin");
    assert_contains(expect_exit(mount_refused("origin", "mnt", "--rw"), 11).err, "is away");
    assert_string_equal(list_folder("origin"), "");
    unmount(mount_rw_slow(NEVER_DUE));
    assert_file_text("backing/a", "text");
}

static void a_filesystem_mounted_over_the_origin_is_left_alone(void **state)
{
    write_text("origin/a", "shown");
    write_text("backing/a", "never shown");
    mount_rw(NEVER_DUE);
    slow_origin_start("backing", "origin", 0);
    assert_fails(unlink("mnt/a"), EIO);
    assert_file_text("backing/a", "never shown");
}

static void a_source_that_was_moved_away_is_awaited(void **state)
{
    struct mounted *mount = mount_rw("0");
    int fd = open_file("mnt/a", O_WRONLY | O_CREAT);
    put_text(fd, "text");
    assert_done(rename("origin", "elsewhere"));
    assert_done(close(fd));
    await_log(mount, "the origin is away");
    assert_done(rename("elsewhere", "origin"));
    await(holds_text("origin/a", "text"));
}

static void a_conflict_keeps_both_versions(void **state)
{
    write_text("origin/notes.txt", "common");
    set_mtime("origin/notes.txt", 1000, 0);
    struct mounted *mount = mount_rw(NEVER_DUE);
    write_text("mnt/notes.txt", "ours");
    write_text("origin/notes.txt", "theirs"); /* of the same size and time */
    set_mtime("origin/notes.txt", 1000, 0);
    sync_file("mnt/notes.txt");

    assert_file_text("origin/notes.txt", "ours");
    char *aside = only_match("mnt/notes.conflict-2???????T??????Z.txt");
    assert_file_text(aside, "theirs");
    assert_contains(mount_log(mount), aside + strlen("mnt/"));
    assert_contains(status_of(mount), "conflict on notes.txt");

    write_text("mnt/notes.txt", "ours again");
    sync_file("mnt/notes.txt");
    assert_int_equal(count_matches("origin/*"), 2);
    write_text("mnt/notes.txt", "ours at last");
    write_text("origin/notes.txt", "theirs again");
    unmount(mount);
    assert_string_equal(shell("grep -h . origin/* | sort"), "ours at last\ntheirs\ntheirs again\n");
}

static void every_kind_of_conflict_loses_nothing(void **state)
{
    shell("mkdir -p origin/gone && cd origin && echo common | tee saved synced removed same "
          "vanished gone/file folder");
    struct mounted *mount = mount_rw(NEVER_DUE, "--ttl", "1h");
    shell("cd mnt && echo ours | tee made removed same vanished gone/file folder .1 .2 && "
          "mv .1 saved && sync .2 && cat synced");
    shell("cd origin && rm -r vanished gone folder && mkdir folder && echo ours > same && "
          "for name in made saved synced removed; do echo theirs > $name; done");
    shell("rm mnt/removed && mv mnt/.2 mnt/synced");
    if (*state) {
        mount_kill(mount);
        mount = mount_rw(NEVER_DUE);
    }
    unmount(mount);
    assert_string_equal(shell("cd origin && grep -r . | sed 's/-.*Z//' | LC_ALL=C sort"),
                        "folder.conflict:ours\ngone/file:ours\nmade.conflict:theirs\nmade:ours\n"
                        "removed.conflict:theirs\nsame:ours\nsaved.conflict:theirs\nsaved:ours\n"
                        "synced.conflict:theirs\nsynced:ours\nvanished:ours\n");
    assert_no_leftovers("origin");
}

static void a_conflict_needs_no_hard_links_and_no_short_name(void **state)
{
    char name[256] = "";
    memset(name, 'n', 250);
    memcpy(name + 250, ".json", 6);
    mount_rw_slow(NEVER_DUE);
    write_text(str("mnt/%s", name), "ours");
    write_text(str("backing/%s", name), "theirs");
    slow_origin_rule("%d link *", EPERM);
    sync_file(str("mnt/%s", name));
    assert_file_text(str("backing/%s", name), "ours");
    assert_file_text(only_match("backing/nnn*.conflict-*.json"), "theirs");
}

static void a_change_before_ours_is_no_conflict(void **state)
{
    write_text("backing/log", "one\n");
    struct mounted *mount = mount_rw_slow(NEVER_DUE, "--ttl", "1h");
    assert_file_text("mnt/log", "one\n");
    append_text("backing/log", "two\n");
    append_text("mnt/log", "three\n");
    unmount(mount);
    assert_string_equal(list_folder("backing"), "log");
    assert_file_text("backing/log", "one\ntwo\nthree\n");
}

/* Two versions of one size within one second look the same there. */
static void an_origin_with_coarse_times_never_brings_back_old_bytes(void **state)
{
    static const char *const changes[] = {
        "echo 1 > mnt/a && touch -d @9 mnt/a",
        "echo 2 > mnt/a && touch -d @9 mnt/a",
        "echo 3 > mnt/b && touch -d @9 mnt/b && mv mnt/b mnt/a",
        "echo 4 > mnt/b && touch -d @9 mnt/b && sync mnt/b && mv mnt/b mnt/a",
        "rm mnt/a && echo 5 > mnt/a && touch -d @9 mnt/a",
        "mv mnt/a mnt/c && echo 6 > mnt/a && touch -d @9 mnt/a",
    };
    mount_rw_slow(NEVER_DUE);
    slow_origin_coarsen();
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        shell("%s && sync mnt/a", changes[i]);
        assert_string_equal(shell("dd if=mnt/a iflag=direct"), str("%zu\n", i + 1));
    }
    assert_string_equal(shell("ls -A backing"), "a\nc\n");
}

static void what_waits_for_a_failing_origin_is_synced(void **state)
{
    slow_origin_start("disk", "cache/dirty", 0);
    mount_rw(NEVER_DUE);
    write_text("mnt/a", "first");
    assert_int_equal(slow_origin_count("fsync *"), 0);
    assert_done(rename("origin", "elsewhere"));
    expect_exit(run("sync", "mnt/a"), 1);
    write_text("mnt/a", "second");
    assert_true(slow_origin_count("fsync *.data") > 0 && slow_origin_count("fsync *.note") > 0);
    assert_done(rename("elsewhere", "origin"));
}

/* The kernel's lookup and its open, with another process's rename between them. */
static int open_as_it_is_replaced(const char *path, const char *successor)
{
    AUTO_CLOSE int found = open_file(path, O_PATH);
    run_ok("mv", successor, path);
    return open(str("/proc/self/fd/%d", found), O_RDONLY | O_CLOEXEC);
}

/* The kernel hides the first ESTALE by trying again, and would pass on a second. */
static void an_open_does_not_lose_to_a_rename_twice(void **state)
{
    write_text("origin/a", "first");
    write_text("origin/b", "second");
    write_text("origin/c", "third");
    mount_rw(NEVER_DUE, "--ttl", "0");
    assert_fails(open_as_it_is_replaced("mnt/a", "mnt/b"), ESTALE);
    AUTO_CLOSE int fd = open_as_it_is_replaced("mnt/a", "mnt/c");
    assert_done(fd);
    char text[16] = "";
    assert_done(read(fd, text, sizeof text - 1));
    assert_string_equal(text, "second");
    assert_file_text("mnt/a", "third");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_cache_leaves_unwritten_data_alone),
        TEST(the_next_mount_finishes_what_was_closed),
        TEST(the_next_mount_sees_what_the_last_one_did),
        TEST(only_its_own_leftovers_are_removed),
        TEST(a_torn_copy_is_set_aside_and_never_written),
        TEST(unwritten_files_of_format_1_are_finished),
        TEST(a_later_format_is_refused_and_left_alone),
        TEST(writers_wait_for_room),
        TEST(writers_get_enospc_when_no_room_can_be_made),
        TEST(a_full_cache_disk_refuses_writes_and_loses_none),
        TEST(a_full_origin_is_reported_and_tried_again),
        TEST(an_origin_that_is_away_is_awaited),
        TEST(a_bare_mount_point_is_not_taken_for_the_origin),
        TEST(a_filesystem_mounted_over_the_origin_is_left_alone),
        TEST(a_source_that_was_moved_away_is_awaited),
        TEST(a_conflict_keeps_both_versions),
        TEST(every_kind_of_conflict_loses_nothing),
        TEST_WITH("nor does it across a kill", every_kind_of_conflict_loses_nothing, ""),
        TEST(a_conflict_needs_no_hard_links_and_no_short_name),
        TEST(a_change_before_ours_is_no_conflict),
        TEST(an_origin_with_coarse_times_never_brings_back_old_bytes),
        TEST(what_waits_for_a_failing_origin_is_synced),
        TEST(an_open_does_not_lose_to_a_rename_twice),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
