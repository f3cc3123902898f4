/* The mount command: what it says, how it exits, and what it leaves behind. */
#include "support/harness.h"

#include "support/origin.h"
#include "support/terminal.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>

static void make_archives(void)
{
    write_text("tree/a.txt", "hello");
    shell("cd tree && zip -q ../a.zip a.txt && zip -qP 'sés ame' ../locked.zip a.txt");
}

static void assert_one_line(struct result result, int code, const char *part)
{
    expect_exit(result, code);
    assert_string_equal(result.out, "");
    assert_contains(result.err, part);
    assert_memory_equal(result.err, "larder: ", 8);
    assert_string_equal(strchr(result.err, '\n'), "\n");
}

static void help_version_and_usage(void **state)
{
    assert_contains(run_ok(LARDER, "--help"), "Usage: larder [mount] [OPTIONS] SOURCE MOUNTPOINT");
    assert_contains(run_ok(LARDER, "warm", "-h"), "--pin");
    assert_string_equal(run_ok(LARDER, "-V"), "larder " LARDER_VERSION "\n");
    assert_string_equal(run_ok(LARDER, "help"), run_ok(LARDER, "-h"));
    assert_string_equal(shell("'" LARDER "' -h | awk 'length > 79'"), "");
    assert_contains(expect_exit(run(LARDER), 2).err, "larder forget PATH...");
    assert_one_line(run_larder("a"), 2, "too few arguments");
    assert_one_line(run_larder("stauts", "mnt"), 2, "did you mean 'larder status'?");
    assert_one_line(run_larder("warm", "--ttl", "1s", "mnt"), 2, "give it when mounting");
    assert_one_line(run_larder("--pin", "a", "b"), 2, "--pin does not apply");
    assert_one_line(run_larder("a", "b", "c"), 2, "SOURCE MOUNTPOINT");
    assert_one_line(run_larder("forget"), 2, "forget PATH...");
    assert_one_line(run_larder("cache", "wash"), 2, "list, verify, prune or clear");
    assert_one_line(run_larder("--bad\nname"), 2, "--bad\\x0aname");
    assert_one_line(shell_try("'" LARDER "' -h > /dev/full"), 1, "No space left");
}

static void options_may_come_before_the_command(void **state)
{
    make_folder("cache");
    assert_contains(run_ok(LARDER, "--cache-dir", "elsewhere", "cache", "list"), "elsewhere");
    assert_false(exists("list"));
}

static void a_source_may_be_named_like_a_command(void **state)
{
    write_text("status/a.txt", "hello");
    write_text("worm/a.txt", "hello");
    need_fuse();
    run_ok(LARDER, "mount", "status", "one", "--memory");
    mount_adopt("one");
    mount_background("worm", "two");
    assert_string_equal(shell("cat one/a.txt two/a.txt"), "hellohello");
}

static void rw_after_o_says_that_it_does_nothing_unless_mount_passed_it(void **state)
{
    need_fuse();
    make_folder("folder");
    assert_one_line(run_larder("folder", "mnt", "-o", "rw"), 0, "read-only: for writes, give --rw");
    unmount(mount_adopt("mnt"));
    assert_string_equal(expect_exit(run_larder("folder", "mnt", "-o", "rw,dev,suid"), 0).err, "");
    mount_adopt("mnt");
    assert_contains(shell_try("touch mnt/a").err, "Read-only");
}

static void a_person_is_told_of_files_that_a_mount_hides(void **state)
{
    need_fuse();
    write_text("comics/a.txt", "hello");
    make_folder("mnt");
    struct terminal *terminal = terminal_start("'" LARDER "' mnt comics");
    terminal_await(terminal, "comics is not empty: its own files are hidden");
    expect_exit(job_wait(terminal->job), 0);
    unmount(mount_adopt("comics"));
    assert_file_text("comics/a.txt", "hello");
}

static void each_failure_is_one_line_and_leaves_no_folder(void **state)
{
    make_archives();
    write_text("notes.zip", "These are notes, and no archive at all.\n");
    shell("tar czf bad.tgz tree");
    flip_byte("bad.tgz", -6);
    assert_one_line(mount_refused("absent.zip", "new/mnt"), 11, "absent.zip");
    assert_one_line(mount_refused("notes.zip", "new/mnt/"), 30, "notes.zip");
    assert_one_line(mount_refused("bad.tgz", "./new//mnt"), 31, "bad.tgz");
    assert_one_line(mount_refused("locked.zip", "new/mnt"), 20, "--password-file");
    assert_one_line(mount_refused("a.zip", "new/mnt", "--cache-dir", "a.zip/cache"), 12,
                    "a.zip/cache");
    assert_one_line(mount_refused("a.zip", "new/mnt", "--encoding", "klingon"), 2, "klingon");
    assert_false(exists("new"));

    make_folder("mine");
    assert_one_line(mount_refused("absent.zip", "mine"), 11, "absent.zip");
    assert_true(exists("mine"));
    assert_one_line(mount_refused("mine", "a.zip"), 10, "SOURCE comes first");
    assert_one_line(mount_refused("a.zip", "a.zip/mnt"), 10, "Not a directory");
    shell("ln -s nowhere link");
    assert_one_line(run_larder("a.zip", "link"), 10, "a symlink that leads nowhere");
    assert_one_line(run_larder("a.zip", ""), 10, "is empty");
}

