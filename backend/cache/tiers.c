#include "cache/tiers.h"

#include "cache/folder.h"

#include <inttypes.h>

#define SPARE_SIZE (16 * MIB)
#define COMMITTERS 2
#define COMMIT_QUEUE 6

struct commit {
    struct link link;
    uint64_t number;
    struct tiers *tiers;
    struct entry *entry;
    unsigned flags;
};

static void left_spare(void *arg, struct entry_id id, enum departure why)
{
    struct tiers *tiers = arg;
    table_drop(tiers->table, id);
    if (why == DEPARTURE_FORGOTTEN && tiers->cold)
        tiers->cold->ops->remove(tiers->cold, id, REMOVE_BYTES);
}

static void left_hot(void *arg, struct entry_id id, enum departure why)
{
    struct tiers *tiers = arg;
    if (why == DEPARTURE_EVICTED) {
        counters_add(&tiers->context->counters, COUNT_EVICTIONS, 1);
        log_say(&tiers->context->log, LEVEL_DETAIL, "evicted chunk %" PRIu64 " of %016" PRIx64,
                id.index, id.key_hash);
    }
    left_spare(arg, id, why);
}

int tiers_open(struct tiers *tiers, struct context *context, struct shelf *cold,
               void (*crowded)(void *arg), void *arg, struct error *err)
{
    const struct settings *settings = &context->settings;
    *tiers = (struct tiers){.context = context};
    pthread_mutex_init(&tiers->lock, NULL);
    pthread_cond_init(&tiers->committed, NULL);
    list_init(&tiers->commits);
    if (!cold && settings->cold &&
        !(cold = folder_shelf_create(settings->cold, settings->min_free)))
        return fail_memory(err);
    if (cold && !(tiers->cold = cold_store_create(context, cold)))
        return fail_memory(err);
    const struct policy *policy;
    int result = policy_find(settings->policy, &policy, err);
    if (result)
        return result;
    if (settings->memory)
        tiers->hot = memory_store_create(policy, settings->cache_size);
    else if ((result = file_store_open(context, policy, &tiers->hot, err)) != 0)
        return result;
    tiers->spare = memory_store_create(&policy_lru, SPARE_SIZE);
    tiers->table = table_create();
    tiers->uses = uses_create(crowded, arg);
    tiers->committers = pool_create("larder-commit", COMMITTERS, COMMIT_QUEUE);
    if (!tiers->hot || !tiers->spare || !tiers->table || !tiers->uses || !tiers->committers)
        return fail_memory(err);
    tiers->hot->departed = left_hot;
    tiers->spare->departed = left_spare;
    tiers->hot->arg = tiers->spare->arg = tiers;
    return 0;
}

void tiers_close(struct tiers *tiers)
{
    tiers_flush(tiers);
    pool_destroy(tiers->committers);
    if (tiers->uses && tiers->hot && tiers->spare)
        tiers_pass_on_uses(tiers);
    table_destroy(tiers->table);
    uses_destroy(tiers->uses);
    struct store *stores[] = {tiers->hot, tiers->spare, tiers->cold};
    for (size_t i = 0; i < COUNT_OF(stores); i++)
        if (stores[i])
            stores[i]->ops->destroy(stores[i]);
    pthread_mutex_destroy(&tiers->lock);
    pthread_cond_destroy(&tiers->committed);
}

static bool hot_may_hold(const struct tiers *tiers, unsigned flags)
{
    return !(flags & SOURCE_SECRET) || tiers->context->settings.memory;
}

bool tiers_shares(const struct tiers *tiers, unsigned flags)
{
    return tiers->cold && !(flags & (SOURCE_SECRET | SOURCE_PRIVATE));
}

uint64_t tiers_capacity(struct tiers *tiers, unsigned flags)
{
    if (!hot_may_hold(tiers, flags) || tiers->refusing)
        return SPARE_SIZE;
    return tiers->context->settings.cache_size;
}

struct entry *tiers_get_near(struct tiers *tiers, const struct entry_name *name, unsigned flags)
{
    struct entry *entry = tiers->spare->ops->get(tiers->spare, name);
    if (!entry && hot_may_hold(tiers, flags))
        entry = tiers->hot->ops->get(tiers->hot, name);
    if (entry) {
        entry->stored = true;
        uses_welcome(tiers->uses, entry);
    }
    return entry;
}

bool tiers_has_near(struct tiers *tiers, struct entry_id id)
{
    return tiers->spare->ops->has(tiers->spare, id) || tiers->hot->ops->has(tiers->hot, id);
}

struct entry *tiers_get_cold(struct tiers *tiers, const struct entry_name *name, unsigned flags)
{
    return tiers_shares(tiers, flags) ? tiers->cold->ops->get(tiers->cold, name) : NULL;
}

void tiers_put_cold(struct tiers *tiers, struct entry *entry, unsigned flags)
{
    struct entry *kept;
    if (tiers_shares(tiers, flags) && !entry->flaw_count)
        tiers->cold->ops->put(tiers->cold, &(struct draft){.name = entry->name, .entry = entry},
                              &kept);
}

