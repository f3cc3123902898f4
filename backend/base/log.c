#include "base/log.h"

#include "base/clock.h"
#include "base/text.h"

#include <stdarg.h>
#include <stdio.h>

#define REPEAT_PAUSE (60 * SECOND)

/* Returns whether the line is news. */
static bool remember(struct log *log, const char *line)
{
    struct log_entry entry = {.time = clock_wall(), .count = 1};
    memcpy(entry.text, line, strlen(line) + 1);
    bool news = true;
    pthread_mutex_lock(&log->lock);
    size_t at = 0;
    while (at < log->recent_count && strcmp(log->recent[at].text, line) != 0)
        at++;
    if (at < log->recent_count) {
        entry.count += log->recent[at].count;
        news = entry.time - log->recent[at].time > REPEAT_PAUSE;
    } else if (log->recent_count == LOG_RECENT_MAX) {
        at = 0;
    } else {
        log->recent_count++;
    }
    memmove(&log->recent[at], &log->recent[at + 1], (log->recent_count - at - 1) * sizeof entry);
    log->recent[log->recent_count - 1] = entry;
    pthread_mutex_unlock(&log->lock);
    return news;
}

void log_say(struct log *log, enum log_level level, const char *format, ...)
{
    if (level == LEVEL_DETAIL && !log->verbose)
        return;
    char raw[LOG_LINE_MAX], line[LOG_LINE_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof raw, format, args);
    va_end(args);
    text_escape(line, sizeof line, raw);
    if ((level == LEVEL_DETAIL || remember(log, line)) && log->write)
        log->write(log->arg, level, line);
}

size_t log_recent(struct log *log, struct log_entry out[LOG_RECENT_MAX])
{
    pthread_mutex_lock(&log->lock);
    size_t count = log->recent_count;
    memcpy(out, log->recent, count * sizeof *out);
    pthread_mutex_unlock(&log->lock);
    return count;
}
