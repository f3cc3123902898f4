#include "cli/commands.h"

#include "base/io.h"
#include "cli/bar.h"
#include "cli/client.h"
#include "cli/mount_table.h"
#include "cli/mountpoint.h"
#include "cli/say.h"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define PATIENCE (10 * SECOND)
#define PATIENCE_WITH_FORCE (2 * SECOND)

/* The daemon gives its workers and the cold tier 10 s each. */
#define DAEMON_END_MILLISECONDS 30000

static int fail_busy(struct error *err, const char *path)
{
    return fail_as(err, ERROR_MOUNTPOINT, -EBUSY,
                   "%s is in use: close what has it open ('fuser -m' shows that), or give --force",
                   path);
}

/* Runs a program in the C locale, and gives its exit status and what it printed to stderr. */
static int run_helper(char *const arguments[], struct bytes *complaint)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return -errno;
    AUTO_CLOSE int reading = ends[0], writing = ends[1];
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, writing, STDERR_FILENO);
    pid_t child;
    int failure = posix_spawn(&child, arguments[0], &actions, NULL, arguments, (char *[]){NULL});
    posix_spawn_file_actions_destroy(&actions);
    if (failure)
        return -failure;
    close_at(&writing);
    io_read_all(reading, 64 * KIB, complaint);
    int status;
    return waitpid(child, &status, 0) < 0 ? -errno : status;
}

static int detach_as_user(const char *path, bool force, struct error *err)
{
    AUTO_FREE char *helper = NULL;
    int result = find_fusermount(&helper, err);
    if (result < 0)
        return result;
    AUTO_BYTES struct bytes complaint = {0};
    result =
        run_helper((char *[]){helper, force ? "-uz" : "-u", "--", (char *)path, NULL}, &complaint);
    if (result <= 0)
        return result ? ERROR_YIELD(err, ERROR_MOUNTPOINT, result, true, "cannot run %s", helper)
                      : 0;
    const char *text = complaint.length ? complaint.data : "fusermount3 failed";
    if (strstr(text, strerror(EBUSY)))
        return fail_busy(err, path);
    return fail_as(err, ERROR_MOUNTPOINT, -EIO, "%.*s", (int)strcspn(text, "\n"), text);
}

static int detach(const char *path, bool force, struct error *err)
{
    if (umount2(path, UMOUNT_NOFOLLOW | (force ? MNT_DETACH : 0)) == 0)
        return 0;
    if (errno == EPERM)
        return detach_as_user(path, force, err);
    if (errno == EBUSY)
        return fail_busy(err, path);
    return ERROR_YIELD(err, ERROR_MOUNTPOINT, -errno, true, "cannot unmount %s", path);
}

/* A descriptor that becomes readable when the daemon has ended; -1 if that cannot be told, or if
 * the daemon will go on serving a bind mount. */
static int watch_daemon(const struct mount_table *table, const struct mounted *mount,
                        const json_t *status)
{
    for (size_t i = 0; i < table->count; i++)
        if (&table->mounts[i] != mount && table->mounts[i].device == mount->device)
            return -1;
    if (json_count_at(status, "pid_namespace") != pid_namespace())
        return -1;
    return (int)syscall(SYS_pidfd_open, (pid_t)json_count_at(status, "pid"), 0);
}

static int fail_unwritten(struct error *err, bool force)
{
    return fail_as(err, ERROR_OTHER, -EIO, "%s; %s", err->text,
                   force ? "the next --rw mount of this source will write it back"
                         : "it stays mounted and keeps trying, unless you give --force");
}

static int unmount(const struct mount_table *table, const struct mounted *mount, bool force,
                   struct error *err)
{
    if (mount->owner != getuid() && geteuid() != 0)
        return fail_as(err, ERROR_OTHER, -EPERM, "%s: only the user who mounted it can unmount it",
                       mount->path);
    struct probe probe;
    json_auto_t *status = NULL;
    probe_start(&probe, mount->path);
    int64_t deadline = clock_now() + (force ? PATIENCE_WITH_FORCE : PATIENCE);
    int result = probe_finish(&probe, deadline, &status, err);
    if (result == -ETIMEDOUT && !force)
        return result;
    if (result < 0 && result != -ENOTCONN && mount->writable && !force)
        return fail_as(err, ERROR_OTHER, result,
                       "%s may hold unwritten data, and only the user who mounted it can have that "
                       "written back: unmount it as that user, or give --force",
                       mount->path);
    if (result < 0) /* Nothing can be done with a stale mount, even by those who hold it. */
        return detach(mount->path, force || result == -ENOTCONN, err);

    AUTO_CLOSE int daemon = watch_daemon(table, mount, status);
    bar_start_clock("Writing back");
    int flushed = client_flush(mount->path, err);
    bar_stop();
    if (flushed < 0 && !force)
        return fail_unwritten(err, false);
    struct error cause;
    result = detach(mount->path, false, &cause);
    if (result == -EBUSY && force) {
        result = detach(mount->path, true, &cause);
        close_at(&daemon); /* it lives until the last file is closed */
    }
    if (result < 0)
        return error_copy(err, &cause);
    struct pollfd end = {.fd = daemon, .events = POLLIN};
    if (daemon >= 0 && poll(&end, 1, DAEMON_END_MILLISECONDS) == 0)
        say("%s is unmounted, but its daemon still runs: a container may be using it", mount->path);
    return flushed < 0 ? fail_unwritten(err, true) : 0;
}

int command_unmount(struct options *options)
{
    AUTO_MOUNT_TABLE struct mount_table table = {0};
    const struct mounted *mount = NULL;
    struct error err;
    int result = mount_table_read(&table, &err);
    if (result == 0)
        result = mount_table_find(&table, options->operands.items[0], false, &mount, &err);
    if (result == 0)
        result = unmount(&table, mount, options->force, &err);
    return result < 0 ? say_error(&err) : 0;
}

int unmount_if_stale(const char *path)
{
    AUTO_MOUNT_TABLE struct mount_table table = {0};
    const struct mounted *mount;
    struct statfs filesystem;
    if (mount_table_read(&table, NULL) < 0 ||
        mount_table_find(&table, path, false, &mount, NULL) < 0 || statfs(path, &filesystem) == 0 ||
        !means_stale(-errno))
        return 0;
    struct error err;
    return detach(path, true, &err) < 0 ? say_error(&err) : 0;
}
