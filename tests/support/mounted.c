#include "support/mounted.h"

#include "base/text.h"
#include "support/await.h"
#include "support/files.h"
#include "support/scratch.h"

#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <jansson.h>
#include <limits.h>
#include <mntent.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/vfs.h>

void need_fuse(void)
{
    if (access("/dev/fuse", R_OK | W_OK) < 0)
        cannot_run("/dev/fuse: %s", strerror(errno));
}

bool enter_mount_namespace(void)
{
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0)
        return false;
    /* Our copies of other tests' mounts would keep their daemons waiting. */
    shell_try("findmnt -rn -t fuse.larder,fuse.slow_origin -o TARGET | while read -r path; do "
              "umount -lc \"$(printf %%b \"$path\")\" || true; done");
    return true;
}

/* The latest mount at `path`, or under it. */
static char *find_mount(const char *path, bool under)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    char *found = NULL;
    char line[3 * PATH_MAX];
    size_t length = strlen(path);
    for (struct mntent entry; table && getmntent_r(table, &entry, line, sizeof line);)
        if (strncmp(entry.mnt_dir, path, length) == 0 && entry.mnt_dir[length] == (under ? '/' : 0))
            found = str("%s", entry.mnt_dir);
    if (table)
        endmntent(table);
    return found;
}

bool is_mounted(const char *point)
{
    return find_mount(scratch_path(point), false) != NULL;
}

static bool detach(const char *point)
{
    return umount2(point, MNT_DETACH) == 0 || run("fusermount3", "-uz", point).code == 0;
}

/* A child named larder, dead or alive, that has `point` among its arguments if that is given. */
static pid_t find_daemon(const char *point)
{
    glob_t found;
    pid_t daemon = 0;
    if (glob("/proc/[0-9]*", GLOB_NOSORT, NULL, &found) != 0)
        return 0;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        char text[4096] = "", path[64], state;
        snprintf(path, sizeof path, "%s/stat", found.gl_pathv[i]);
        AUTO_CLOSE int status = open(path, O_RDONLY | O_CLOEXEC);
        const char *name = status >= 0 && read(status, text, 256) > 0 ? strchr(text, '(') : NULL;
        if (!name || !text_starts_with(name, "(larder) "))
            continue;
        state = name[strlen("(larder) ")];
        if (strtol(name + strlen("(larder) S "), NULL, 10) != getpid() || (point && state == 'Z'))
            continue;
        pid_t pid = (pid_t)strtol(text, NULL, 10);
        snprintf(path, sizeof path, "%s/cmdline", found.gl_pathv[i]);
        AUTO_CLOSE int line = open(path, O_RDONLY | O_CLOEXEC);
        ssize_t length = line >= 0 ? read(line, text, sizeof text) : 0;
        if (!point || (length > 0 && memmem(text, (size_t)length, point, strlen(point) + 1)))
            daemon = pid;
    }
    globfree(&found);
    return daemon;
}

static void expect_clean_end(struct job *daemon)
{
    if (!job_finish(daemon, PATIENCE))
        scratch_complain("larder did not end:\n%s", job_so_far(daemon).err);
    else if (daemon->code != 0)
        scratch_complain("larder ended with %d:\n%s", daemon->code, job_so_far(daemon).err);
}

static void mount_undo(void *arg)
{
    struct mounted *mount = arg;
    if (mount->finished)
        return;
    /* A test that failed may have left files open, which only a signal gets past. */
    if (job_running(mount->daemon))
        kill(mount->daemon->pid, SIGTERM);
    expect_clean_end(mount->daemon);
}

static struct mounted *track(const char *point, struct job *daemon)
{
    struct mounted *mount = scratch_alloc(sizeof *mount);
    mount->point = scratch_path(point);
    mount->daemon = daemon;
    defer(mount_undo, mount);
    return mount;
}

static const char *const *command_line(const char *const *args, bool foreground)
{
    size_t count = 0;
    bool has_cache = false;
    for (; args[count]; count++)
        has_cache |= strstr(args[count], "cache-dir") || strstr(args[count], "cache_dir=") ||
                     strcmp(args[count], "--memory") == 0;
    assert_true(count >= 2);
    const char **line = scratch_alloc((count + 5) * sizeof *line), **next = line;
    *next++ = LARDER;
    if (foreground)
        *next++ = "-f";
    if (!has_cache) {
        *next++ = "--cache-dir";
        *next++ = scratch_path("cache");
    }
    for (size_t i = 2; i < count; i++)
        *next++ = args[i];
    *next++ = args[0];
    *next = args[1];
    return line;
}

