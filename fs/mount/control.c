#include "mount/control.h"

#include "base/text.h"
#include "cache/cache.h"
#include "mount/control_json.h"
#include "mount/control_protocol.h"
#include "view/statistics.h"
#include "view/warm.h"

/* Each takes a thread of the mount, and helpers of its own. */
#define WARMINGS_MAX 8

struct warming {
    uint64_t ticket;
    struct warm_progress progress;
};

struct control {
    struct view *view;
    char *mountpoint;
    struct control_writer writer; /* zeroed on a read-only mount */
    uid_t owner;

    pthread_mutex_t lock;
    struct warming *warmings[WARMINGS_MAX]; /* under lock; each lives on its request's stack */
};

struct control *control_create(struct view *view, const char *mountpoint,
                               const struct control_writer *writer)
{
    AUTO_FREE struct control *control = calloc(1, sizeof *control);
    if (!control || !(control->mountpoint = strdup(mountpoint)))
        return NULL;
    control->view = view;
    control->owner = getuid();
    if (writer)
        control->writer = *writer;
    pthread_mutex_init(&control->lock, NULL);
    json_object_seed(0); /* its lazy seeding is not for several threads */
    return TAKE(control);
}

void control_destroy(struct control *control)
{
    if (!control)
        return;
    pthread_mutex_destroy(&control->lock);
    free(control->mountpoint);
    free(control);
}

static json_t *recent_errors(struct log *log)
{
    AUTO_FREE struct log_entry *recent = calloc(LOG_RECENT_MAX, sizeof *recent);
    json_t *list = recent ? json_array() : NULL;
    size_t count = list ? log_recent(log, recent) : 0;
    for (size_t i = 0; i < count; i++)
        json_array_append_new(
            list, json_pack("{sI sI so}", "time", (json_int_t)(recent[i].time / SECOND), "count",
                            (json_int_t)recent[i].count, "message", json_name(recent[i].text)));
    return list;
}

static json_t *status(struct control *control)
{
    struct context *context = view_context(control->view);
    const struct settings *settings = &context->settings;
    const struct control_writer *writer = &control->writer;
    const struct {
        const char *key;
        uint64_t value;
    } numbers[] = {
        {"pid", (uint64_t)getpid()},
        {"pid_namespace", pid_namespace()},
        {"dirty_files", writer->dirty_files ? writer->dirty_files(writer->arg) : 0},
        {"dirty_bytes", writer->dirty_bytes ? writer->dirty_bytes(writer->arg) : 0},
    };
    json_t *reply = json_pack("{so so ss sb so}", "mountpoint", json_name(control->mountpoint),
                              "source", json_name(view_tree(control->view)->location), "state",
                              "mounted", "rw", settings->rw, "cache_dir",
                              settings->memory ? json_null() : json_name(settings->cache_dir));
    int failed = 0;
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        failed |= json_object_set_new(reply, numbers[i].key, json_count(numbers[i].value));
    for (size_t i = 0; statistic_name(i); i++)
        failed |= json_object_set_new(reply, statistic_name(i),
                                      json_count(statistic_value(control->view, i)));
    failed |= json_object_set_new(reply, "recent_errors", recent_errors(&context->log));
    if (failed)
        json_decref(reply);
    return failed ? NULL : reply;
}

static json_t *outcome(int result, const struct error *err)
{
    if (result < 0)
        return json_pack("{so si}", "error", json_name(err->text), "kind", (int)err->kind);
    return json_object();
}

static json_t *flush(struct control *control)
{
    struct error err;
    int result = control->writer.flush ? control->writer.flush(control->writer.arg, &err) : 0;
    cache_flush(view_cache(control->view));
    return outcome(result, &err);
}

/* Puts `now` in the first place that holds `before`. */
static bool swap_warming(struct control *control, struct warming *before, struct warming *now)
{
    pthread_mutex_lock(&control->lock);
    size_t at = 0;
    while (at < WARMINGS_MAX && control->warmings[at] != before)
        at++;
    if (at < WARMINGS_MAX)
        control->warmings[at] = now;
    pthread_mutex_unlock(&control->lock);
    return at < WARMINGS_MAX;
}

