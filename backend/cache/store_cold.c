/* Only worker threads touch the shelf, so a reader can always walk away from it. Once it has
 * failed or stalled, reads pass it by for a while; writes go on as far as their queue allows. */
#include "cache/store.h"

#include "base/cancel.h"

#define READERS 16
#define READ_QUEUE 64
/* An id always takes the same lane, which keeps its writes and removals in order. */
#define LANES 8
#define LANE_QUEUE 1024
#define QUEUED_MEMORY_MAX (16 * MIB)
#define QUEUED_MAPPED_MAX (4 * GIB)
#define RECORD_MAX (2 * GIB)

/* A wait ends when the shelf has finished nothing for PATIENCE, and after WAIT_MAX in any case. */
#define PATIENCE (3 * SECOND)
#define WAIT_MAX (15 * SECOND)
#define FAILURES_TO_TRIP 3
#define PAUSE (30 * SECOND)
#define DRAIN_TIME (10 * SECOND)
#define STOP_TIME (500 * MILLISECOND)

#define SHUNNED_KEYS 1024
#define SHUNNED_LOCATIONS 256

/* How one direction of traffic has fared. */
struct health {
    int64_t last_success, paused_until; /* by clock_now() */
    unsigned failures;                  /* in a row */
};

struct cold_store {
    struct store store;
    struct shelf *shelf;
    struct pool *readers, *lanes[LANES];
    uint64_t mapped_max;

    pthread_mutex_t lock; /* covers all below, and every errand's result */
    pthread_cond_t progress;
    struct context *context; /* NULL once workers have been left behind */
    struct health reads, writes;
    uint64_t queued_memory, queued_mapped;
    /* What was forgotten is not read again, by this mount. */
    uint64_t shunned_keys[SHUNNED_KEYS];
    size_t keys_shunned;
    char *shunned_locations[SHUNNED_LOCATIONS];
    size_t locations_shunned;
    bool all_shunned;
};

struct errand {
    struct cold_store *cold;
    struct entry_id id;
    struct entry *entry; /* to write */
    struct bytes file;   /* that was read */
    bool done;
    atomic_bool abandoned;
    struct cancel outer;
};

static struct cold_store *cold_of(struct store *store)
{
    return CONTAINER_OF(store, struct cold_store, store);
}

static struct errand *errand_create(struct cold_store *cold, struct entry_id id)
{
    struct errand *errand = calloc(1, sizeof *errand);
    if (errand) {
        errand->cold = cold;
        errand->id = id;
    }
    return errand;
}

static void errand_destroy(struct errand *errand)
{
    entry_unref(&errand->entry);
    bytes_free(&errand->file);
    free(errand);
}

/* The next four are called with the lock held. */

static bool is_paused(const struct health *health)
{
    return clock_now() < health->paused_until;
}

static void trip(struct cold_store *cold, struct health *health, const char *cause)
{
    if (cold->context && !is_paused(health))
        log_say(&cold->context->log, LEVEL_WARNING, "cannot %s the cold tier: %s",
                health == &cold->reads ? "read from" : "write to", cause);
    health->paused_until = clock_now() + PAUSE;
}

static void record_outcome(struct cold_store *cold, struct health *health, int result,
                           const struct error *err)
{
    if (!result) {
        health->last_success = clock_now();
        health->failures = 0;
    } else if (result != -EINTR && result != -ENOMEM) {
        if (cold->context && health == &cold->writes)
            log_say(&cold->context->log, LEVEL_DETAIL, "cold tier: %s", err->text);
        if (++health->failures >= FAILURES_TO_TRIP || health == &cold->writes)
            trip(cold, health, err->text);
    }
    pthread_cond_broadcast(&cold->progress);
}

/* False once a wait that began at `start` should be given up. */
static bool await_progress(struct cold_store *cold, struct health *health, int64_t start)
{
    int64_t now = clock_now();
    int64_t last = health->last_success > start ? health->last_success : start;
    if (now - last >= PATIENCE || now - start >= WAIT_MAX)
        trip(cold, health, "it is too slow");
    return !is_paused(health) && cancel_wait(&cold->progress, &cold->lock, NULL) == 0;
}

static bool is_abandoned(void *arg)
{
    struct errand *errand = arg;
    return errand->abandoned || (errand->outer.asked && errand->outer.asked(errand->outer.arg));
}

static void run_read(void *arg)
{
    struct errand *errand = arg;
    struct cold_store *cold = errand->cold;
    size_t limit = errand->id.index == INDEX_RECORD ? RECORD_MAX : 2 * CHUNK_SIZE;
    struct error err;
    errand->outer = cancel_watch((struct cancel){is_abandoned, errand});
    int result = cancelled() ? fail_cancelled(&err)
                             : cold->shelf->get(cold->shelf, object_name(errand->id).text, limit,
                                                &errand->file, &err);
    cancel_watch(errand->outer);
    if (result)
        bytes_free(&errand->file);
    pthread_mutex_lock(&cold->lock);
    record_outcome(cold, &cold->reads, result == -ENOENT || result == -EFBIG ? 0 : result, &err);
    errand->done = true;
    bool abandoned = errand->abandoned;
    pthread_mutex_unlock(&cold->lock);
    if (abandoned)
        errand_destroy(errand);
}

