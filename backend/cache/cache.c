#include "cache/cache.h"

#include "cache/janitor.h"
#include "cache/record.h"
#include "cache/wrapper.h"

struct cache {
    struct keeper keeper;
    struct tiers tiers;
    struct readahead *ahead;
    struct janitor janitor;
};

static struct cache *cache_of(struct keeper *keeper)
{
    return CONTAINER_OF(keeper, struct cache, keeper);
}

static int wrap(struct keeper *keeper, struct source *costly, struct source **out,
                struct error *err)
{
    return wrapper_create(&cache_of(keeper)->tiers, cache_of(keeper)->ahead, costly, out, err);
}

/* Only the start of a stream that is larger than the cache is kept: the rest would push it out. */
static bool has_room_for(struct cache *cache, unsigned flags, uint64_t index)
{
    uint64_t capacity = tiers_capacity(&cache->tiers, flags);
    if (capacity == cache->tiers.context->settings.cache_size) {
        struct cache_usage usage;
        cache_usage(cache, &usage);
        capacity -= min_u64(usage.pinned_bytes, capacity);
    }
    return index < (capacity - capacity / 8) / CHUNK_SIZE;
}

static bool offer(struct keeper *keeper, const char *key, unsigned flags, struct chunk_data *data)
{
    struct tiers *tiers = &cache_of(keeper)->tiers;
    struct entry_name name = entry_name(key, data->index);
    bool room = has_room_for(cache_of(keeper), flags, name.id.index);
    AUTO_ENTRY struct entry *entry = entry_from_chunk(&name, data);
    if (entry && room && !tiers_has_near(tiers, name.id))
        tiers_deliver(tiers, entry, flags);
    else if (entry)
        tiers_put_cold(tiers, entry, flags);
    return room || tiers_shares(tiers, flags);
}

static bool load(struct keeper *keeper, const char *key, unsigned flags, struct source **out)
{
    return record_load(&cache_of(keeper)->tiers, key, flags, out);
}

static int save(struct keeper *keeper, const char *key, unsigned flags, const struct iovec *parts,
                size_t count, struct source **out, struct error *err)
{
    return record_save(&cache_of(keeper)->tiers, key, flags, parts, count, out, err);
}

static void drop(struct keeper *keeper, const char *key)
{
    tiers_remove(&cache_of(keeper)->tiers, entry_name(key, INDEX_RECORD).id, 0);
}

int cache_open(struct context *context, struct shelf *cold, struct cache **out, struct error *err)
{
    struct cache *cache = calloc(1, sizeof *cache);
    if (!cache) {
        if (cold)
            cold->destroy(cold);
        return fail_memory(err);
    }
    cache->keeper = (struct keeper){wrap, offer, load, save, drop};
    janitor_init(&cache->janitor, &cache->tiers);
    int result = tiers_open(&cache->tiers, context, cold, janitor_call, &cache->janitor, err);
    if (!result && !(cache->ahead = readahead_create(&cache->tiers)))
        result = fail_memory(err);
    if (!result)
        result = janitor_start(&cache->janitor, err);
    if (result) {
        cache_close(cache);
        return result;
    }
    context->keeper = &cache->keeper;
    *out = cache;
    return 0;
}

void cache_close(struct cache *cache)
{
    if (!cache)
        return;
    if (cache->tiers.context->keeper == &cache->keeper)
        cache->tiers.context->keeper = NULL;
    janitor_destroy(&cache->janitor);
    readahead_destroy(cache->ahead);
    tiers_close(&cache->tiers);
    free(cache);
}

void cache_flush(struct cache *cache)
{
    tiers_flush(&cache->tiers);
    tiers_pass_on_uses(&cache->tiers);
}

void cache_usage(struct cache *cache, struct cache_usage *out)
{
    struct tiers *tiers = &cache->tiers;
    *out = (struct cache_usage){.limit = tiers->context->settings.cache_size,
                                .waiting = table_waiting(tiers->table)};
    tiers->hot->ops->usage(tiers->hot, out);
}

int cache_forget(struct cache *cache, const char *location, struct error *err)
{
    return tiers_forget(&cache->tiers, location, err);
}