static json_t *warm(struct control *control, uint64_t id, enum tending how, uint64_t ticket)
{
    struct warming warming = {.ticket = ticket};
    struct error err;
    if (!swap_warming(control, NULL, &warming))
        return outcome(fail_as(&err, ERROR_OTHER, -EBUSY,
                               "%d others are warming this mount: give one command all the paths",
                               WARMINGS_MAX),
                       &err);
    int result = id ? warm_node(control->view, id, how, &warming.progress, &err) : 0;
    swap_warming(control, &warming, NULL);
    if (result < 0)
        return outcome(result, &err);
    return json_pack("{so so sb}", "files", json_count(warming.progress.files_done), "bytes",
                     json_count(warming.progress.bytes_done), "in_place",
                     warming.progress.in_place);
}

static json_t *progress(struct control *control, uint64_t ticket)
{
    bool counted = false;
    uint64_t bytes = 0, done = 0;
    pthread_mutex_lock(&control->lock);
    for (size_t i = 0; i < WARMINGS_MAX; i++) {
        struct warming *warming = control->warmings[i];
        if (warming && warming->ticket == ticket) {
            counted = warming->progress.counted;
            bytes = warming->progress.bytes;
            done = warming->progress.bytes_done;
        }
    }
    pthread_mutex_unlock(&control->lock);
    return json_pack("{sb so so}", "counted", counted, "bytes", json_count(bytes), "bytes_done",
                     json_count(done));
}

static json_t *answer(struct control *control, uint64_t id, enum control_command command,
                      uint64_t ticket)
{
    struct error err;
    switch (command) {
    case CONTROL_WARM:
        return warm(control, id, TEND_WARM, ticket);
    case CONTROL_PIN:
        return warm(control, id, TEND_PIN, ticket);
    case CONTROL_PROGRESS:
        return progress(control, ticket);
    default:
        return outcome(id ? view_forget(control->view, id, &err) : 0, &err);
    }
}

/* The oldest errors give way if the reply is too long. */
static int encode(json_t *reply, struct bytes *out)
{
    for (;;) {
        AUTO_FREE char *text = json_dumps(reply, JSON_COMPACT);
        if (!text)
            return -ENOMEM;
        if (strlen(text) < sizeof(union control_message)) {
            bytes_add(out, text, strlen(text) + 1);
            return out->failed ? -ENOMEM : 0;
        }
        if (json_array_remove(json_object_get(reply, "recent_errors"), 0) != 0)
            return -EOVERFLOW;
    }
}

int control_handle(struct control *control, uint64_t id, uid_t caller, unsigned command,
                   const void *in, size_t in_length, struct bytes *out)
{
    enum control_command known = 0;
    while (known < CONTROL_COMMANDS && CONTROL_IOCTL(known) != command)
        known++;
    uint64_t ticket;
    if (known == CONTROL_COMMANDS || in_length < sizeof ticket)
        return -ENOTTY;
    if (caller != control->owner)
        return -EPERM;
    memcpy(&ticket, in, sizeof ticket);
    json_auto_t *reply = answer(control, id, known, ticket);
    return reply ? encode(reply, out) : -ENOMEM;
}

bool control_is_query(const char *name)
{
    return name && text_starts_with(name, CONTROL_QUERY);
}

int control_query(struct control *control, uid_t caller, const char *name, struct bytes *out)
{
    bool asks_status = strcmp(name, CONTROL_STATUS) == 0;
    if (!asks_status && strcmp(name, CONTROL_FLUSH) != 0)
        return -ENODATA;
    if (caller != control->owner)
        return -EPERM;
    json_auto_t *reply = asks_status ? status(control) : flush(control);
    return reply ? encode(reply, out) : -ENOMEM;
}
