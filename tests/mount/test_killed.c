/* kill -9 while the daemon waits inside the kernel for a request that only it could answer. */
#include "support/web.h"

#include <sys/mount.h>
#include <sys/utsname.h>

#define CONNECTIONS "/sys/fs/fuse/connections"

static void cover_connections(const char *type)
{
    if (!enter_mount_namespace() || mount("none", CONNECTIONS, type, 0, NULL) != 0)
        cannot_run("mounting %s: %s", type, strerror(errno));
}

static void uncover_connections(void *arg)
{
    umount2(CONNECTIONS, MNT_DETACH);
}

/* So that a failure leaves no process that cannot be killed. */
static void force_unmount(void *point)
{
    umount2(point, MNT_FORCE);
}

static bool waits_for_a_page(struct mounted *mount)
{
    return shell_try("grep -qE 'folio|page' /proc/%d/task/*/wchan", mount->daemon->pid).code == 0;
}

/* Dropping a file from the kernel waits for the pages of a stalled read. Returns what another
 * program said, whose request was stalled too. */
static char *kill_while_notifying(void)
{
    defer(uncover_connections, NULL);
    write_random("www/a", 2 * MIB, 1);
    make_folder("www/d");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", "--timeout", "1h");
    defer(force_unmount, scratch_path("mnt"));
    origin_hold(origin, "/a", MIB + 1);
    struct job *reader = job_start(ARGS("cksum", "mnt/a"), NULL);
    origin_await_held(origin, 1);
    origin_hold(origin, "/d/unlisted", HOLD_ANSWER);
    struct job *witness = job_start(ARGS("env", "LC_ALL=C", "stat", "mnt/d/unlisted"), NULL);
    origin_await_held(origin, 2);
    job_start(ARGS(LARDER, "forget", "mnt/a"), NULL);
    await(waits_for_a_page(mount));
    mount_kill(mount);
    expect_exit(job_wait(reader), 1);
    return expect_exit(job_wait(witness), 1).err;
}

static void the_connection_is_aborted_through_fusectl(void **state)
{
    cover_connections("fusectl");
    assert_contains(kill_while_notifying(), "Software caused connection abort");
}

static void without_fusectl_the_requests_are_refused(void **state)
{
    struct utsname system;
    assert_int_equal(uname(&system), 0);
    if (strverscmp(system.release, "6.9") < 0)
        cannot_run("Linux %s cannot resend requests", system.release);
    cover_connections("tmpfs");
    assert_contains(kill_while_notifying(), "Transport endpoint is not connected");
}

static void the_rescuer_ends_with_the_mount(void **state)
{
    write_text("tree/a", "text");
    struct mounted *mount = mount_larder("tree", "mnt");
    const char *children = str("cat /proc/%d/task/*/children", mount->daemon->pid);
    assert_file_text("mnt/a", "text");
    run_ok(LARDER, "forget", "mnt/a");
    await(shell_try("%s", children).out_length);
    const char *rescuer = str("/proc/%ld", strtol(shell_try("%s", children).out, NULL, 10));
    await(strcmp(read_text(str("%s/comm", rescuer)), "fuse-rescuer\n") == 0);
    unmount(mount);
    assert_false(exists(rescuer));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_connection_is_aborted_through_fusectl),
        TEST(without_fusectl_the_requests_are_refused),
        TEST(the_rescuer_ends_with_the_mount),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