static bool is_shunned(const struct cold_store *cold, const struct entry_name *name)
{
    for (size_t i = 0; i < min_u64(cold->keys_shunned, SHUNNED_KEYS); i++)
        if (cold->shunned_keys[i] == name->id.key_hash)
            return true;
    for (size_t i = 0; i < cold->locations_shunned; i++)
        if (key_is_under(name->key, cold->shunned_locations[i]))
            return true;
    return cold->all_shunned;
}

static struct entry *cold_get(struct store *store, const struct entry_name *name)
{
    struct cold_store *cold = cold_of(store);
    struct errand *errand = errand_create(cold, name->id);
    if (!errand)
        return NULL;
    int64_t start = clock_now();
    pthread_mutex_lock(&cold->lock);
    bool sent = false;
    if (!is_paused(&cold->reads) && !is_shunned(cold, name)) {
        do
            sent = sent || pool_submit(cold->readers, run_read, errand);
        while (!errand->done && await_progress(cold, &cold->reads, start));
    }
    bool abandoned = sent && !errand->done;
    errand->abandoned = abandoned;
    pthread_mutex_unlock(&cold->lock);
    if (abandoned)
        return NULL;
    struct entry *entry = errand->file.length ? entry_from_file(name, &errand->file) : NULL;
    if (entry)
        counters_add(&cold->context->counters, COUNT_COLD_HITS, 1);
    else if (errand->file.length)
        log_say(&cold->context->log, LEVEL_WARNING, "an entry in the cold tier is damaged");
    errand_destroy(errand);
    return entry;
}

static uint64_t *queue_of(struct cold_store *cold, const struct entry *entry)
{
    return entry->backing == BACKING_MAPPING ? &cold->queued_mapped : &cold->queued_memory;
}

/* 1 if it was written, 0 if there was nothing sound to write, or a negative errno. */
static int upload(struct cold_store *cold, struct entry *entry, struct error *err)
{
    AUTO_ENTRY struct entry *copy = entry_in_memory(entry);
    if (!copy)
        return 0;
    AUTO_BYTES struct bytes head = {0};
    struct iovec parts[] = {{0}, {(void *)copy->data, copy->length}};
    if (layout_encode(&copy->name, &parts[1], 1, &head) != 0)
        return 0;
    parts[0] = (struct iovec){head.data, head.length};
    int result =
        cold->shelf->put(cold->shelf, object_name(copy->name.id).text, parts, COUNT_OF(parts), err);
    return result < 0 ? result : 1;
}

static void run_write(void *arg)
{
    struct errand *errand = arg;
    struct cold_store *cold = errand->cold;
    struct error err;
    pthread_mutex_lock(&cold->lock);
    bool hopeless = cold->writes.failures >= FAILURES_TO_TRIP && is_paused(&cold->writes);
    pthread_mutex_unlock(&cold->lock);
    int result;
    if (hopeless || cancelled())
        result = fail_cancelled(&err);
    else if (errand->entry)
        result = upload(cold, errand->entry, &err);
    else
        result = cold->shelf->remove(cold->shelf, object_name(errand->id).text, &err);
    pthread_mutex_lock(&cold->lock);
    if (errand->entry)
        *queue_of(cold, errand->entry) -= errand->entry->length;
    if (result > 0) {
        cold->writes.paused_until = 0;
        if (cold->context)
            counters_add(&cold->context->counters, COUNT_COLD_WRITES, 1);
    }
    record_outcome(cold, &cold->writes, result < 0 ? result : 0, &err);
    pthread_mutex_unlock(&cold->lock);
    errand_destroy(errand);
}

static bool try_queue(struct cold_store *cold, struct errand *errand)
{
    const struct entry *entry = errand->entry;
    uint64_t *queued = entry ? queue_of(cold, entry) : NULL;
    uint64_t limit = queued == &cold->queued_mapped ? cold->mapped_max : QUEUED_MEMORY_MAX;
    if ((queued && *queued >= limit) ||
        !pool_submit(cold->lanes[id_hash(errand->id) % LANES], run_write, errand))
        return false;
    if (queued)
        *queued += entry->length;
    return true;
}

