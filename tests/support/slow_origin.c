#include "support/slow_origin.h"

#include "support/harness.h"

#include <fnmatch.h>
#include <signal.h>
#include <stdio.h>

#define CONTROL "slow-origin"

static void drop_rule(void *path)
{
    unlink(path);
}

struct job *slow_origin_start(const char *backing, const char *point, unsigned milliseconds)
{
    need_fuse();
    make_folder(backing);
    make_folder(point);
    make_folder(CONTROL);
    struct job *origin =
        job_start(ARGS(BUILD_DIR "/tests/slow_origin", "--delay", str("%u", milliseconds),
                       "--control", CONTROL, backing, point),
                  NULL);
    await(is_mounted(scratch_path(point)) || !job_running(origin));
    if (!job_running(origin))
        fail_msg("the slow origin did not start: %s", job_wait(origin).err);
    return origin;
}

void slow_origin_stop(struct job *origin, const char *point)
{
    job_stop(origin, SIGTERM);
    await(!is_mounted(scratch_path(point)));
}

void slow_origin_rule(const char *format, ...)
{
    char rule[256];
    va_list args;
    va_start(args, format);
    vsnprintf(rule, sizeof rule, format, args);
    va_end(args);
    unlink(CONTROL "/held");
    write_text(CONTROL "/next", rule);
    assert_int_equal(rename(CONTROL "/next", CONTROL "/rule"), 0);
    defer(drop_rule, scratch_path(CONTROL "/rule"));
}

void slow_origin_no_rule(void)
{
    unlink(CONTROL "/rule");
}

void slow_origin_coarsen(void)
{
    write_text(CONTROL "/coarse", "");
}

bool slow_origin_is_holding(void)
{
    return exists(CONTROL "/held");
}

size_t slow_origin_count(const char *pattern)
{
    size_t count = 0;
    char *rest = read_text(CONTROL "/log");
    for (const char *line; (line = strsep(&rest, "\n"));)
        count += *line && fnmatch(pattern, line, FNM_EXTMATCH) == 0;
    return count;
}
