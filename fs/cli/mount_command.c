#include "cli/commands.h"

#include "base/text.h"
#include "cli/bar.h"
#include "cli/capture.h"
#include "cli/daemon.h"
#include "cli/interrupt.h"
#include "cli/mountpoint.h"
#include "cli/prompt.h"
#include "cli/say.h"
#include "mount/mount.h"
#include "writeback/writeback.h"

#include <signal.h>
#include <stdio.h>
#include <syslog.h>

/* Warnings are held while the source opens, so that a failure is one line. */
static _Atomic enum {
    LINES_HELD,
    LINES_TO_STDERR,
    LINES_TO_SYSLOG,
} lines_go;

static void write_line(void *arg, enum log_level level, const char *line)
{
    static const int priorities[] = {
        [LEVEL_ERROR] = LOG_ERR, [LEVEL_WARNING] = LOG_WARNING, [LEVEL_DETAIL] = LOG_INFO};
    (void)arg;
    if (lines_go == LINES_TO_SYSLOG)
        syslog(priorities[level], "%s", line);
    else if (lines_go == LINES_TO_STDERR)
        say("%s", line);
}

static _Atomic uint64_t scanned, to_scan;

static void note_scan(void *arg, uint64_t done, uint64_t total)
{
    (void)arg;
    scanned = done;
    to_scan = total;
}

static struct bar_reading read_scan(void *arg)
{
    (void)arg;
    uint64_t done = scanned, total = to_scan;
    return (struct bar_reading){done || total ? "Scanning" : "Opening", done, total};
}

static void release_lines(struct context *context)
{
    if (atomic_exchange(&lines_go, LINES_TO_STDERR) != LINES_HELD)
        return;
    struct log_entry held[LOG_RECENT_MAX];
    size_t count = log_recent(&context->log, held);
    for (size_t i = 0; i < count; i++)
        say("%s", held[i].text);
}

static int open_view(struct context *context, const char *source, struct view **view,
                     struct error *err)
{
    lines_go = context->settings.verbose ? LINES_TO_STDERR : LINES_HELD;
    context->log.write = write_line;
    context->progress = note_scan;
    if (!context->settings.password_file)
        context->ask_password = prompt_password;
    bar_start(read_scan, NULL);
    int result = view_open(context, source, view, err);
    context->opening = false;
    bar_stop();
    prompt_finish();
    const char *file = context->settings.password_file;
    if (result < 0 && err->kind == ERROR_NEED_PASSWORD && file)
        return fail_as(err, err->kind, result, "the source is encrypted, and %s holds no password",
                       file);
    return result;
}

/* Threads that are stuck use the view and the context, so then the process ends without them. */
static void close_view(struct context *context, struct view *view, int code)
{
    if (!(view ? view_close(view) : context_stop(context, clock_now())))
        _exit(code);
}

/* fusermount3 gives its reasons on stderr. */
static int start_mount(struct view *view, const char *path, struct mount **out, struct error *err)
{
    struct capture capture;
    capture_begin(&capture);
    int result = mount_start(view, path, out, err);
    AUTO_FREE char *said = capture_end(&capture);
    const char *reason = said ? strstr(said, "fusermount3: ") : NULL;
    if (result < 0 && reason)
        return fail_as(err, ERROR_MOUNTPOINT, result, "cannot mount on %s: %.*s", path,
                       (int)strcspn(reason, "\n"), reason);
    if (result == 0 && said)
        fputs(said, stderr);
    return result;
}

static int serve(struct view *view, struct mount *mount)
{
    struct context *context = view_context(view);
    release_lines(context);
    if (chdir("/") != 0) /* or the folder it was started in could never be unmounted */
        say("cannot leave the current folder: %s", strerror(errno));
    if (!context->settings.foreground) {
        openlog("larder", LOG_PID, LOG_DAEMON);
        lines_go = LINES_TO_SYSLOG;
        daemon_detach();
    }
    mount_wait(mount);
    struct error err;
    int result = mount_finish(mount, &err);
    if (result < 0)
        log_say(&context->log, LEVEL_ERROR, "%s", err.text);
    if (result == -EBUSY)
        _exit(ERROR_OTHER);
    int code = result < 0 ? ERROR_OTHER : 0;
    close_view(context, view, code);
    return code;
}

static void warn_of_slips(const struct options *options, const struct mountpoint *mountpoint,
                          struct view *view)
{
    /* A person may have swapped two folders; a script is taken to mean it. */
    if (mountpoint->occupied && isatty(STDERR_FILENO) &&
        strcmp(mountpoint->path, view_tree(view)->location) != 0)
        say("%s is not empty: its own files are hidden until it is unmounted", mountpoint->path);
    if (options->bare_rw && !options->from_mount_helper && !options->context->settings.rw &&
        view_is_folder(view))
        say("the mount is read-only: for writes, give --rw or -o write_back in place of -o rw");
}

static int mount_source(const struct options *options, const char *source, const char *path)
{
    struct context *context = options->context;
    struct error err;
    struct mountpoint mountpoint;
    struct view *view = NULL;
    struct mount *mount = NULL;
    int result = mountpoint_prepare(path, &mountpoint, &err);
    AUTO_FREE char *absolute = mountpoint.path;
    if (result == 0) {
        interrupt_watch();
        result = open_view(context, source, &view, &err);
        interrupt_unwatch();
    }
    if (result == 0 && !interrupt_signal())
        result = start_mount(view, absolute, &mount, &err);
    if (result == 0 && mount) {
        warn_of_slips(options, &mountpoint, view);
        return serve(view, mount);
    }
    mountpoint_undo(&mountpoint);
    int code = interrupt_signal() ? ERROR_OTHER : say_error(&err);
    lines_go = LINES_HELD;
    close_view(context, view, code);
    if (interrupt_signal())
        die_by_signal(interrupt_signal());
    return code;
}

static bool names_descriptor(const char *path)
{
    return path && (text_starts_with(path, "/dev/fd/") || text_starts_with(path, "/proc/"));
}

int command_mount(struct options *options)
{
    const struct settings *settings = &options->context->settings;
    const char *source = options->operands.items[0];
    struct error err;
    if (options_finish(options, &err) < 0 ||
        (settings->rw && writeback_admit(settings, source, &err) < 0))
        return say_error(&err);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is a full cache, not the end of the mount */
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, no child's exit code could be had */
    if (!settings->foreground) {
        if (!names_descriptor(source) && !names_descriptor(settings->cacert))
            daemon_close_inherited();
        if (daemon_fork(&err) < 0)
            return say_error(&err);
    }
    return mount_source(options, source, options->operands.items[1]);
}
