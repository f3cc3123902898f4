/* What the program prints. Names are escaped, so that each message is one harmless line. */
#pragma once

#include "base/error.h"

#include <limits.h>

/* Writes "larder: ..." to stderr, in place of any progress bar. Any thread. */
void say(const char *format, ...) PRINTF_LIKE(1, 2);

/* Says the cause, and returns the exit code. */
int say_error(const struct error *err);

struct shown {
    char text[2 * PATH_MAX];
};

/* A name made safe for printing. */
struct shown shown(const char *name);

/* A time by clock_wall(), as the local date and minute. */
struct shown shown_time(int64_t time);

/* Draws a bar on stderr if that is a terminal, once the work has taken a noticeable time. With a
 * total of 0 it shows only the amount. Cheap; any thread. */
void progress_show(const char *label, uint64_t done, uint64_t total);
void progress_clear(void);
