/* Ordinary users, syslog, and systems that lack a part of FUSE. Each test has a /dev of its own, in
 * a mount namespace that nothing outside this program sees. That takes root. */
#include "support/harness.h"
#include "support/user.h"

#include "mount/control_protocol.h"
#include "support/origin.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#define user_mounts(...) as_user("./larder", "--cache-dir", "cache", __VA_ARGS__)

static void enter_system(void)
{
    admit_users();
    write_text("tree/a.txt", "hello");
    shell("cp '" LARDER "' larder && tar czf a.tgz -C tree . && chown -R %d . && "
          "chown -R 0 dev",
          NOBODY);
}

static void an_ordinary_user_mounts_controls_and_unmounts(void **state)
{
    enter_system();
    expect_exit(user_mounts("a.tgz", "mnt"), 0);
    struct mounted *mount = mount_adopt("mnt");
    assert_string_equal(as_user("cat", "mnt/a.txt").out, "hello");
    assert_contains(as_user("./larder", "warm", "mnt").out, "1 file");
    assert_contains(as_user("./larder", "status").out, mount->point);
    assert_null(strstr(run_ok(LARDER, "status"), mount->point));

    struct result busy = as_user("sh", "-c", "exec 3< mnt/a.txt; ./larder unmount mnt");
    assert_contains(expect_exit(busy, 10).err, "is in use");
    expect_exit(as_user("./larder", "unmount", "mnt"), 0);
    assert_false(job_running(mount->daemon) || is_mounted("mnt"));
}

static void a_stale_mount_is_cleared_by_its_owner_or_by_root(void **state)
{
    enter_system();
    expect_exit(user_mounts("a.tgz", "mnt"), 0);
    struct mounted *mount = mount_adopt("mnt");
    kill(mount->daemon->pid, SIGKILL);
    mount_wait_exit(mount);
    assert_contains(expect_exit(user_mounts("a.tgz", "mnt"), 10).err, "stale");
    expect_exit(as_user("./larder", "unmount", "mnt"), 0);

    expect_exit(user_mounts("a.tgz", "mnt"), 0);
    unmount(mount_adopt("mnt"));
}

/* The errno that a request gets when it does not come from the program, which checks first. */
static void root_is_told_that_it_cannot_have_a_users_writes_sent(void **state)
{
    enter_system();
    expect_exit(user_mounts("--rw", "tree", "mnt"), 0);
    mount_adopt("mnt");
    assert_contains(expect_exit(run_larder("unmount", "mnt"), 1).err, "may hold unwritten data");
    expect_exit(as_user("./larder", "unmount", "mnt"), 0);
}

