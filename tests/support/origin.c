#include "support/origin.h"

#include "base/io.h"
#include "support/harness.h"

#include <jansson.h>
#include <stdio.h>
#include <sys/socket.h>

/* Sends one command as a JSON array, and returns the number that answers it. */
static uint64_t command(struct origin *origin, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    json_t *message = json_vpack_ex(NULL, 0, format, args);
    va_end(args);
    AUTO_FREE char *text = json_dumps(message, JSON_COMPACT);
    json_decref(message);
    assert_non_null(text);
    const char *line = str("%s\n", text);
    uint64_t answer = 0;
    if (send(origin->control, line, strlen(line), MSG_NOSIGNAL) < 0 ||
        recv(origin->control, &answer, sizeof answer, MSG_WAITALL) != sizeof answer)
        fail_msg("the origin failed at %s: %s", text, job_so_far(origin->job).err);
    return le64toh(answer);
}

static void close_control(void *arg)
{
    struct origin *origin = arg;
    close_at(&origin->control);
}

struct origin *origin_start(const char *folder)
{
    need_program("python3");
    make_folder(folder);
    int ends[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends), 0);
    AUTO_CLOSE int inherited = dup(ends[1]);
    close(ends[1]);

    struct origin *origin = scratch_alloc(sizeof *origin);
    origin->control = ends[0];
    origin->job = job_start(ARGS("python3", "-I", "-S", str("%s/support/origin.py", TESTS_DIR),
                                 "--control", str("%d", inherited), scratch_path(folder)),
                            NULL);
    close_at(&inherited);
    defer(close_control, origin);
    origin->port = (int)command(origin, "[s]", "port");
    return origin;
}

char *origin_url(struct origin *origin, const char *path)
{
    return str("http://127.0.0.1:%d%s", origin->port, path);
}

void origin_behave(struct origin *origin, const char *quirks)
{
    command(origin, "[ss]", "behave", quirks);
}

void origin_change(struct origin *origin, const char *path, const void *bytes, size_t length)
{
    const char *aside = scratch_path("origin-change");
    write_file(aside, bytes, length);
    command(origin, "[sss]", "change", path, aside);
}

void origin_hold(struct origin *origin, const char *path, int64_t offset)
{
    command(origin, "[ss?I]", "hold", path, (json_int_t)offset);
}

uint64_t origin_held(struct origin *origin)
{
    return command(origin, "[s]", "held");
}

void origin_await_held(struct origin *origin, uint64_t at_least)
{
    await(origin_held(origin) >= at_least);
}

void origin_resume(struct origin *origin)
{
    command(origin, "[s]", "resume");
}

void origin_fail(struct origin *origin, const char *path, int status, const char *header, int times)
{
    command(origin, "[ss?is?i]", "fail", path, status, header, times);
}

void origin_cut(struct origin *origin, const char *path, int64_t offset, int times)
{
    command(origin, "[ss?Ii]", "cut", path, (json_int_t)offset, times);
}

void origin_heal(struct origin *origin)
{
    command(origin, "[s]", "heal");
}

void origin_redirect(struct origin *origin, const char *prefix, const char *target)
{
    command(origin, "[sss]", "redirect", prefix, target);
}

void origin_page(struct origin *origin, const char *path, const char *type, const char *file)
{
    command(origin, "[ssss]", "page", path, type, scratch_path(file));
}

void origin_expire(struct origin *origin)
{
    command(origin, "[s]", "expire");
}

void origin_down(struct origin *origin)
{
    command(origin, "[s]", "down");
}

void origin_up(struct origin *origin)
{
    command(origin, "[s]", "up");
}

uint64_t origin_requests(struct origin *origin, const char *path)
{
    return command(origin, "[sss?]", "count", "requests", path);
}

uint64_t origin_gets(struct origin *origin, const char *path)
{
    return command(origin, "[sss?]", "count", "GET", path);
}

uint64_t origin_bytes(struct origin *origin, const char *path)
{
    return command(origin, "[sss?]", "count", "bytes", path);
}

uint64_t origin_answers(struct origin *origin, int status)
{
    return command(origin, "[sin]", "count", status);
}

uint64_t origin_connections(struct origin *origin)
{
    return command(origin, "[ssn]", "count", "connections");
}

uint64_t origin_saw(struct origin *origin, const char *text)
{
    return command(origin, "[ss]", "saw", text);
}

void origin_reset(struct origin *origin)
{
    command(origin, "[s]", "reset");
}
