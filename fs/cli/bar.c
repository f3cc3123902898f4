#include "cli/bar.h"

#include "base/cancel.h"
#include "base/pool.h"
#include "base/units.h"
#include "cli/say.h"

#include <inttypes.h>
#include <stdio.h>

#define DELAY (300 * MILLISECOND)
#define INTERVAL (100 * MILLISECOND)
#define ESTIMATE_AFTER (2 * SECOND)
#define WIDTH 20

static struct {
    struct bar_reading (*read)(void *arg);
    void *arg;
    pthread_t thread;
    bool running;

    pthread_mutex_t lock; /* held while drawing */
    pthread_cond_t ended;
    bool done, hidden; /* under lock */
    int64_t since;     /* under lock: when it was started, or shown again */
} bar = {.lock = PTHREAD_MUTEX_INITIALIZER, .ended = PTHREAD_COND_INITIALIZER};

/* The first reading with the present total, from which the speed is reckoned. */
struct baseline {
    struct bar_reading reading;
    int64_t time;
};

static void estimate(char *text, size_t size, struct bar_reading now, struct baseline *base)
{
    if (now.total != base->reading.total || now.done < base->reading.done)
        *base = (struct baseline){now, clock_now()};
    int64_t spent = clock_now() - base->time;
    if (spent < ESTIMATE_AFTER || now.done == base->reading.done || now.done >= now.total)
        return;
    double seconds = (double)spent / SECOND * (double)(now.total - now.done) /
                     (double)(now.done - base->reading.done);
    if (seconds < 100)
        snprintf(text, size, ", %.0f s left", seconds + 0.5);
    else if (seconds < 100 * 60)
        snprintf(text, size, ", %.0f min left", seconds / 60);
    else
        snprintf(text, size, ", %.0f h left", seconds / 3600);
}

static void draw(struct bar_reading now, struct baseline *base)
{
    char line[128], cells[WIDTH + 1] = "", left[32] = "";
    if (now.total) {
        double share = (double)min_u64(now.done, now.total) / (double)now.total;
        memset(cells, '-', WIDTH);
        memset(cells, '#', (size_t)(share * WIDTH));
        estimate(left, sizeof left, now, base);
        snprintf(line, sizeof line, "%s %3d%% [%s] %s of %s%s", now.label, (int)(share * 100),
                 cells, size_text(now.done).text, size_text(now.total).text, left);
    } else if (now.done) {
        snprintf(line, sizeof line, "%s... %s", now.label, size_text(now.done).text);
    } else {
        snprintf(line, sizeof line, "%s... %" PRId64 " s", now.label,
                 (clock_now() - bar.since) / SECOND);
    }
    say_in_passing(line);
}

static void *keep_drawing(void *arg)
{
    (void)arg;
    struct baseline base = {0};
    pthread_mutex_lock(&bar.lock);
    while (!bar.done) {
        if (wait_until(&bar.ended, &bar.lock, clock_now() + INTERVAL))
            continue;
        pthread_mutex_unlock(&bar.lock);
        struct bar_reading reading = bar.read(bar.arg);
        pthread_mutex_lock(&bar.lock);
        if (!bar.done && !bar.hidden && clock_now() - bar.since >= DELAY)
            draw(reading, &base);
    }
    pthread_mutex_unlock(&bar.lock);
    say_in_passing("");
    return NULL;
}

void bar_start(struct bar_reading (*read)(void *arg), void *arg)
{
    bar.read = read;
    bar.arg = arg;
    bar.done = false;
    bar.since = clock_now();
    bar.running =
        isatty(STDERR_FILENO) && thread_start(&bar.thread, "larder-bar", keep_drawing, NULL) == 0;
}

static struct bar_reading read_label(void *label)
{
    return (struct bar_reading){.label = label};
}

void bar_start_clock(const char *label)
{
    bar_start(read_label, (char *)label);
}

void bar_hide(bool hidden)
{
    pthread_mutex_lock(&bar.lock);
    bar.hidden = hidden;
    bar.since = clock_now();
    say_in_passing("");
    pthread_mutex_unlock(&bar.lock);
}

void bar_stop(void)
{
    pthread_mutex_lock(&bar.lock);
    bar.done = true;
    pthread_cond_signal(&bar.ended);
    pthread_mutex_unlock(&bar.lock);
    if (bar.running)
        pthread_join(bar.thread, NULL);
    bar.running = false;
}
