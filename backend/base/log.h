/* Messages. The backend never prints: it passes each line, escaped, to the owner's callback, and
 * remembers the latest problems for `larder status`. Any thread. */
#pragma once

#include "base/error.h"

#include <pthread.h>

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_DETAIL, /* only with -v */
};

#define LOG_RECENT_MAX 16
#define LOG_LINE_MAX 1024

struct log_entry {
    int64_t time;   /* by clock_wall(), of the latest repeat */
    uint64_t count; /* how often it was said */
    char text[LOG_LINE_MAX];
};

struct log {
    /* Set before other threads exist. May be called from several at once. */
    void (*write)(void *arg, enum log_level level, const char *line);
    void *arg;
    bool verbose;

    pthread_mutex_t lock;
    struct log_entry recent[LOG_RECENT_MAX]; /* under lock; oldest first */
    size_t recent_count;                     /* under lock */
};

/* A problem that repeats within a minute is counted, and not written again. */
void log_say(struct log *log, enum log_level level, const char *format, ...) PRINTF_LIKE(3, 4);

/* Copies the latest errors and warnings, oldest first, and returns how many. */
size_t log_recent(struct log *log, struct log_entry out[LOG_RECENT_MAX]);