static int errno_as_user(const char *path, const char *query, enum control_command command)
{
    pid_t child = fork();
    if (child == 0) {
        static union control_message message;
        int fd = setuid(NOBODY) == 0 ? open(path, O_RDONLY | O_CLOEXEC) : -1;
        if (fd < 0)
            _exit(255);
        ssize_t result = query ? fgetxattr(fd, query, &message, sizeof message)
                               : ioctl(fd, CONTROL_IOCTL(command), &message);
        _exit(result < 0 ? errno : 0);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    return WEXITSTATUS(status);
}

#define request_as_user(path, command) errno_as_user(path, NULL, command)
#define query_as_user(path, query) errno_as_user(path, query, CONTROL_COMMANDS)

static void only_the_owner_controls_a_shared_mount(void **state)
{
    enter_system();
    mount_background("a.tgz", "mnt", "-o", "allow_other");
    assert_string_equal(as_user("cat", "mnt/a.txt").out, "hello");
    const char *commands[] = {"status", "warm", "forget", "unmount"};
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        assert_contains(expect_exit(as_user("./larder", commands[i], "mnt"), 1).err,
                        "only the user who mounted it");
    for (enum control_command command = 0; command < CONTROL_COMMANDS; command++)
        assert_int_equal(request_as_user("mnt/a.txt", command), EPERM);
    assert_int_equal(request_as_user("mnt/a.txt", CONTROL_COMMANDS), ENOTTY);
    assert_int_equal(query_as_user("mnt", CONTROL_STATUS), EPERM);
    assert_int_equal(query_as_user("mnt", CONTROL_FLUSH), EPERM);
}

/* The owner reads first, so that the kernel could answer the others from its cache. */
static void assert_others_read(const char *path, bool allowed)
{
    assert_file_text(path, "hello");
    struct result result = as_user("cat", path);
    assert_string_equal(result.out, allowed ? "hello" : "");
    if (!allowed)
        assert_contains(result.err, "Permission denied");
}

static void the_kernel_enforces_permissions_for_others(void **state)
{
    enter_system();
    shell("cd tree && mkdir -m 700 shut && cp a.txt shut && install -m 640 a.txt own.txt && "
          "tar czf ../b.tgz . && cp ../b.tgz open.tgz && install -m 600 ../b.tgz shut.tgz");
    mount_background("tree", "mnt", "-o", "allow_other");
    for (int inside = 0; inside < 2; inside++) {
        const char *folder = inside ? "mnt/open.tgz" : "mnt";
        assert_others_read(str("%s/a.txt", folder), true);
        assert_others_read(str("%s/own.txt", folder), false);
        assert_others_read(str("%s/shut/a.txt", folder), false);
    }
    assert_others_read("mnt/shut.tgz/a.txt", false);

    mount_background("b.tgz", "group", "-o", "allow_other,gid=65534");
    assert_others_read("group/own.txt", true);
    mount_background("b.tgz", "masked", "-o", "allow_other,umask=077");
    assert_others_read("masked/a.txt", false);
    mount_background("b.tgz", "private");
    assert_others_read("private/a.txt", false);
    mount_background("b.tgz", "root", "-o", "allow_root");
    assert_contains(list_folder("root"), "a.txt");
    assert_others_read("root/a.txt", false);
    assert_contains(as_user("ls", "root").err, "Permission denied");
}

static void what_the_system_lacks_is_named_with_its_remedy(void **state)
{
    enter_system();
    write_text("empty", "");
    make_folder("theirs");
    assert_contains(expect_exit(user_mounts("a.tgz", "theirs"), 10).err, "that you may write to");
    if (exists("/etc/fuse.conf"))
        cover("/etc/fuse.conf", "empty");
    struct result result = expect_exit(user_mounts("a.tgz", "mnt", "-o", "allow_other"), 10);
    assert_contains(result.err, "user_allow_other");
    assert_string_equal(strchr(result.err, '\n'), "\n");

    cover(shell("command -v fusermount3 | tr -d '\\n'"), "empty");
    assert_string_equal(expect_exit(user_mounts("a.tgz", "mnt"), 10).err,
                        "larder: fusermount3 is missing: install the package fuse3\n");
    shell("chmod 600 dev/fuse");
    assert_contains(expect_exit(user_mounts("a.tgz", "mnt"), 10).err, "may not open /dev/fuse");
    shell("rm dev/fuse");
    assert_contains(expect_exit(user_mounts("a.tgz", "mnt"), 10).err, "run 'modprobe fuse'");
    assert_false(exists("mnt"));
}

static void auto_unmount_keeps_no_pipe_and_leaves_no_stale_mount(void **state)
{
    enter_system();
    shell("./larder -o auto_unmount a.tgz mnt 2>&1 | cat");
    struct mounted *mount = mount_adopt("mnt");
    assert_file_text("mnt/a.txt", "hello");
    kill(mount->daemon->pid, SIGKILL);
    mount_wait_exit(mount);
    await(!is_mounted("mnt"));
}

static void auto_unmount_serves_an_ordinary_user_even_while_a_file_is_open(void **state)
{
    enter_system();
    expect_exit(user_mounts("-o", "auto_unmount", "a.tgz", "mnt"), 0);
    mount_adopt("mnt");
    expect_exit(as_user("./larder", "unmount", "mnt"), 0);

    expect_exit(user_mounts("-o", "auto_unmount", "a.tgz", "mnt"), 0);
    struct mounted *mount = mount_adopt("mnt");
    const char *script = str("exec 3< mnt/a.txt && kill -9 %d && "
                             "while grep -qF ' %s ' /proc/mounts; do sleep 0.01; done",
                             mount->daemon->pid, mount->point);
    expect_exit(as_user("timeout", "20", "sh", "-c", script), 0);
    mount_wait_exit(mount);
    assert_false(is_mounted("mnt"));
}

static void the_daemon_logs_to_syslog(void **state)
{
    enter_system();
    AUTO_CLOSE int log = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    const struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "dev/log"};
    assert_int_equal(bind(log, (const struct sockaddr *)&address, sizeof address), 0);
    write_text("tree/bad%n.zip", "no archive at all");
    struct mounted *mount = mount_background("tree", "mnt");
    assert_int_equal(list_errno("mnt/bad%n.zip"), EIO);
    char line[1024] = "";
    await(recv(log, line, sizeof line - 1, MSG_DONTWAIT) > 0);
    assert_contains(line, str("larder[%d]: ", mount->daemon->pid));
    assert_contains(line, "bad%n.zip");
}

