#include "cli/say.h"

#include "base/clock.h"
#include "base/text.h"
#include "base/units.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/ioctl.h>

#define BAR_DELAY (300 * MILLISECOND)
#define BAR_INTERVAL (100 * MILLISECOND)
#define BAR_WIDTH 30

static pthread_mutex_t terminal_lock = PTHREAD_MUTEX_INITIALIZER;
static int drawn;                 /* under terminal_lock: columns that the bar takes */
static _Atomic int64_t next_draw; /* 0 before the first report */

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

static void describe(char *line, size_t size, const char *label, uint64_t done, uint64_t total)
{
    if (!total) {
        snprintf(line, size, "%s %s", label, size_text(done).text);
        return;
    }
    double share = (double)min_u64(done, total) / (double)total;
    char bar[BAR_WIDTH + 1] = {0};
    memset(bar, '-', BAR_WIDTH);
    memset(bar, '#', (size_t)(share * BAR_WIDTH));
    snprintf(line, size, "%s %3d%% [%s] %s of %s", label, (int)(share * 100), bar,
             size_text(done).text, size_text(total).text);
}

void progress_show(const char *label, uint64_t done, uint64_t total)
{
    int64_t now = clock_now(), due = next_draw;
    if (now < due ||
        !atomic_compare_exchange_strong(&next_draw, &due, now + (due ? BAR_INTERVAL : BAR_DELAY)))
        return;
    struct winsize window;
    if (!due || ioctl(STDERR_FILENO, TIOCGWINSZ, &window) != 0)
        return;
    char line[128];
    describe(line, min_u64(sizeof line, window.ws_col ? window.ws_col : 80), label, done, total);
    pthread_mutex_lock(&terminal_lock);
    drawn = fprintf(stderr, "\r%-*s", drawn, line) - 1;
    pthread_mutex_unlock(&terminal_lock);
}

void progress_clear(void)
{
    pthread_mutex_lock(&terminal_lock);
    erase();
    pthread_mutex_unlock(&terminal_lock);
}
