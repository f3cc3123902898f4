#include "mount/request.h"

#include "base/cancel.h"
#include "base/io.h"
#include "mount/loop.h"
#include "mount/notifier.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>

#define FOREVER_SECONDS 1e9

static uint64_t signal_set(const char *status, const char *field)
{
    const char *at = strstr(status, field);
    return at ? strtoull(at + strlen(field), NULL, 16) : 0;
}

/* The kernel interrupts a request for any signal. Programs do not expect EINTR from a disk, and a
 * timer would keep a long scan from ever ending, so only a signal that means "stop" counts. */
static bool is_being_stopped(pid_t thread)
{
    const uint64_t stopping = 1U << (SIGHUP - 1) | 1U << (SIGINT - 1) | 1U << (SIGQUIT - 1) |
                              1U << (SIGKILL - 1) | 1U << (SIGTERM - 1);
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/status", (int)thread);
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    AUTO_BYTES struct bytes status = {0};
    if (fd < 0 || io_read_all(fd, MIB, &status) != 0)
        return true;
    uint64_t pending = signal_set(status.data, "\nSigPnd:") | signal_set(status.data, "\nShdPnd:");
    return (pending & ~signal_set(status.data, "\nSigBlk:") & stopping) != 0;
}

static _Thread_local struct {
    int64_t next_look;
    bool stopped;
} caller;

static bool is_abandoned(void *arg)
{
    fuse_req_t request = arg;
    const struct mount *mount = fuse_req_userdata(request);
    if (caller.stopped || loop_is_stopping(mount->loop))
        return true;
    if (!fuse_req_interrupted(request) || clock_now() < caller.next_look)
        return false;
    caller.next_look = clock_now() + CANCEL_INTERVAL / 2;
    caller.stopped = is_being_stopped(fuse_req_ctx(request)->pid);
    return caller.stopped;
}

struct mount *request_begin(fuse_req_t request)
{
    caller.stopped = false;
    cancel_watch((struct cancel){is_abandoned, request});
    return fuse_req_userdata(request);
}

void request_end(void)
{
    cancel_watch((struct cancel){0});
}

static void reply_failure(fuse_req_t request, const struct error *err, bool ordinary)
{
    struct mount *mount = fuse_req_userdata(request);
    int code = -err->code;
    request_end();
    if (!ordinary && code != EINTR)
        log_say(&mount->context->log, code == ESTALE ? LEVEL_WARNING : LEVEL_ERROR, "%s",
                err->text);
    /* The caller may well open the file again at once, and must then find the new version. */
    if (code == ESTALE)
        notifier_settle(mount->notifier);
    bool kept = ordinary || code == EINTR || code == ESTALE || code == EACCES || code == ENOMEM;
    fuse_reply_err(request, kept ? code : EIO);
}

void request_fail(fuse_req_t request, const struct error *err)
{
    static const int answers[] = {ENOENT, ENOTDIR, EISDIR, ENAMETOOLONG, ENXIO};
    bool ordinary = false;
    for (size_t i = 0; i < COUNT_OF(answers); i++)
        ordinary |= err->code == -answers[i];
    reply_failure(request, err, ordinary);
}

void request_fail_read(fuse_req_t request, const struct error *err)
{
    reply_failure(request, err, false);
}

double timeout_of(int64_t ttl)
{
    return ttl == TIME_FOREVER ? FOREVER_SECONDS : (double)ttl / SECOND;
}

struct fuse_entry_param entry_of(const struct node *node)
{
    return (struct fuse_entry_param){
        .ino = node->id,
        .attr = node->stat,
        .attr_timeout = timeout_of(node->stat_ttl),
        .entry_timeout = timeout_of(node->name_ttl),
    };
}

static _Thread_local struct {
    void *data;
    size_t size;
} buffer;

void *reply_buffer(size_t size)
{
    if (size > buffer.size || !buffer.data) {
        reply_buffer_free();
        size = max_u64(size, 32 * KIB);
        buffer.data = malloc(size);
        buffer.size = buffer.data ? size : 0;
    }
    return buffer.data;
}

void reply_buffer_free(void)
{
    free(TAKE(buffer.data));
    buffer.size = 0;
}
