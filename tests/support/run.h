/* Running programs. Each has no terminal, has its output captured, and is killed when the test
 * ends or if it outlasts PATIENCE while being waited for. */
#pragma once

#include "support/check.h"

#include <sys/types.h>

#define LARDER BUILD_DIR "/larder"
#define EXIT_SANITIZER 66

#define ARGS(...) ((const char *const[]){__VA_ARGS__, NULL})

struct result {
    int code;        /* the exit code, or 128 plus the signal */
    char *out, *err; /* freed when the test ends */
    size_t out_length;
};

#define run(...) run_args(ARGS(__VA_ARGS__), NULL)
#define run_ok(...) output_of(expect_exit(run(__VA_ARGS__), 0))
#define run_larder(...) run(LARDER, __VA_ARGS__)

/* `input`, of at most 64 KiB, comes through a pipe. With NULL, stdin is /dev/null. */
struct result run_args(const char *const *args, const char *input);

/* A line for `bash -e -o pipefail`. shell() expects success, and returns the output. */
char *shell(const char *format, ...) PRINTF_LIKE(1, 2);
struct result shell_try(const char *format, ...) PRINTF_LIKE(1, 2);

/* A shell command that caps time and memory. Sanitizers reserve far more address space than any
 * useful cap. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define CAPS "ulimit -t 30"
#else
#define CAPS "ulimit -t 5 -d 400000"
#endif

/* Shows what the program said if its exit code is another. Returns `result`. */
#define expect_exit(result, code) check_exit(__FILE__, __LINE__, result, code)
struct result check_exit(const char *file, int line, struct result result, int code);

bool have_program(const char *name);

/* cannot_run() unless it is on PATH. */
void need_program(const char *name);

/* A program that runs beside the test. */
struct job {
    pid_t pid;
    const char *name;
    int out, err; /* -1 if not captured */
    bool ended;
    int code; /* once ended */
};

struct job *job_start(const char *const *args, const char *input);

/* Takes charge of a daemon that has become our child. */
struct job *job_adopt(pid_t pid, const char *name);

bool job_running(struct job *job);
struct result job_so_far(struct job *job);
struct result job_wait(struct job *job);

/* Signals it and waits. */
struct result job_stop(struct job *job, int signal);

/* Never asserts: waits up to `limit`, else kills it and returns false. */
bool job_finish(struct job *job, int64_t limit);

static inline char *output_of(struct result result)
{
    return result.out;
}
