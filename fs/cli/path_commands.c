/* The commands that act on paths inside a mount. Each path is tried, and the first failure gives
 * the exit code. Ctrl-C needs no handler: the kernel interrupts the request of a dying caller. */
#include "cli/commands.h"

#include "base/cancel.h"
#include "base/units.h"
#include "cli/client.h"
#include "cli/say.h"

#include <inttypes.h>
#include <stdio.h>

/* Draws the bar while the main thread waits in its request. */
struct onlooker {
    int fd;
    uint64_t ticket;
    pthread_mutex_t lock;
    pthread_cond_t ended;
    bool done; /* under lock */
};

static bool await_end(struct onlooker *onlooker)
{
    pthread_mutex_lock(&onlooker->lock);
    if (!onlooker->done)
        wait_until(&onlooker->ended, &onlooker->lock, clock_now() + 110 * MILLISECOND);
    bool done = onlooker->done;
    pthread_mutex_unlock(&onlooker->lock);
    return done;
}

static void *look_on(void *arg)
{
    struct onlooker *onlooker = arg;
    while (!await_end(onlooker)) {
        json_auto_t *progress = NULL;
        if (client_ask(onlooker->fd, "", CONTROL_PROGRESS, onlooker->ticket, &progress, NULL) < 0)
            break;
        uint64_t total = json_count_at(progress, "bytes");
        if (json_is_true(json_object_get(progress, "counted")))
            progress_show("Warming", json_count_at(progress, "bytes_done"), total);
        else
            progress_show("Counting", total, 0);
    }
    progress_clear();
    return NULL;
}

static int warm(const struct options *options, int fd, const char *path, struct error *err)
{
    struct onlooker onlooker = {
        .fd = fd,
        .ticket = (uint64_t)getpid() << 32 ^ (uint64_t)clock_now(),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .ended = PTHREAD_COND_INITIALIZER,
    };
    pthread_t thread;
    bool watched =
        isatty(STDERR_FILENO) && thread_start(&thread, "larder-bar", look_on, &onlooker) == 0;
    json_auto_t *reply = NULL;
    int result = client_ask(fd, path, options->pin ? CONTROL_PIN : CONTROL_WARM, onlooker.ticket,
                            &reply, err);
    pthread_mutex_lock(&onlooker.lock);
    onlooker.done = true;
    pthread_cond_signal(&onlooker.ended);
    pthread_mutex_unlock(&onlooker.lock);
    if (watched)
        pthread_join(thread, NULL);
    uint64_t files = json_count_at(reply, "files");
    if (result == 0)
        printf("%s %s: %" PRIu64 " file%s, %s\n", options->pin ? "Pinned" : "Warmed",
               shown(path).text, files, files == 1 ? "" : "s",
               size_text(json_count_at(reply, "bytes")).text);
    return result;
}

static int forget(const struct options *options, int fd, const char *path, struct error *err)
{
    (void)options;
    return client_ask(fd, path, CONTROL_FORGET, 0, NULL, err);
}

static int for_each_path(const struct options *options, __typeof__(forget) *act)
{
    int code = 0;
    for (size_t i = 0; i < options->operands.count; i++) {
        const char *path = options->operands.items[i];
        struct error err;
        AUTO_CLOSE int fd = client_open(path, &err);
        if (fd < 0 || act(options, fd, path, &err) < 0) {
            int failure = say_error(&err);
            code = code ? code : failure;
        }
    }
    return code;
}

int command_warm(struct options *options)
{
    return for_each_path(options, warm);
}

int command_forget(struct options *options)
{
    return for_each_path(options, forget);
}
