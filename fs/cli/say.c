#include "cli/say.h"

#include "base/clock.h"
#include "base/text.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>

static pthread_mutex_t terminal_lock = PTHREAD_MUTEX_INITIALIZER;
static int drawn; /* under terminal_lock: columns that the passing line takes */

static void erase(void)
{
    if (drawn)
        fprintf(stderr, "\r%*s\r", drawn, "");
    drawn = 0;
}

struct shown shown(const char *name)
{
    struct shown out;
    text_escape(out.text, sizeof out.text, name);
    return out;
}

struct shown shown_time(int64_t time)
{
    time_t seconds = time / SECOND;
    struct tm local;
    struct shown out;
    if (!localtime_r(&seconds, &local) ||
        !strftime(out.text, sizeof out.text, "%Y-%m-%d %H:%M", &local))
        return shown("?");
    return out;
}

struct shown shown_count(uint64_t count, const char *one, const char *many)
{
    struct shown out;
    snprintf(out.text, sizeof out.text, "%" PRIu64 " %s", count, count == 1 ? one : many);
    return out;
}

void say(const char *format, ...)
{
    char line[PATH_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);
    pthread_mutex_lock(&terminal_lock);
    erase();
    fprintf(stderr, "larder: %s\n", shown(line).text);
    pthread_mutex_unlock(&terminal_lock);
}

int say_error(const struct error *err)
{
    say("%s", err->text);
    return err->kind ? (int)err->kind : ERROR_OTHER;
}

void say_in_passing(const char *line)
{
    struct winsize window = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    /* A command that was sent to the background leaves the terminal to others. */
    pid_t front = tcgetpgrp(STDERR_FILENO);
    pthread_mutex_lock(&terminal_lock);
    if (line[0] && (front < 0 || front == getpgrp()))
        drawn =
            fprintf(stderr, "\r%-*.*s", drawn, (window.ws_col ? window.ws_col : 80) - 1, line) - 1;
    else
        erase();
    pthread_mutex_unlock(&terminal_lock);
}
