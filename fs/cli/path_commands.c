/* The commands that act on paths inside a mount. Each path is tried, and the first failure gives
 * the exit code. Ctrl-C needs no handler: the kernel interrupts the request of a dying caller. */
#include "cli/commands.h"

#include "base/clock.h"
#include "base/units.h"
#include "cli/bar.h"
#include "cli/client.h"
#include "cli/say.h"

#include <stdio.h>

struct warming {
    int fd;
    uint64_t ticket;
};

static struct bar_reading read_progress(void *arg)
{
    const struct warming *warming = arg;
    json_auto_t *progress = NULL;
    client_ask(warming->fd, "", CONTROL_PROGRESS, warming->ticket, &progress, NULL);
    uint64_t total = json_count_at(progress, "bytes");
    if (json_is_true(json_object_get(progress, "counted")))
        return (struct bar_reading){"Warming", json_count_at(progress, "bytes_done"), total};
    return (struct bar_reading){"Counting", total, 0};
}

static int warm(const struct options *options, int fd, const char *path, struct error *err)
{
    struct warming warming = {fd, (uint64_t)getpid() << 32 ^ (uint64_t)clock_now()};
    json_auto_t *reply = NULL;
    bar_start(read_progress, &warming);
    int result = client_ask(fd, path, options->pin ? CONTROL_PIN : CONTROL_WARM, warming.ticket,
                            &reply, err);
    bar_stop();
    if (result < 0)
        return result;
    printf("%s %s: %s, %s%s\n", options->pin ? "Pinned" : "Warmed", shown(path).text,
           shown_count(json_count_at(reply, "files"), "file", "files").text,
           size_text(json_count_at(reply, "bytes")).text,
           json_is_true(json_object_get(reply, "in_place"))
               ? " (what is read in place from a local disk is not copied)"
               : "");
    return 0;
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
