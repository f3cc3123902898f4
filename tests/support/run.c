#include "support/run.h"

#include "base/io.h"
#include "support/await.h"
#include "support/scratch.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

/* A file, not a pipe: nobody has to drain it, and a daemon may keep it open. */
static int open_capture(void)
{
    int fd = memfd_create("output", MFD_CLOEXEC);
    if (fd < 0 || fcntl(fd, F_SETFL, O_APPEND) < 0)
        fail_msg("cannot capture output: %s", strerror(errno));
    return fd;
}

static char *captured(int fd, size_t *length)
{
    struct stat status;
    *length = fd >= 0 && fstat(fd, &status) == 0 ? (size_t)status.st_size : 0;
    char *text = scratch_alloc(*length);
    if (*length && io_read_at(fd, text, *length, 0) < 0)
        scratch_complain("cannot read captured output");
    return text;
}

static int open_input(const char *input)
{
    if (!input)
        return open("/dev/null", O_RDONLY | O_CLOEXEC);
    int ends[2];
    assert_in_range(strlen(input), 0, 64 * KIB);
    assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
    assert_int_equal(io_write(ends[1], input, strlen(input)), 0);
    close(ends[1]);
    return ends[0];
}

static void job_undo(void *arg)
{
    struct job *job = arg;
    if (job_running(job)) {
        kill(-job->pid, SIGTERM);
        kill(job->pid, SIGTERM);
        job_finish(job, 15 * SECOND);
    }
    close_at(&job->out);
    close_at(&job->err);
}

struct job *job_adopt(pid_t pid, const char *name)
{
    struct job *job = scratch_alloc(sizeof *job);
    *job = (struct job){.pid = pid, .name = str("%s", name), .out = -1, .err = -1};
    defer(job_undo, job);
    return job;
}

struct job *job_start(const char *const *args, const char *input)
{
    AUTO_CLOSE int in = open_input(input);
    int out = open_capture(), err = open_capture();
    bool main_thread = gettid() == getpid();
    pid_t pid = fork();
    if (pid < 0)
        fail_msg("cannot start %s: %s", args[0], strerror(errno));
    if (pid == 0) {
        setsid();
        if (main_thread)
            prctl(PR_SET_PDEATHSIG, SIGTERM);
        /* A shell ignores SIGINT in what it starts with "&", and that is inherited. */
        signal(SIGINT, SIG_DFL);
        signal(SIGPIPE, SIG_DFL);
        dup2(in, STDIN_FILENO);
        dup2(out, STDOUT_FILENO);
        dup2(err, STDERR_FILENO);
        execvp(args[0], (char *const *)args);
        dprintf(STDERR_FILENO, "cannot run %s: %s\n", args[0], strerror(errno));
        _exit(127);
    }
    struct job *job = job_adopt(pid, args[0]);
    job->out = out;
    job->err = err;
    return job;
}

bool job_running(struct job *job)
{
    int status = 0;
    pid_t found = job->ended ? 0 : waitpid(job->pid, &status, WNOHANG);
    if (found != 0) {
        job->ended = true;
        job->code = WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
    }
    return !job->ended;
}

static bool ends_within(struct job *job, int64_t limit)
{
    for (int64_t start = clock_now(); job_running(job);)
        if (!await_pause(start, limit))
            return false;
    return true;
}

bool job_finish(struct job *job, int64_t limit)
{
    if (ends_within(job, limit))
        return true;
    kill(-job->pid, SIGKILL);
    kill(job->pid, SIGKILL);
    ends_within(job, 5 * SECOND);
    return false;
}

struct result job_so_far(struct job *job)
{
    struct result result = {.code = job->code};
    size_t length;
    result.out = captured(job->out, &result.out_length);
    result.err = captured(job->err, &length);
    return result;
}

struct result job_wait(struct job *job)
{
    if (!job_finish(job, PATIENCE))
        fail_msg("%s did not end; it said: %s", job->name, job_so_far(job).err);
    return job_so_far(job);
}

struct result job_stop(struct job *job, int signal)
{
    if (job_running(job))
        kill(job->pid, signal);
    return job_wait(job);
}

struct result run_args(const char *const *args, const char *input)
{
    struct job *job = job_start(args, input);
    struct result result = job_wait(job);
    job_undo(job);
    return result;
}

struct result check_exit(const char *file, int line, struct result result, int code)
{
    if (result.code == code)
        return result;
    fprintf(stderr, "%.4000s%s", result.out, result.err);
    check_failed(file, line, "exit code %d, not %d", result.code, code);
}

static char *format_line(const char *format, va_list args)
{
    AUTO_FREE char *line = NULL;
    if (vasprintf(&line, format, args) < 0)
        abort();
    return str("%s", line);
}

static struct result run_line(const char *line)
{
    return run("bash", "-e", "-o", "pipefail", "-c", line);
}

struct result shell_try(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    const char *line = format_line(format, args);
    va_end(args);
    return run_line(line);
}

char *shell(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    const char *line = format_line(format, args);
    va_end(args);
    struct result result = run_line(line);
    if (result.code != 0)
        fprintf(stderr, "$ %s\n", line);
    return expect_exit(result, 0).out;
}

bool have_program(const char *name)
{
    return run("sh", "-c", "command -v \"$0\"", name).code == 0;
}

void need_program(const char *name)
{
    if (!have_program(name))
        cannot_run("%s is not installed", name);
}
