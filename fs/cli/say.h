/* What the program prints. Names are escaped, so that each message is one harmless line. */
#pragma once

#include "base/error.h"

#include <limits.h>

/* Writes "larder: ..." to stderr, in place of any passing line. Any thread. */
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

/* "1 file", "2 files". */
struct shown shown_count(uint64_t count, const char *one, const char *many);

/* Shows a line of ASCII on stderr, a terminal, until the next one replaces it; "" erases it. */
void say_in_passing(const char *line);