static void apply_uses(void *arg, const struct use *notes, size_t count)
{
    struct tiers *tiers = arg;
    tiers->hot->ops->use(tiers->hot, notes, count);
    tiers->spare->ops->use(tiers->spare, notes, count);
}

void tiers_pass_on_uses(struct tiers *tiers)
{
    uses_drain(tiers->uses, apply_uses, tiers);
}

static void warn_of_refusal(struct tiers *tiers, int code)
{
    const char *folder = tiers->context->settings.cache_dir;
    struct error err;
    if (code == -ENOSPC)
        (void)fail_as(&err, ERROR_CACHE, code,
                      "no space for the cache in %s: free some, or lower --min-free", folder);
    else
        (void)fail_folder(&err, code, "write to", folder);
    log_say(&tiers->context->log, LEVEL_WARNING, "%s; reads go on without it", err.text);
}

static int put_hot(struct tiers *tiers, const struct draft *draft, struct entry **kept)
{
    int result = tiers->hot->ops->put(tiers->hot, draft, kept);
    if (!result)
        tiers->refusing = false;
    else if (result != -EFBIG && result != -EBUSY && result != -ENOMEM &&
             !atomic_exchange(&tiers->refusing, true))
        warn_of_refusal(tiers, result);
    return result;
}

/* Returns whether the hot store took it. */
static bool put_near(struct tiers *tiers, const struct draft *draft, unsigned flags,
                     struct entry **kept)
{
    tiers_pass_on_uses(tiers);
    uses_advance(tiers->uses);
    struct entry_id id = draft->name.id;
    bool allowed = hot_may_hold(tiers, flags) && !(draft->entry && draft->entry->flaw_count);
    bool in_hot = allowed && put_hot(tiers, draft, kept) == 0;
    bool in_spare = !in_hot && tiers->spare->ops->put(tiers->spare, draft, kept) == 0;
    /* A record can change, so no store may keep an earlier one. */
    if (id.index == INDEX_RECORD && !in_hot && allowed && tiers->hot->ops->has(tiers->hot, id))
        tiers->hot->ops->remove(tiers->hot, id, REMOVE_BYTES);
    if (id.index == INDEX_RECORD && !in_spare)
        tiers->spare->ops->remove(tiers->spare, id, REMOVE_BYTES);
    if (*kept)
        (*kept)->stored = true;
    return in_hot;
}

struct entry *tiers_put_near(struct tiers *tiers, const struct draft *draft, unsigned flags)
{
    struct entry *kept = NULL;
    put_near(tiers, draft, flags, &kept);
    return kept;
}

/* With the lock held. */
static void list_commit(struct tiers *tiers, struct commit *commit)
{
    commit->number = ++tiers->commits_begun;
    list_append(&tiers->commits, &commit->link);
}

static void unlist_commit(struct tiers *tiers, struct commit *commit)
{
    pthread_mutex_lock(&tiers->lock);
    list_remove(&commit->link);
    pthread_cond_broadcast(&tiers->committed);
    pthread_mutex_unlock(&tiers->lock);
}

/* The file takes over how the chunk has been read. */
static void hand_over_to_file(struct tiers *tiers, struct entry *entry)
{
    AUTO_ENTRY struct entry *mapped = tiers_get_near(tiers, &entry->name, 0);
    table_replace(tiers->table, entry, mapped);
}

/* Takes the place of the chunk that was read longest ago. */
static void linger(struct tiers *tiers, struct entry *entry)
{
    pthread_mutex_lock(&tiers->lock);
    struct lingerer *place = tiers->lingering;
    for (struct lingerer *at = place; at < tiers->lingering + LINGERING_MAX && place->entry; at++)
        if (!at->entry || at->entry->reading.epoch < place->entry->reading.epoch)
            place = at;
    AUTO_ENTRY struct entry *oldest = place->entry;
    *place = (struct lingerer){entry_ref(entry), clock_now()};
    pthread_mutex_unlock(&tiers->lock);
    if (oldest && oldest->reading.anchor)
        table_replace(tiers->table, oldest, NULL); /* its readers have moved on */
    else if (oldest)
        hand_over_to_file(tiers, oldest);
}

void tiers_end_lingering(struct tiers *tiers, int64_t before)
{
    struct entry *entries[LINGERING_MAX];
    struct commit commit; /* so that a flush on another thread waits for this */
    pthread_mutex_lock(&tiers->lock);
    for (size_t i = 0; i < LINGERING_MAX; i++)
        entries[i] = tiers->lingering[i].since < before ? TAKE(tiers->lingering[i].entry) : NULL;
    list_commit(tiers, &commit);
    pthread_mutex_unlock(&tiers->lock);
    for (size_t i = 0; i < LINGERING_MAX; i++) {
        if (entries[i])
            hand_over_to_file(tiers, entries[i]);
        entry_unref(&entries[i]);
    }
    unlist_commit(tiers, &commit);
}

