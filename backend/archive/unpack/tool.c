#include "archive/unpack/tool.h"

#include "base/cancel.h"
#include "base/io.h"
#include "base/spawn.h"

#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#define SPOOL_SMALL (16 * MIB)
#define SPOOL_PATH "/dev/fd/3"
#define USUAL_PATH "/usr/local/bin:/usr/bin:/bin"

static const struct recipe {
    const char *programs[4];
    const char *package;
    const char *arguments[8];
} recipes[] = {
    [TOOL_7Z] = {{"7zz", "7z", "7za"}, "7zip", {"7z", "x", "-t7z", "-so", "-mmt1", SPOOL_PATH}},
    [TOOL_UNAR] = {{"unar"}, "unar", {"unar", "-q", "-nr", "-o", "-", SPOOL_PATH}},
    [TOOL_ZIP] = {{"7zz", "7z", "7za"}, "7zip", {"7z", "x", "-tzip", "-so", "-mmt1", SPOOL_PATH}},
};

struct child {
    struct engine engine;
    pid_t pid;
    int output;
    int64_t patience;
    const char *program;
    char method[64];
};

static const char *variable_or(const char *name, const char *usual)
{
    const char *value = getenv(name);
    return value ? value : usual;
}

/* Relative folders are passed over: the working directory is nobody's choice here. */
static const char *find_program(const struct recipe *recipe, char path[PATH_MAX])
{
    const char *folders = variable_or("PATH", USUAL_PATH);
    for (const char *const *program = recipe->programs; *program; program++) {
        for (const char *at = folders; *at; at += strspn(at, ":")) {
            int length = (int)strcspn(at, ":");
            if (*at == '/' &&
                snprintf(path, PATH_MAX, "%.*s/%s", length, at, *program) < PATH_MAX &&
                access(path, X_OK) == 0)
                return *program;
            at += length;
        }
    }
    return NULL;
}

static int create_spool(const struct settings *settings, const struct source *archive,
                        struct error *err)
{
    bool in_memory =
        archive->size <= SPOOL_SMALL || archive->flags & SOURCE_SECRET || settings->memory;
    uint64_t limit = in_memory ? SPOOL_MEMORY_MAX : SPOOL_DISK_MAX;
    if (archive->size > limit)
        return fail_method(err,
                           "another program must decode it, from a copy of %" PRIu64
                           " MiB, which is past the limit of %" PRIu64,
                           divide_up(archive->size, MIB), limit / MIB);
    const char *folder = variable_or("TMPDIR", "/var/tmp");
    AUTO_CLOSE int fd = in_memory ? memfd_create("larder-spool", MFD_CLOEXEC)
                                  : open(folder, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    if (fd < 0)
        return fail(err, -errno, "cannot make a temporary copy in %s",
                    in_memory ? "memory" : folder);
    struct statvfs disk;
    if (!in_memory && fstatvfs(fd, &disk) == 0 &&
        !range_fits(archive->size, settings->min_free, (uint64_t)disk.f_bavail * disk.f_frsize))
        return fail(err, -ENOSPC, "cannot make a temporary copy in %s", folder);
    return take_fd(&fd);
}

static int fill_spool(int fd, struct source *archive, struct error *err)
{
    char *buffer = chunk_buffer_get();
    int result = buffer ? 0 : fail_memory(err);
    for (uint64_t at = 0; !result && at < archive->size; at += CHUNK_SIZE) {
        size_t length = min_u64(archive->size - at, CHUNK_SIZE);
        result = cancelled() ? fail_cancelled(err) : source_read(archive, buffer, length, at, err);
        int written = result ? 0 : io_write_at(fd, buffer, length, at);
        if (written)
            result = fail(err, written, "cannot write a temporary copy");
    }
    chunk_buffer_put(buffer);
    return result;
}

static int spawn(const char *path, const struct recipe *recipe, int spool, int output, pid_t *pid)
{
    static const char *const environment[] = {NULL};
    const int files[] = {SPAWN_NO_FILE, output, SPAWN_NO_FILE, spool};
    return spawn_apart(
        &(struct spawn){path, recipe->arguments, environment, files, COUNT_OF(files)}, pid);
}

static int await_output(struct child *child, struct error *err)
{
    struct pollfd output = {.fd = child->output, .events = POLLIN};
    for (int64_t start = clock_now(); poll(&output, 1, CANCEL_INTERVAL / MILLISECOND) <= 0;) {
        if (cancelled())
            return fail_cancelled(err);
        if (child->patience && clock_now() - start > child->patience)
            return fail_as(err, ERROR_OTHER, -ETIMEDOUT, "%s has made no progress within --timeout",
                           child->program);
    }
    return 0;
}

static int child_read(struct engine *engine, void *buffer, size_t length, struct error *err)
{
    struct child *child = (struct child *)engine;
    for (size_t done = 0; done < length;) {
        int result = await_output(child, err);
        if (result)
            return result;
        ssize_t got = read(child->output, (char *)buffer + done, length - done);
        if (!got)
            return fail_damaged(err, "%s could not decode it: it is damaged, or that lacks %s",
                                child->program, child->method);
        if (got < 0 && errno != EINTR)
            return fail(err, -errno, "cannot read from %s", child->program);
        done += got < 0 ? 0 : (size_t)got;
    }
    return 0;
}

static void child_close(struct engine *engine)
{
    struct child *child = (struct child *)engine;
    close(child->output);
    /* If the process that we are part of has reaped it, the number is no longer ours. */
    if (waitpid(child->pid, NULL, WNOHANG) == 0) {
        kill(-child->pid, SIGKILL);
        while (waitpid(child->pid, NULL, 0) < 0 && errno == EINTR)
            continue;
    }
    free(child);
}

int tool_engine(struct context *context, const struct tool_job *job, struct engine **out,
                struct error *err)
{
    const struct recipe *recipe = &recipes[job->tool];
    char path[PATH_MAX];
    const char *program = find_program(recipe, path);
    if (!program)
        return fail_method(err, "it uses %s: install the package %s to read it", job->method,
                           recipe->package);
    AUTO_CLOSE int spool = create_spool(&context->settings, job->archive, err);
    int result = spool < 0 ? spool : fill_spool(spool, job->archive, err);
    if (result)
        return result;
    AUTO_FREE struct child *child = malloc(sizeof *child);
    if (!child)
        return fail_memory(err);
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return fail(err, -errno, "cannot run %s", path);
    AUTO_CLOSE int output = ends[0], input = ends[1];
    *child = (struct child){
        .engine = {.read = child_read, .close = child_close},
        .patience = context->settings.timeout,
        .program = program,
    };
    child->engine.weight = job->weight + min_u64(job->archive->size, SPOOL_MEMORY_MAX);
    snprintf(child->method, sizeof child->method, "%s", job->method);
    result = spawn(path, recipe, spool, input, &child->pid);
    if (result)
        return fail(err, result, "cannot run %s", path);
    child->output = take_fd(&output);
    *out = &TAKE(child)->engine;
    return 0;
}