struct mounted *mount_adopt(const char *point)
{
    pid_t pid = find_daemon(point);
    if (!pid)
        pid = find_daemon(scratch_path(point));
    if (!pid || !is_mounted(point))
        fail_msg("no daemon serves %s", point);
    return track(point, job_adopt(pid, "larder"));
}

struct mounted *mount_args(const char *const *args, const char *input, bool foreground)
{
    need_fuse();
    const char *const *line = command_line(args, foreground);
    if (!foreground) {
        expect_exit(run_args(line, input), 0);
        return mount_adopt(args[1]);
    }
    struct job *daemon = job_start(line, input);
    await(is_mounted(args[1]) || !job_running(daemon));
    struct statfs answered;
    if (statfs(args[1], &answered) < 0 || !job_running(daemon)) {
        job_finish(daemon, SECOND);
        fail_msg("cannot mount %s (exit code %d): %s", args[0], daemon->code,
                 job_so_far(daemon).err);
    }
    return track(args[1], daemon);
}

struct result mount_refused_args(const char *const *args, const char *input)
{
    need_fuse();
    bool before = is_mounted(args[1]);
    struct result result = run_args(command_line(args, false), input);
    if (result.code == 0 || (!before && is_mounted(args[1])))
        fail_msg("%s was mounted (exit code %d): %s", args[0], result.code, result.err);
    return result;
}

struct result mount_wait_exit(struct mounted *mount)
{
    mount->finished = true;
    return job_wait(mount->daemon);
}

void unmount(struct mounted *mount)
{
    expect_exit(run_larder("unmount", mount->point), 0);
    expect_exit(mount_wait_exit(mount), 0);
    assert_false(is_mounted(mount->point));
}

void mount_kill(struct mounted *mount)
{
    mount->finished = true;
    expect_exit(job_stop(mount->daemon, SIGKILL), 128 + SIGKILL);
    if (is_mounted(mount->point))
        assert_true(detach(mount->point));
}

uint64_t counter(struct mounted *mount, const char *key)
{
    const char *text = run_ok(LARDER, "status", "--json", mount->point);
    json_t *status = json_loads(text, 0, NULL);
    const json_t *value = json_object_get(status, key);
    json_int_t number = json_is_integer(value) ? json_integer_value(value) : -1;
    json_decref(status);
    if (number < 0)
        fail_msg("no counter \"%s\" in %s", key, text);
    return (uint64_t)number;
}

void await_counter(struct mounted *mount, const char *key, uint64_t at_least)
{
    uint64_t value;
    for (int64_t start = clock_now(); (value = counter(mount, key)) < at_least;)
        if (!await_pause(start, PATIENCE))
            fail_msg("%s stays at %" PRIu64 ", short of %" PRIu64, key, value, at_least);
}

char *mount_log(struct mounted *mount)
{
    return job_so_far(mount->daemon).err;
}

void await_log(struct mounted *mount, const char *part)
{
    for (int64_t start = clock_now(); !strstr(mount_log(mount), part);)
        if (!await_pause(start, PATIENCE))
            fail_msg("\"%s\" was never logged: %s", part, mount_log(mount));
}

uint64_t mount_memory(struct mounted *mount)
{
    const char *line = strstr(read_text(str("/proc/%d/status", mount->daemon->pid)), "RssAnon:");
    if (!line)
        fail_msg("the daemon is gone: %s", mount_log(mount));
    return strtoull(line + strlen("RssAnon:"), NULL, 10) * KIB;
}

uint64_t mount_descriptors(struct mounted *mount)
{
    uint64_t count = 1;
    for (const char *at = list_folder(str("/proc/%d/fd", mount->daemon->pid)); *at; at++)
        count += *at == '|';
    return count;
}

void unmount_all_under(const char *folder)
{
    for (const char *point; (point = find_mount(folder, true));) {
        if (!detach(point)) {
            scratch_complain("cannot unmount %s", point);
            break;
        }
    }
}

void collect_daemons(void)
{
    for (pid_t pid, last = 0; (pid = find_daemon(NULL)) && pid != last; last = pid) {
        struct job *daemon = job_adopt(pid, "larder");
        if (!job_finish(daemon, PATIENCE))
            scratch_complain("a larder process outlived its mount");
        else if (daemon->code == EXIT_SANITIZER ||
                 (daemon->code > 128 && daemon->code != 128 + SIGKILL))
            scratch_complain("a larder process crashed, with %d", daemon->code);
    }
}