static void store_chunk(struct tiers *tiers, struct entry *entry, unsigned flags)
{
    struct iovec part = {(void *)entry->data, entry->length};
    struct draft draft = {.name = entry->name, .parts = &part, .count = 1, .entry = entry};
    /* The cold tier's queue can be far longer with mappings than with memory. */
    draft.unread = !tiers_shares(tiers, flags);
    AUTO_ENTRY struct entry *kept = NULL;
    if (put_near(tiers, &draft, flags, &kept) && kept != entry)
        linger(tiers, entry);
    else
        table_replace(tiers->table, entry, kept);
    tiers_put_cold(tiers, kept ? kept : entry, flags);
}

static void end_commit(struct commit *commit)
{
    struct tiers *tiers = commit->tiers;
    if (commit->entry)
        store_chunk(tiers, commit->entry, commit->flags);
    entry_unref(&commit->entry);
    unlist_commit(tiers, commit);
}

static void commit_in_background(void *arg)
{
    end_commit(arg);
    free(arg);
}

void tiers_deliver(struct tiers *tiers, struct entry *entry, unsigned flags)
{
    struct commit here;
    struct commit *queued = malloc(sizeof *queued);
    struct commit *commit = queued ? queued : &here;
    *commit = (struct commit){.tiers = tiers, .flags = flags};
    entry->fresh = true;
    uses_welcome(tiers->uses, entry);
    /* Listed first, so that a reader who has seen the chunk can flush it. */
    pthread_mutex_lock(&tiers->lock);
    list_commit(tiers, commit);
    pthread_mutex_unlock(&tiers->lock);
    if (table_deliver(tiers->table, entry)) {
        commit->entry = entry_ref(entry);
        if (queued && pool_submit(tiers->committers, commit_in_background, queued))
            return;
    }
    end_commit(commit);
    free(queued);
}

static void await_commits(struct tiers *tiers)
{
    pthread_mutex_lock(&tiers->lock);
    uint64_t last = tiers->commits_begun;
    while (!list_empty(&tiers->commits) &&
           CONTAINER_OF(tiers->commits.next, struct commit, link)->number <= last)
        pthread_cond_wait(&tiers->committed, &tiers->lock);
    pthread_mutex_unlock(&tiers->lock);
}

void tiers_flush(struct tiers *tiers)
{
    await_commits(tiers);
    tiers_end_lingering(tiers, INT64_MAX);
    await_commits(tiers); /* another thread may have taken some that lingered */
}

static int store_pinned(struct tiers *tiers, struct entry *entry)
{
    AUTO_ENTRY struct entry *copy = entry_in_memory(entry);
    if (!copy)
        return -EIO;
    struct iovec part = {(void *)copy->data, copy->length};
    struct draft draft = {copy->name, &part, 1, copy, .pin = true, .unread = true};
    AUTO_ENTRY struct entry *kept = NULL;
    int result = put_hot(tiers, &draft, &kept);
    if (result == -EFBIG) {
        /* Unfinished entries may hold the room. */
        await_commits(tiers);
        result = put_hot(tiers, &draft, &kept);
    }
    return result;
}

int tiers_pin(struct tiers *tiers, struct entry *entry, unsigned flags, struct error *err)
{
    if (!hot_may_hold(tiers, flags))
        return fail_as(err, ERROR_CACHE, -ENOTSUP,
                       "decrypted data never goes to the disk: pin it in a --memory mount");
    if (entry->flaw_count)
        return error_copy(err, &entry->flaws[0].error);
    if (!entry->stored)
        await_commits(tiers);
    int result = tiers->hot->ops->pin(tiers->hot, entry->name.id);
    if (result == -ENOENT)
        result = store_pinned(tiers, entry);
    if (result == -EFBIG)
        return fail_as(err, ERROR_CACHE, -ENOSPC,
                       "the cache has no room for more pins: raise --cache-size, or forget some");
    return result ? ERROR_YIELD(err, ERROR_CACHE, result, true, "cannot pin it in the cache") : 0;
}

void tiers_discard(struct tiers *tiers, struct entry *entry)
{
    table_replace(tiers->table, entry, NULL);
    tiers->hot->ops->remove(tiers->hot, entry->name.id, REMOVE_BYTES);
    log_say(&tiers->context->log, LEVEL_WARNING, "a cache entry in %s was damaged, and is dropped",
            tiers->context->settings.cache_dir);
}

void tiers_remove(struct tiers *tiers, struct entry_id id, unsigned flags)
{
    if (tiers_shares(tiers, flags))
        tiers->cold->ops->remove(tiers->cold, id, REMOVE_FOR_GOOD);
    tiers->spare->ops->remove(tiers->spare, id, REMOVE_FOR_GOOD);
    tiers->hot->ops->remove(tiers->hot, id, REMOVE_FOR_GOOD);
    table_drop(tiers->table, id);
}

static bool is_under(void *arg, struct entry *entry)
{
    return key_is_under(entry->key, arg);
}

int tiers_forget(struct tiers *tiers, const char *location, struct error *err)
{
    int result = tiers->cold ? tiers->cold->ops->forget(tiers->cold, location, err) : 0;
    tiers_flush(tiers);
    if (!result)
        result = tiers->spare->ops->forget(tiers->spare, location, err);
    if (!result)
        result = tiers->hot->ops->forget(tiers->hot, location, err);
    table_sweep(tiers->table, is_under, (void *)location);
    return result;
}