static void the_daemon_lets_go_of_its_caller(void **state)
{
    need_fuse();
    make_archives();
    /* Each of these would hang if the daemon kept a pipe or the lock. */
    assert_string_equal(shell("flock lock '" LARDER "' mount a.zip new/mnt 2>&1 7>&1 | cat"), "");
    struct mounted *mount = mount_adopt("new/mnt");
    shell("flock --nonblock lock true");
    assert_string_equal(shell("readlink /proc/%d/cwd", mount->daemon->pid), "/\n");
    assert_int_equal(getsid(mount->daemon->pid), mount->daemon->pid);
    assert_file_text("new/mnt/a.txt", "hello");
    assert_true(exists(str("%s/.cache/larder/CACHEDIR.TAG", getenv("HOME"))));
    unmount(mount);

    shell("'" LARDER "' a.zip mnt <&- >&- 2>&-");
    mount_adopt("mnt");
    assert_file_text("mnt/a.txt", "hello");
}

static void a_warning_from_the_first_scan_reaches_the_caller(void **state)
{
    need_fuse();
    make_archives();
    write_random("tree/b.bin", 64 * KIB, 1);
    shell("tar cf whole.tar -C tree a.txt b.bin && head -c 20000 whole.tar > cut.tar");
    assert_one_line(run_larder("cut.tar", "mnt"), 0, "cut");
    mount_adopt("mnt");
    assert_file_text("mnt/a.txt", "hello");
}

static void the_options_of_fstab_mount_an_archive(void **state)
{
    make_archives();
    mount_background(
        "a.zip", "mnt", "-o",
        str("rw,dev,suid,nofail,_netdev,user,noatime,relatime,noexec,x-systemd.automount,"
            "uid=1234,gid=77,cache_dir=%s",
            scratch_path("cache")));
    assert_int_equal(stat_of("mnt/a.txt").st_uid, 1234);
    assert_int_equal(stat_of("mnt/a.txt").st_gid, 77);
    assert_contains(shell("findmnt -no FSTYPE,VFS-OPTIONS mnt"),
                    "fuse.larder ro,nosuid,nodev,noexec,noatime");
}

static void a_mount_point_in_use_or_stale_says_what_to_do(void **state)
{
    make_archives();
    struct mounted *mount = mount_background("a.zip", "mnt");
    assert_one_line(mount_refused("tree", "mnt"), 10, "already shows");
    assert_file_text("mnt/a.txt", "hello");
    kill(mount->daemon->pid, SIGKILL);
    mount_wait_exit(mount);
    assert_one_line(mount_refused("a.zip", "mnt"), 10,
                    "stale mount whose daemon is gone: run 'larder unmount mnt'");
    assert_one_line(run_larder("status", "mnt"), 10, "stale");
    assert_one_line(run_larder("warm", "mnt"), 10, "stale");
    run_ok(LARDER, "unmount", "mnt/");
    mount_background("a.zip", "mnt");
    assert_file_text("mnt/a.txt", "hello");
}

static void a_password_comes_from_a_file_or_a_pipe(void **state)
{
    make_archives();
    shell("printf 'no\\r\\nsés ame\\r\\n' | iconv -f UTF-8 -t UTF-16 > passwords");
    struct mounted *mount = mount_background("locked.zip", "mnt", "--password-file", "passwords");
    assert_file_text("mnt/a.txt", "hello");
    unmount(mount);

    mount = mount_args(ARGS("locked.zip", "mnt"), "no\nsés ame", false);
    assert_file_text("mnt/a.txt", "hello");
    unmount(mount);
    assert_one_line(mount_refused_args(ARGS("locked.zip", "mnt"), "no\n"), 21, "wrong password");
    assert_one_line(mount_refused_args(ARGS("locked.zip", "mnt"), ""), 20, "--password-file");

    write_text("blank", "\r\n");
    assert_one_line(mount_refused("locked.zip", "mnt", "--password-file", "blank"), 20,
                    "blank holds no password");

    /* A writer that never closes its end is not waited for. */
    expect_exit(
        shell_try("mkfifo pipe; exec 3<>pipe; echo no >&3; '" LARDER "' locked.zip mnt <&3"), 21);
}

static void a_pipe_is_read_on_after_a_wrong_password(void **state)
{
    need_fuse();
    make_archives();
    assert_int_equal(mkfifo("pipe", 0600), 0);
    AUTO_CLOSE int pipe = open("pipe", O_RDWR | O_CLOEXEC);
    struct job *job =
        job_start(ARGS("sh", "-c", "exec \"$0\" locked.zip mnt < pipe", LARDER), NULL);
    dprintf(pipe, "no\n");
    int unread = 1;
    await(ioctl(pipe, FIONREAD, &unread) == 0 && unread == 0);
    dprintf(pipe, "sés ame\n");
    expect_exit(job_wait(job), 0);
    mount_adopt("mnt");
    assert_file_text("mnt/a.txt", "hello");
}

