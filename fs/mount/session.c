#include "mount/session.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <stdio.h>
#include <sys/sysmacros.h>

/* libfuse's log callback has no argument of ours. */
static struct log *libfuse_log;
static _Thread_local char *libfuse_complaint;

#define COMPLAINT_MAX 256
#define DEVICE_NAME_MAX 1024

static void on_libfuse_log(enum fuse_log_level level, const char *format, va_list args)
{
    char line[COMPLAINT_MAX];
    vsnprintf(line, sizeof line, format, args);
    line[strcspn(line, "\n")] = '\0';
    if (libfuse_complaint)
        memcpy(libfuse_complaint, line, strlen(line) + 1);
    else if (libfuse_log)
        log_say(libfuse_log, level <= FUSE_LOG_ERR ? LEVEL_WARNING : LEVEL_DETAIL, "%s", line);
}

static char *mount_options(const struct mount *mount)
{
    const struct settings *settings = &mount->context->settings;
    const char *location = view_tree(mount->view)->location;
    struct bytes options = {0};
    if (settings->mount_options && settings->mount_options[0])
        bytes_printf(&options, "%s,", settings->mount_options);
    bytes_printf(&options, "%s,nosuid,nodev,default_permissions,subtype=larder,fsname=%s",
                 settings->rw ? "rw" : "ro", location[0] ? "" : "/");
    for (size_t i = 0; location[i] && i < DEVICE_NAME_MAX; i++) {
        if (location[i] == ',' || location[i] == '\\')
            bytes_add_text(&options, "\\");
        bytes_add(&options, &location[i], 1);
    }
    return bytes_take(&options);
}

int session_create(struct mount *mount, const struct fuse_lowlevel_ops *handlers, struct error *err)
{
    AUTO_FREE char *options = mount_options(mount);
    if (!options)
        return fail_memory(err);
    char *words[] = {"larder", "-o", options, NULL};
    struct fuse_args args = FUSE_ARGS_INIT(3, words);
    char complaint[COMPLAINT_MAX] = "libfuse refused its options";
    libfuse_log = &mount->context->log;
    fuse_set_log_func(on_libfuse_log);
    libfuse_complaint = complaint;
    mount->session = fuse_session_new(&args, handlers, sizeof *handlers, mount);
    libfuse_complaint = NULL;
    fuse_opt_free_args(&args);
    return mount->session ? 0 : fail_as(err, ERROR_USAGE, -EINVAL, "%s", complaint);
}

#if FUSE_MAJOR_VERSION == 3 && FUSE_MINOR_VERSION >= 14 && FUSE_MINOR_VERSION < 17

/* These versions never pass FUSE_CAP_PARALLEL_DIROPS on, so one slow lookup would hold up all
 * others in its directory. The first thing written to the device is the reply to INIT. */
static ssize_t write_device(int fd, struct iovec *parts, int count, void *data)
{
    (void)data;
    static atomic_bool initialised;
    if (!initialised && count == 2 && parts[1].iov_len == sizeof(struct fuse_init_out))
        ((struct fuse_init_out *)parts[1].iov_base)->flags |= FUSE_PARALLEL_DIROPS;
    if (!initialised)
        initialised = true;
    return writev(fd, parts, count);
}

static ssize_t read_device(int fd, void *buffer, size_t length, void *data)
{
    (void)data;
    return read(fd, buffer, length);
}

static void allow_parallel_lookups(struct fuse_session *session)
{
    static const struct fuse_custom_io device = {.writev = write_device, .read = read_device};
    fuse_session_custom_io(session, &device, fuse_session_fd(session));
}

#else

static void allow_parallel_lookups(struct fuse_session *session)
{
    (void)session;
}

#endif

int session_mount(struct mount *mount, struct error *err)
{
    char complaint[COMPLAINT_MAX] = "fusermount3 refused";
    libfuse_complaint = complaint;
    mount->mounted = fuse_session_mount(mount->session, mount->mountpoint) == 0;
    libfuse_complaint = NULL;
    if (!mount->mounted)
        return fail_as(err, ERROR_MOUNTPOINT, -EIO, "cannot mount on %s: %s", mount->mountpoint,
                       complaint);
    allow_parallel_lookups(mount->session);
    /* Asks for nothing, so it needs no answer from us. */
    struct statx status;
    if (statx(AT_FDCWD, mount->mountpoint, AT_STATX_DONT_SYNC, 0, &status) == 0)
        mount->context->mount_device = makedev(status.stx_dev_major, status.stx_dev_minor);
    return 0;
}

void session_unmount(struct mount *mount)
{
    if (mount->mounted)
        fuse_session_unmount(mount->session);
    mount->mounted = false;
}

void session_destroy(struct mount *mount)
{
    if (mount->session)
        fuse_session_destroy(TAKE(mount->session));
    libfuse_log = NULL;
}