/* Writes the entry, or without one removes the id. Waits for room while the shelf keeps up. */
static int queue_write(struct cold_store *cold, struct entry_id id, struct entry *entry)
{
    struct errand *errand = errand_create(cold, id);
    if (!errand)
        return -ENOMEM;
    errand->entry = entry ? entry_ref(entry) : NULL;
    int64_t start = clock_now();
    bool queued;
    pthread_mutex_lock(&cold->lock);
    while (!(queued = try_queue(cold, errand)) && await_progress(cold, &cold->writes, start))
        continue;
    pthread_mutex_unlock(&cold->lock);
    if (!queued)
        errand_destroy(errand);
    return queued ? 0 : -EBUSY;
}

static int cold_put(struct store *store, const struct draft *draft, struct entry **kept)
{
    *kept = NULL;
    return queue_write(cold_of(store), draft->name.id, draft->entry);
}

/* The removal takes a while, and may fail, so one that is for good also shuns the key. */
static void cold_remove(struct store *store, struct entry_id id, enum removal how)
{
    struct cold_store *cold = cold_of(store);
    pthread_mutex_lock(&cold->lock);
    if (how == REMOVE_FOR_GOOD &&
        cold->shunned_keys[(cold->keys_shunned - 1) % SHUNNED_KEYS] != id.key_hash)
        cold->shunned_keys[cold->keys_shunned++ % SHUNNED_KEYS] = id.key_hash;
    pthread_mutex_unlock(&cold->lock);
    queue_write(cold, id, NULL);
}

static int cold_forget(struct store *store, const char *location, struct error *err)
{
    (void)err;
    struct cold_store *cold = cold_of(store);
    pthread_mutex_lock(&cold->lock);
    if (!is_shunned(cold, &(struct entry_name){.key = location})) {
        char *copy = cold->locations_shunned < SHUNNED_LOCATIONS ? strdup(location) : NULL;
        if (copy)
            cold->shunned_locations[cold->locations_shunned++] = copy;
        else
            cold->all_shunned = true;
    }
    pthread_mutex_unlock(&cold->lock);
    return 0;
}

/* Whether every worker has ended its errands. */
static bool stop_workers(struct cold_store *cold)
{
    int64_t deadline = clock_now() + DRAIN_TIME - STOP_TIME;
    pool_stop(cold->readers);
    bool drained = true;
    for (size_t i = 0; i < LANES; i++)
        drained &= pool_drain(cold->lanes[i], deadline);
    if (!drained)
        log_say(&cold->context->log, LEVEL_WARNING,
                "the cold tier is too slow: some entries were not written to it");
    for (size_t i = 0; i < LANES; i++)
        pool_stop(cold->lanes[i]);
    deadline = clock_now() + STOP_TIME;
    bool idle = pool_drain(cold->readers, deadline);
    for (size_t i = 0; i < LANES; i++)
        idle &= pool_drain(cold->lanes[i], deadline);
    return idle;
}

static void cold_free(struct cold_store *cold)
{
    pool_destroy(cold->readers);
    for (size_t i = 0; i < LANES; i++)
        pool_destroy(cold->lanes[i]);
    for (size_t i = 0; i < cold->locations_shunned; i++)
        free(cold->shunned_locations[i]);
    cold->shelf->destroy(cold->shelf);
    pthread_mutex_destroy(&cold->lock);
    pthread_cond_destroy(&cold->progress);
    free(cold);
}

static void *free_when_idle(void *arg)
{
    cold_free(arg);
    return NULL;
}

static void cold_destroy(struct store *store)
{
    struct cold_store *cold = cold_of(store);
    if (stop_workers(cold)) {
        cold_free(cold);
        return;
    }
    /* A worker is stuck in the kernel, as on a dead NFS server. */
    pthread_mutex_lock(&cold->lock);
    cold->context = NULL;
    pthread_mutex_unlock(&cold->lock);
    pthread_t thread;
    if (thread_start(&thread, "larder-cold", free_when_idle, cold) == 0)
        pthread_detach(thread);
}

static const struct store_ops cold_ops = {
    .get = cold_get,
    .put = cold_put,
    .remove = cold_remove,
    .forget = cold_forget,
    .destroy = cold_destroy,
};

struct store *cold_store_create(struct context *context, struct shelf *shelf)
{
    struct cold_store *cold = calloc(1, sizeof *cold);
    if (!cold) {
        shelf->destroy(shelf);
        return NULL;
    }
    cold->store.ops = &cold_ops;
    cold->shelf = shelf;
    cold->context = context;
    /* A queued file that is evicted keeps its blocks until it has been written. */
    cold->mapped_max = min_u64(context->settings.cache_size / 4 + 1, QUEUED_MAPPED_MAX);
    pthread_mutex_init(&cold->lock, NULL);
    pthread_cond_init(&cold->progress, NULL);
    bool whole = (cold->readers = pool_create("larder-cold", READERS, READ_QUEUE));
    for (size_t i = 0; i < LANES && whole; i++)
        whole = (cold->lanes[i] = pool_create("larder-cold", 1, LANE_QUEUE));
    if (whole)
        return &cold->store;
    cold_free(cold);
    return NULL;
}