static void a_terminal_is_asked_without_echo(void **state)
{
    need_fuse();
    make_archives();
    struct terminal *terminal = terminal_start("'" LARDER "' locked.zip mnt");
    terminal_await(terminal, "locked.zip: ");
    terminal_type(terminal, "guess\n");
    terminal_await(terminal, "Wrong password.\r\nPassword for");
    terminal_type(terminal, "sés ame\n");
    expect_exit(job_wait(terminal->job), 0);
    mount_adopt("mnt");
    assert_file_text("mnt/a.txt", "hello");
    assert_null(strstr(terminal_screen(terminal), "guess"));
    assert_true(terminal_echoes(terminal));
}

static void ctrl_c_at_the_prompt_restores_the_terminal(void **state)
{
    need_fuse();
    make_archives();
    struct terminal *terminal = terminal_start("'" LARDER "' locked.zip mnt 2> log");
    terminal_await(terminal, "Password for");
    assert_false(terminal_echoes(terminal));
    terminal_type(terminal, "\x03");
    expect_exit(job_wait(terminal->job), 128 + SIGINT);
    assert_true(terminal_echoes(terminal));
    assert_false(exists("mnt"));
}

/* A scan that stalls in the middle of its archive. */
static struct origin *start_stalling_origin(void)
{
    write_random("tree/a.bin", 12 * MIB, 1);
    shell("mkdir www && tar cf - tree | zstd -1 > www/a.tar.zst");
    struct origin *origin = origin_start("www");
    origin_hold(origin, "/a.tar.zst", 6 * MIB);
    return origin;
}

static void a_long_scan_shows_a_bar_and_ctrl_c_ends_it(void **state)
{
    need_fuse();
    struct origin *origin = start_stalling_origin();
    struct terminal *terminal =
        terminal_start(str("'" LARDER "' %s mnt", origin_url(origin, "/a.tar.zst")));
    terminal_await(terminal, "Scanning");
    terminal_await(terminal, "] ");
    terminal_type(terminal, "\x03");
    expect_exit(job_wait(terminal->job), 128 + SIGINT);
    assert_false(exists("mnt"));
    assert_null(strstr(terminal_screen(terminal), "larder: "));
}

static void ending_the_command_ends_the_scan(void **state)
{
    need_fuse();
    struct origin *origin = start_stalling_origin();
    struct job *job = job_start(ARGS(LARDER, origin_url(origin, "/a.tar.zst"), "mnt"), NULL);
    origin_await_held(origin, 1);
    struct result result = expect_exit(job_stop(job, SIGTERM), 128 + SIGTERM);
    assert_string_equal(result.err, ""); /* and no bar, since this is no terminal */
    assert_false(exists("mnt"));
}

static void secrets_are_not_in_the_list_of_processes(void **state)
{
    write_text("www/a.txt", "hello");
    struct origin *origin = origin_start("www");
    struct mounted *mount =
        mount_background(str("http://ann:hush1@127.0.0.1:%d/a.txt?sig=hush2", origin->port), "mnt",
                         "--header", "X-One: hush3", "-o", "header=X-Two: hush4");
    assert_file_text("mnt/a.txt", "hello");
    assert_true(origin_saw(origin, "X-One: hush3") && origin_saw(origin, "X-Two: hush4"));
    const char *shown =
        shell("tr '\\0' ' ' < /proc/%d/cmdline; findmnt mnt; '" LARDER "' status --json mnt",
              mount->daemon->pid);
    assert_contains(shown, "/a.txt");
    assert_null(strstr(shown, "hush"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(help_version_and_usage),
        TEST(options_may_come_before_the_command),
        TEST(a_source_may_be_named_like_a_command),
        TEST(rw_after_o_says_that_it_does_nothing_unless_mount_passed_it),
        TEST(a_person_is_told_of_files_that_a_mount_hides),
        TEST(each_failure_is_one_line_and_leaves_no_folder),
        TEST(the_daemon_lets_go_of_its_caller),
        TEST(a_warning_from_the_first_scan_reaches_the_caller),
        TEST(the_options_of_fstab_mount_an_archive),
        TEST(a_mount_point_in_use_or_stale_says_what_to_do),
        TEST(a_password_comes_from_a_file_or_a_pipe),
        TEST(a_pipe_is_read_on_after_a_wrong_password),
        TEST(a_terminal_is_asked_without_echo),
        TEST(ctrl_c_at_the_prompt_restores_the_terminal),
        TEST(a_long_scan_shows_a_bar_and_ctrl_c_ends_it),
        TEST(ending_the_command_ends_the_scan),
        TEST(secrets_are_not_in_the_list_of_processes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
