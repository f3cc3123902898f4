#include "cli/client.h"

#include "base/clock.h"
#include "base/io.h"
#include "cli/mount_table.h"
#include "cli/mountpoint.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>
#include <sys/xattr.h>

static int fail_request(struct error *err, int code, const char *path)
{
    if (means_stale(code))
        return fail_stale(err, path);
    if (code == -EPERM)
        return fail_as(err, ERROR_OTHER, code, "%s: only the user who mounted it can control it",
                       path);
    if (code == -ETIMEDOUT)
        return fail_as(err, ERROR_OTHER, code,
                       "%s does not answer: 'larder unmount --force %s' detaches it", path, path);
    return fail(err, code, "%s", path);
}

int client_open(const char *path, struct error *err)
{
    AUTO_MOUNT_TABLE struct mount_table table = {0};
    const struct mounted *mount = NULL;
    int result = mount_table_read(&table, err);
    if (result == 0)
        result = mount_table_find(&table, path, true, &mount, err);
    if (result != 0)
        return result;
    if (mount->owner != getuid())
        return fail_request(err, -EPERM, path);
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    return fd < 0 ? fail_request(err, -errno, errno == ENOTCONN ? mount->path : path) : fd;
}

static int decode(const union control_message *message, const char *path, json_t **out,
                  struct error *err)
{
    json_auto_t *reply =
        json_loadb(message->reply, strnlen(message->reply, sizeof message->reply), 0, NULL);
    if (!json_is_object(reply))
        return fail_request(err, -EPROTO, path);
    if (json_object_get(reply, "error"))
        return fail_as(err, (enum error_kind)json_count_at(reply, "kind"), -EIO, "%s: %s", path,
                       json_text_at(reply, "error"));
    if (out)
        *out = TAKE(reply);
    return 0;
}

int client_ask(int fd, const char *path, enum control_command command, uint64_t ticket,
               json_t **reply, struct error *err)
{
    union control_message message = {.reply = ""};
    message.ticket = ticket;
    if (ioctl(fd, CONTROL_IOCTL(command), &message) != 0)
        return fail_request(err, -errno, path);
    return decode(&message, path, reply, err);
}

static int query(const char *mountpoint, const char *name, union control_message *out)
{
    if (getxattr(mountpoint, name, out->reply, sizeof out->reply) >= 0)
        return 0;
    return errno == EACCES ? -EPERM : -errno;
}

int client_flush(const char *mountpoint, struct error *err)
{
    union control_message message = {.reply = ""};
    int result = query(mountpoint, CONTROL_FLUSH, &message);
    return result < 0 ? fail_request(err, result, mountpoint)
                      : decode(&message, mountpoint, NULL, err);
}

struct probe_answer {
    int code;
    union control_message message;
};

static _Noreturn void probe_in_child(const char *path, int output)
{
    /* Or whoever reads the command's output would wait for this process too. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        close(fd);
    static struct probe_answer answer;
    answer.code = query(path, CONTROL_STATUS, &answer.message);
    _exit(io_write(output, &answer, sizeof answer) < 0);
}

void probe_start(struct probe *probe, const char *mountpoint)
{
    *probe = (struct probe){.path = mountpoint};
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) {
        probe->answer = -errno;
        return;
    }
    AUTO_CLOSE int reading = ends[0], writing = ends[1];
    probe->child = fork();
    if (probe->child == 0)
        probe_in_child(mountpoint, writing);
    probe->answer = probe->child < 0 ? -errno : take_fd(&reading);
}

int probe_finish(struct probe *probe, int64_t deadline, json_t **status, struct error *err)
{
    AUTO_CLOSE int fd = probe->answer;
    if (fd < 0)
        return fail(err, fd, "cannot ask %s", probe->path);
    int64_t left = deadline - clock_now();
    struct pollfd ready = {.fd = fd, .events = POLLIN};
    if (poll(&ready, 1, left > 0 ? (int)(left / MILLISECOND) : 0) <= 0) {
        kill(probe->child, SIGKILL);
        return fail_request(err, -ETIMEDOUT, probe->path);
    }
    struct probe_answer answer;
    AUTO_BYTES struct bytes received = {0};
    int result = io_read_all(fd, sizeof answer, &received);
    waitpid(probe->child, NULL, 0);
    if (result < 0 || received.length != sizeof answer)
        return fail_request(err, -EPROTO, probe->path);
    memcpy(&answer, received.data, sizeof answer);
    return answer.code < 0 ? fail_request(err, answer.code, probe->path)
                           : decode(&answer.message, probe->path, status, err);
}
