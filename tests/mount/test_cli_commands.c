/* unmount, status and cache, on real mounts. */
#include "support/harness.h"

#include "support/origin.h"

#include <fcntl.h>
#include <jansson.h>
#include <signal.h>

static void make_archive(void)
{
    write_file("tree/a.txt", random_text(3 * MIB, 1), 3 * MIB);
    shell("cd tree && zip -q1 ../a.zip a.txt");
}

static void release_json(void *value)
{
    json_decref(value);
}

static json_t *parsed(const char *text)
{
    json_error_t why;
    json_t *value = json_loads(text, 0, &why);
    if (!value)
        fail_msg("%s in %s", why.text, text);
    defer(release_json, value);
    return value;
}

static const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "(none)";
}

static void unmount_returns_when_the_daemon_is_done(void **state)
{
    make_archive();
    struct mounted *mount = mount_background("a.zip", "my mount");
    assert_same_file("tree/a.txt", "my mount/a.txt");
    shell("ln -s 'my mount' link");
    assert_string_equal(run_ok(LARDER, "unmount", "link/"), "");
    assert_false(job_running(mount->daemon));

    mount = mount_background("a.zip", "my mount");
    assert_same_file("tree/a.txt", "my mount/a.txt");
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
    assert_int_equal(counter(mount, "scans"), 0);
}

static void what_is_no_larder_mount_is_left_alone(void **state)
{
    write_text("folder/inner/a.txt", "hello");
    mount_background("folder", "mnt");
    assert_contains(expect_exit(run_larder("unmount", "folder"), 10).err,
                    "folder is not a Larder mount");
    assert_contains(expect_exit(run_larder("unmount", "mnt/inner"), 10).err, "not a Larder mount");
    assert_contains(expect_exit(run_larder("unmount", "absent"), 10).err, "No such file");
    assert_contains(expect_exit(run_larder("status", "folder"), 10).err, "not in a Larder mount");
    struct result result = expect_exit(run_larder("warm", "folder", "mnt/inner"), 10);
    assert_contains(result.out, "Warmed mnt/inner: 1 file, 5 B");
}

static void a_busy_mount_stays_unless_forced(void **state)
{
    make_archive();
    struct mounted *mount = mount_background("a.zip", "mnt");
    int fd = open("mnt/a.txt", O_RDONLY | O_CLOEXEC);
    assert_contains(expect_exit(run_larder("unmount", "mnt"), 10).err, "is in use");
    assert_true(is_mounted("mnt"));
    run_ok(LARDER, "unmount", "--force", "mnt");
    assert_false(is_mounted("mnt"));
    char bytes[16];
    assert_int_equal(pread(fd, bytes, sizeof bytes, 2 * MIB), sizeof bytes);
    close(fd);
    expect_exit(mount_wait_exit(mount), 0);
}

static void unmount_writes_back_first_or_fails(void **state)
{
    make_folder("folder/inner");
    struct mounted *mount = mount_background("folder", "mnt", "-o", "rw,write_back,write_delay=1h");
    write_text("mnt/inner/a.txt", "hello");
    await_counter(mount, "dirty_files", 1);
    assert_contains(run_ok(LARDER, "status", "mnt"), "Unwritten:  1 file");

    shell("mv folder/inner away && touch folder/inner");
    assert_contains(expect_exit(run_larder("unmount", "mnt"), 1).err, "it stays mounted");
    assert_true(is_mounted("mnt"));
    shell("rm folder/inner && mv away folder/inner");
    unmount(mount);
    assert_file_text("folder/inner/a.txt", "hello");
}