/* With a server on loopback for example.org, and folders of the test for those under /mnt. */
static void the_commands_in_the_docs_work_for_an_ordinary_user(void **state)
{
    write_text("page/p1.jpg", "page");
    write_text("passwords.txt", "sesame\n");
    write_text("headers.txt", "X-Team: docs\n");
    write_text("www/pub/manuals/a.txt", "manual");
    shell("mkdir -p Comics Private far/nas/state && tar czf source.tar.gz page && "
          "zip -qj 'Comics/Vol 1.cbz' page/* && zip -qjP sesame locked.zip page/* && "
          "cp locked.zip Private && zip -qj www/data.zip page/*");
    enter_system();
    const char *commands = shell("sed -sn '/^```sh/,/^```/{/^```/!p}' '" TESTS_DIR
                                 "/../docs/'{usage,troubleshooting}.md | "
                                 "sed 's|https://example.org|%s|; s| /mnt/| far/|'",
                                 origin_url(origin_start("www"), ""));
    assert_contains(commands, "larder warm --pin");
    assert_string_equal(run_ok("bash", "-c",
                               "grep -oP '\\w+://(?!127.0.0.1:)\\S*| /\\S*' <<< $0 || true",
                               commands),
                        "");
    struct result result =
        as_user("env", str("HOME=%s", scratch_path("")),
                str("PATH=%s:/usr/bin:/bin", scratch_path("")), "bash", "-ec", commands);
    assert_string_equal(expect_exit(result, 0).err, "");
    assert_contains(result.out, "Pinned pub/manuals: 1 file");
    assert_file_text("far/nas/state/progress.txt", "42\n");
    assert_string_equal(as_user("cat", "locked/p1.jpg", "private/locked.zip/p1.jpg", "data/p1.jpg",
                                "shelf/Vol 1.cbz/p1.jpg")
                            .out,
                        "pagepagepagepage");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(an_ordinary_user_mounts_controls_and_unmounts),
        TEST(a_stale_mount_is_cleared_by_its_owner_or_by_root),
        TEST(root_is_told_that_it_cannot_have_a_users_writes_sent),
        TEST(only_the_owner_controls_a_shared_mount),
        TEST(the_kernel_enforces_permissions_for_others),
        TEST(what_the_system_lacks_is_named_with_its_remedy),
        TEST(auto_unmount_keeps_no_pipe_and_leaves_no_stale_mount),
        TEST(auto_unmount_serves_an_ordinary_user_even_while_a_file_is_open),
        TEST(the_daemon_logs_to_syslog),
        TEST(the_commands_in_the_docs_work_for_an_ordinary_user),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
