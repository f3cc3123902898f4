#include "origin/sums.h"

#include "base/text.h"

#include <stdio.h>
#include <sys/random.h>
#include <xxhash.h>

#define RECORD_KEY "%s\nsums 1"
#define NAMED_BY_HASH 'h'
#define NAMED_AT_RANDOM 'r'

void sums_store_init(struct sums_store *store)
{
    *store = (struct sums_store){0};
    pthread_mutex_init(&store->lock, NULL);
}

void sums_store_destroy(struct sums_store *store)
{
    for (size_t i = 0; i < SUMS_RECENT; i++)
        bytes_free(&store->recent[i].sums);
    pthread_mutex_destroy(&store->lock);
}

static XXH128_canonical_t sum_of(const void *chunk, size_t length)
{
    XXH128_canonical_t sum;
    XXH128_canonicalFromHash(&sum, XXH3_128bits(chunk, length));
    return sum;
}

void sums_add(struct bytes *sums, const void *chunk, size_t length)
{
    XXH128_canonical_t sum = sum_of(chunk, length);
    bytes_add(sums, &sum, SUM_SIZE);
}

bool sums_match(const struct bytes *sums, uint64_t index, const void *chunk, size_t length)
{
    XXH128_canonical_t sum = sum_of(chunk, length);
    return index < sums->length / SUM_SIZE &&
           memcmp(sums->data + index * SUM_SIZE, &sum, SUM_SIZE) == 0;
}

int sums_name(struct version *version, const void *chunk, size_t length, struct error *err)
{
    XXH128_canonical_t name = sum_of(chunk, length);
    version->id[0] = length < CHUNK_SIZE ? NAMED_BY_HASH : NAMED_AT_RANDOM;
    if (version->id[0] == NAMED_AT_RANDOM && getrandom(&name, SUM_SIZE, 0) != SUM_SIZE)
        return fail(err, -errno, "cannot get random bytes");
    for (size_t i = 0; i < SUM_SIZE; i++)
        snprintf(version->id + 1 + 2 * i, 3, "%02x", name.digest[i]);
    return 0;
}

unsigned sums_source_flags(const struct version *version)
{
    return SOURCE_REMOTE | (version->id[0] == NAMED_AT_RANDOM ? SOURCE_PRIVATE : 0);
}

int sums_save(struct sums_store *store, struct keeper *keeper, const char *key,
              const struct version *version, const struct bytes *sums, struct error *err)
{
    if (version->id[0] == NAMED_BY_HASH)
        return 0;
    AUTO_FREE char *record = text_format(RECORD_KEY, key);
    struct recent_sums latest = {0};
    memcpy(latest.id, version->id, sizeof latest.id);
    bytes_add(&latest.sums, sums->data, sums->length);
    if (!record || latest.sums.failed) {
        bytes_free(&latest.sums);
        return fail_memory(err);
    }
    pthread_mutex_lock(&store->lock);
    struct recent_sums *slot = &store->recent[store->next++ % SUMS_RECENT];
    bytes_free(&slot->sums);
    *slot = latest;
    pthread_mutex_unlock(&store->lock);
    const struct iovec part = {sums->data, sums->length};
    return keeper ? keeper->save(keeper, record, SOURCE_PRIVATE, &part, 1, NULL, err) : 0;
}

static void load_from_name(const char *id, struct bytes *out)
{
    for (const char *at = id + 1; at[0] && at[1]; at += 2) {
        const char pair[] = {at[0], at[1], '\0'};
        unsigned char byte = (unsigned char)strtoul(pair, NULL, 16);
        bytes_add(out, &byte, 1);
    }
}

static void load_record(struct keeper *keeper, const char *key, struct bytes *out)
{
    AUTO_FREE char *name = text_format(RECORD_KEY, key);
    AUTO_SOURCE struct source *record = NULL;
    out->failed = !name;
    if (!name || !keeper->load(keeper, name, SOURCE_PRIVATE, &record))
        return;
    void *room = bytes_extend(out, record->size);
    if (room && source_read(record, room, record->size, 0, NULL) < 0)
        bytes_free(out);
}

static void load_recent(struct sums_store *store, const char *id, struct bytes *out)
{
    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; i < SUMS_RECENT && !out->length; i++)
        if (strcmp(store->recent[i].id, id) == 0)
            bytes_add(out, store->recent[i].sums.data, store->recent[i].sums.length);
    pthread_mutex_unlock(&store->lock);
}

int sums_load(struct sums_store *store, struct keeper *keeper, const char *key,
              const struct version *version, struct bytes *out, struct error *err)
{
    if (version->id[0] == NAMED_BY_HASH)
        load_from_name(version->id, out);
    else if (keeper)
        load_record(keeper, key, out);
    load_recent(store, version->id, out);
    if (out->failed)
        return fail_memory(err);
    if (out->length)
        return 0;
    return fail_as(err, ERROR_SOURCE, -ESTALE,
                   "the server gives no version for it, and its checksums have left the cache");
}