static void status_tells_the_work_and_the_errors(void **state)
{
    make_archive();
    shell("mkdir shelf && mv a.zip shelf && echo 'no archive at all' > shelf/bad.zip");
    struct mounted *mount = mount_background("shelf", "mnt", "--cache-size", "64M");
    assert_contains(run_ok(LARDER, "status", "mnt"), "Errors:     none");
    assert_same_file("tree/a.txt", "mnt/a.zip/a.txt");
    assert_int_equal(list_errno("mnt/bad.zip"), EIO);

    const char *text = run_ok(LARDER, "status", "mnt/a.zip");
    assert_contains(text, str("Source:     %s\n", scratch_path("shelf")));
    assert_contains(text, " of 64.0 MiB");
    assert_contains(text, "Decoded:    3.0 MiB");
    assert_contains(text, "% (");
    assert_contains(text, "bad.zip");

    json_t *status = parsed(run_ok(LARDER, "status", "--json", "mnt"));
    const char *keys[] = {"hits",         "misses",       "evictions",
                          "cached_bytes", "origin_bytes", "dirty_files"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_true(json_is_integer(json_object_get(status, keys[i])));
    assert_int_equal(counter(mount, "decoded_bytes"), 3 * MIB);
    assert_int_equal(counter(mount, "pid"), mount->daemon->pid);
    json_t *errors = json_object_get(status, "recent_errors");
    assert_int_equal(json_array_size(errors), 1);
    assert_contains(text_at(json_array_get(errors, 0), "message"), "bad.zip");
}

static void any_bytes_in_names_stay_text(void **state)
{
    const char *source = "a\"\\\n\x1b[2J\xff,é", *point = "m \t\\040\n\xfe";
    write_text(str("%s/\xfd\x07.zip", source), "no archive at all");
    struct mounted *mount = mount_background(source, point);
    assert_int_equal(list_errno(str("%s/\xfd\x07.zip", point)), EIO);

    json_t *status = parsed(run_ok(LARDER, "status", "--json", point));
    assert_string_equal(text_at(status, "mountpoint"), scratch_path("m \t\\040\n\\xfe"));
    assert_string_equal(text_at(status, "source"), scratch_path("a\"\\\n\x1b[2J\\xff,é"));
    const char *text = run_ok(LARDER, "status", point);
    assert_contains(text, "\\x0a\\x1b[2J\\xff,é");
    assert_contains(text, "\\xfd\\x07.zip");
    assert_null(strpbrk(text, "\x1b\x07\xff\xfe\xfd"));
    unmount(mount);
}

static void long_errors_give_way_to_the_newest(void **state)
{
    char name[201] = "";
    memset(name, '\x01', 200);
    for (int i = 0; i < 16; i++)
        write_text(str("shelf/%d%s.zip", i, name), "no archive at all");
    mount_background("shelf", "mnt");
    for (int i = 0; i < 16; i++)
        assert_int_equal(list_errno(str("mnt/%d%s.zip", i, name)), EIO);
    json_t *errors =
        json_object_get(parsed(run_ok(LARDER, "status", "--json", "mnt")), "recent_errors");
    assert_in_range(json_array_size(errors), 1, 15);
    assert_contains(text_at(json_array_get(errors, json_array_size(errors) - 1), "message"),
                    "15\\x01");
}

static void the_list_of_mounts_does_not_wait_for_dead_ones(void **state)
{
    make_folder("folder");
    mount_background("folder", "alive");
    struct mounted *dead = mount_background("folder", "dead");
    struct mounted *stuck = mount_background("folder", "stuck");
    kill(dead->daemon->pid, SIGKILL);
    mount_wait_exit(dead);
    kill(stuck->daemon->pid, SIGSTOP);

    struct job *for_people = job_start(ARGS(LARDER, "status"), NULL);
    struct result listed = run_larder("status", "--json"), table = job_wait(for_people);
    struct result forced = run_larder("unmount", "--force", "stuck");
    kill(stuck->daemon->pid, SIGCONT);

    const json_t *list = parsed(expect_exit(listed, 0).out);
    const char *states = "";
    for (size_t i = 0; i < json_array_size(list); i++)
        if (strcmp(text_at(json_array_get(list, i), "source"), scratch_path("folder")) == 0)
            states = str("%s %s", states, text_at(json_array_get(list, i), "state"));
    assert_string_equal(states, " mounted stale unresponsive");
    assert_contains(table.out, str("stale                -       0  %s\n", scratch_path("folder")));
    expect_exit(forced, 0);
    assert_false(is_mounted("stuck"));
    expect_exit(mount_wait_exit(stuck), 0);
}

static void status_and_unmount_do_not_wait_for_a_hanging_origin(void **state)
{
    make_archive();
    shell("mkdir www && mv a.zip www");
    struct origin *origin = origin_start("www");
    const char *paths[] = {"/", "/a.zip"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct mounted *mount =
            mount_background(origin_url(origin, paths[i]), "mnt", "-o", "ttl=0,stale=0,timeout=1h");
        origin_hold(origin, NULL, HOLD_ANSWER);
        assert_contains(run_ok(LARDER, "status", "mnt"), "Errors:     none");
        unmount(mount);
        origin_resume(origin);
    }
}

#define cache_command(...) run_ok(LARDER, "cache", __VA_ARGS__, "--cache-dir", "cache")

static void the_cache_is_kept_while_a_mount_runs(void **state)
{
    make_archive();
    assert_contains(cache_command("list"), "which does not exist");
    assert_false(exists("cache"));
    struct mounted *mount = mount_background("a.zip", "mnt");
    run_ok(LARDER, "warm", "mnt");
    write_text("cache/notes.txt", "mine");
    assert_contains(cache_command("list"), str("  %s\n", scratch_path("a.zip")));
    assert_contains(cache_command("list"), "MiB from 1 source in");
    assert_contains(cache_command("verify"), "Removed 0 damaged entries");

    flip_byte(shell("find cache -type f -size +1000k -size -1100k -print -quit | tr -d '\\n'"),
              500000);
    assert_contains(cache_command("verify"), "Removed 1 damaged entry");
    assert_contains(cache_command("prune"), "Removed 0 entries");
    cache_command("prune", "--cache-size", "2M");
    assert_in_range(counter(mount, "cached_bytes"), 1, 2 * MIB);
    assert_contains(cache_command("clear"), "kept 0 ");
    assert_file_text("cache/notes.txt", "mine");
    assert_same_file("tree/a.txt", "mnt/a.txt");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(unmount_returns_when_the_daemon_is_done),
        TEST(what_is_no_larder_mount_is_left_alone),
        TEST(a_busy_mount_stays_unless_forced),
        TEST(unmount_writes_back_first_or_fails),
        TEST(status_tells_the_work_and_the_errors),
        TEST(any_bytes_in_names_stay_text),
        TEST(long_errors_give_way_to_the_newest),
        TEST(the_list_of_mounts_does_not_wait_for_dead_ones),
        TEST(status_and_unmount_do_not_wait_for_a_hanging_origin),
        TEST(the_cache_is_kept_while_a_mount_runs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
