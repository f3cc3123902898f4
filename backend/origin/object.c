#include "origin/object.h"

#include "base/sweep.h"
#include "origin/download.h"

#define CURSOR_WEIGHT (256 * KIB)

struct object {
    struct source source;
    struct target target;
    struct sweep sweep;
    atomic_bool streamed; /* fills go through the sweep */

    /* All under target.lock. */
    pthread_cond_t answered;
    bool scouting;         /* a first fill is finding out whether ranges are served */
    struct download spare; /* its response, until a cursor takes it */
    struct bytes sums;     /* loaded by the first fill, and constant from then on */
};

static int load_sums(struct object *object, struct error *err)
{
    struct target *target = &object->target;
    pthread_mutex_lock(&target->lock);
    bool needed = target->version.by_sums && !object->sums.length;
    pthread_mutex_unlock(&target->lock);
    if (!needed)
        return 0;
    AUTO_BYTES struct bytes sums = {0};
    int result = sums_load(&target->remote->sums, target->remote->client.context->keeper,
                           object->source.key, &target->version, &sums, err);
    pthread_mutex_lock(&target->lock);
    if (!result && !object->sums.length) {
        object->sums = sums;
        sums = (struct bytes){0};
    }
    pthread_mutex_unlock(&target->lock);
    return result;
}

static int deliver(struct download *download, uint64_t index, struct sink *sink, struct error *err)
{
    struct target *target = download->target;
    struct object *object = CONTAINER_OF(target, struct object, target);
    struct chunk_data chunk = {
        .index = index,
        .buffer = chunk_buffer_get(),
        .length = min_u64(CHUNK_SIZE, target->size - index * CHUNK_SIZE),
    };
    int result = chunk.buffer
                     ? download_read(download, chunk.buffer, chunk.length, index * CHUNK_SIZE, err)
                     : fail_memory(err);
    bool by_sums = target->version.by_sums;
    if (!result && by_sums && !sums_match(&object->sums, index, chunk.buffer, chunk.length))
        result = fail_changed(err);
    /* Or a 304 could confirm, for ever, a version that can no longer be read. */
    if (result == -ESTALE && by_sums)
        target->remote->weak_tags_lie = true;
    if (!result && sink->wants(sink, index))
        sink->put(sink, &chunk);
    chunk_data_clear(&chunk);
    return result;
}

static struct download take_spare(struct object *object)
{
    pthread_mutex_lock(&object->target.lock);
    struct download spare = object->spare;
    object->spare.transfer = NULL;
    pthread_mutex_unlock(&object->target.lock);
    spare.target = &object->target;
    spare.end = object->target.size;
    return spare;
}

static uint64_t cursor_restart(void *owner, uint64_t index)
{
    (void)owner;
    (void)index;
    return 0;
}

static int cursor_open(void *owner, uint64_t *start, void **cursor, struct error *err)
{
    struct download *download = malloc(sizeof *download);
    if (!download)
        return fail_memory(err);
    *download = take_spare(owner);
    *start = 0;
    *cursor = download;
    return 0;
}

static int cursor_step(void *cursor, uint64_t index, struct sink *sink, struct error *err)
{
    return deliver(cursor, index, sink, err);
}

static size_t cursor_weight(void *cursor)
{
    const struct download *download = cursor;
    return download->transfer ? CURSOR_WEIGHT : SWEEP_SPENT;
}

static void cursor_close(void *cursor)
{
    download_close(cursor);
    free(cursor);
}

static const struct sweep_ops cursor_ops = {
    .restart = cursor_restart,
    .open = cursor_open,
    .step = cursor_step,
    .weight = cursor_weight,
    .close = cursor_close,
};

/* Until the server has served a range, only one fill asks: each might be sent the whole file. */
static int await_turn(struct object *object, bool *scout, struct error *err)
{
    struct target *target = &object->target;
    struct patience patience = client_patience(&target->remote->client);
    int result = 0;
    pthread_mutex_lock(&target->lock);
    while (object->scouting && !result) {
        wait_until(&object->answered, &target->lock, clock_now() + CANCEL_INTERVAL);
        result = patience_check(&patience, err);
    }
    *scout = !result && !object->streamed && !target->remote->serves_ranges;
    if (*scout)
        object->scouting = true;
    pthread_mutex_unlock(&target->lock);
    return result;
}

/* Leaves the download with a response for the range, unless the object is to be streamed.
 * Sets *offered if it left the whole file for a cursor to take. */
static int ask_for_range(struct object *object, struct download *download, uint64_t offset,
                         bool *offered, struct error *err)
{
    struct target *target = &object->target;
    bool scout = false;
    int result = await_turn(object, &scout, err);
    if (result || (!scout && object->streamed))
        return result;
    result = download_start(download, offset, err);
    pthread_mutex_lock(&target->lock);
    if (!result)
        target->remote->serves_ranges = !download->whole;
    *offered = !result && download->whole && !object->streamed;
    if (*offered) {
        object->spare = *download;
        download->transfer = NULL;
        object->streamed = true;
    }
    if (scout) {
        object->scouting = false;
        pthread_cond_broadcast(&object->answered);
    }
    pthread_mutex_unlock(&target->lock);
    if (download->whole)
        download_close(download);
    return result;
}

static int object_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    struct object *object = CONTAINER_OF(source, struct object, source);
    __attribute__((cleanup(download_close))) struct download download = {
        .target = &object->target,
        .end = min_u64(source->size, (index + 1) * CHUNK_SIZE),
    };
    bool offered = false;
    int result = load_sums(object, err);
    if (!result && source->size > CHUNK_SIZE)
        result = ask_for_range(object, &download, index * CHUNK_SIZE, &offered, err);
    if (result)
        return result;
    if (download.transfer || !object->streamed)
        return deliver(&download, index, sink, err);
    result = sweep_fill(&object->sweep, index, sink, err);
    if (offered)
        download = take_spare(object);
    return result;
}

static void object_destroy(struct source *source)
{
    struct object *object = CONTAINER_OF(source, struct object, source);
    sweep_destroy(&object->sweep);
    bytes_free(&object->sums);
    pthread_cond_destroy(&object->answered);
    pthread_mutex_destroy(&object->target.lock);
    free(object->target.shortcut);
    free(object->target.path);
    free(object);
}

static const struct source_ops object_ops = {.fill = object_fill, .destroy = object_destroy};

int object_open(struct tree *tree, const char *path, const struct item *item, struct source **out,
                struct error *err)
{
    struct version version;
    if (!version_parse(item->version, &version))
        return fail_as(err, ERROR_SOURCE, -ESTALE, "its version is not known");
    AUTO_FREE struct object *object = calloc(1, sizeof *object);
    AUTO_FREE char *key = tree_key(tree, path, item->version);
    AUTO_FREE char *path_copy = strdup(path);
    if (!object || !key || !path_copy)
        return fail_memory(err);
    struct target *target = &object->target;
    target->remote = CONTAINER_OF(tree, struct remote, tree);
    target->path = TAKE(path_copy);
    target->size = item->size;
    target->version = version;
    target->keep_encoding = version.keep_encoding;
    pthread_mutex_init(&target->lock, NULL);
    pthread_cond_init(&object->answered, NULL);
    sweep_init(&object->sweep, &cursor_ops, object);
    source_init(&object->source, &object_ops, TAKE(key), item->size, sums_source_flags(&version));
    *out = &TAKE(object)->source;
    return 0;
}
