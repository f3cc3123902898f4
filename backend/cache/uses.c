#include "cache/uses.h"

#include "base/clock.h"
#include "base/counters.h"

#include <pthread.h>

#define SHARD_NOTES 256
/* No policy tells more uses apart. */
#define NOTES_PER_EPOCH 3
/* An epoch counts ticks above this bit, and commits below. */
#define TICK_SHIFT 24
/* A read after this many ticks of silence is a new use, wherever it falls. */
#define SILENT_TICKS 3

struct shard {
    pthread_mutex_t lock;
    atomic_size_t count;           /* changes under lock */
    struct use notes[SHARD_NOTES]; /* under lock */
};

struct uses {
    _Atomic uint64_t epoch;
    void (*crowded)(void *arg);
    void *arg;
    char apart[64]; /* every hit reads the fields above */

    struct shard shards[COUNTER_SHARDS];
    pthread_mutex_t drain_lock;                       /* taken before a shard's, and a store's */
    struct use drained[COUNTER_SHARDS * SHARD_NOTES]; /* under drain_lock */
};

struct uses *uses_create(void (*crowded)(void *arg), void *arg)
{
    struct uses *uses = calloc(1, sizeof *uses);
    if (!uses)
        return NULL;
    uses->epoch = 1;
    uses->crowded = crowded;
    uses->arg = arg;
    pthread_mutex_init(&uses->drain_lock, NULL);
    for (size_t i = 0; i < COUNTER_SHARDS; i++)
        pthread_mutex_init(&uses->shards[i].lock, NULL);
    return uses;
}

void uses_destroy(struct uses *uses)
{
    if (!uses)
        return;
    pthread_mutex_destroy(&uses->drain_lock);
    for (size_t i = 0; i < COUNTER_SHARDS; i++)
        pthread_mutex_destroy(&uses->shards[i].lock);
    free(uses);
}

/* A full shard loses the note, which only blurs the order of eviction. */
static void add_note(struct uses *uses, struct entry_id id, bool again)
{
    struct shard *shard = &uses->shards[thread_shard()];
    pthread_mutex_lock(&shard->lock);
    size_t count = shard->count;
    if (count < SHARD_NOTES) {
        shard->notes[count] = (struct use){id, clock_wall(), again};
        shard->count = count + 1;
    }
    pthread_mutex_unlock(&shard->lock);
    if (count == SHARD_NOTES / 4)
        uses->crowded(uses->arg);
}

/* Many reads make one pass over a chunk. The next pass shows in coming back to where this began. */
static bool starts_new_pass(struct entry *entry, size_t length, uint64_t offset)
{
    uint64_t anchor = entry->reading.anchor;
    if (anchor)
        return anchor - 1 - offset < length;
    entry->reading.anchor = offset + 1;
    return !entry->fresh;
}

void uses_note(struct uses *uses, struct entry *entry, size_t length, uint64_t offset)
{
    struct reading *reading = &entry->reading;
    uint64_t epoch = uses->epoch;
    bool begun = reading->anchor != 0;
    bool again = starts_new_pass(entry, length, offset);
    if (reading->epoch != epoch || !begun) {
        again |= begun && (entry->name.id.index == INDEX_RECORD ||
                           uses_idle_ticks(uses, entry) >= SILENT_TICKS);
        reading->epoch = epoch;
        reading->noted = again;
    } else if (again && reading->noted < NOTES_PER_EPOCH) {
        reading->noted++;
    } else {
        return;
    }
    add_note(uses, entry->name.id, again);
}

static int compare_times(const void *a, const void *b)
{
    int64_t first = ((const struct use *)a)->time;
    int64_t second = ((const struct use *)b)->time;
    return (first > second) - (first < second);
}

void uses_drain(struct uses *uses, void (*apply)(void *arg, const struct use *notes, size_t count),
                void *arg)
{
    size_t count = 0;
    pthread_mutex_lock(&uses->drain_lock);
    for (struct shard *shard = uses->shards; shard < uses->shards + COUNTER_SHARDS; shard++) {
        if (!shard->count)
            continue;
        pthread_mutex_lock(&shard->lock);
        memcpy(uses->drained + count, shard->notes, shard->count * sizeof *shard->notes);
        count += atomic_exchange(&shard->count, 0);
        pthread_mutex_unlock(&shard->lock);
    }
    if (count) {
        qsort(uses->drained, count, sizeof *uses->drained, compare_times);
        apply(arg, uses->drained, count);
    }
    pthread_mutex_unlock(&uses->drain_lock);
}

void uses_advance(struct uses *uses)
{
    uses->epoch++;
}

void uses_tick(struct uses *uses)
{
    uses->epoch += UINT64_C(1) << TICK_SHIFT;
}

void uses_welcome(struct uses *uses, struct entry *entry)
{
    entry->reading.epoch = uses->epoch;
}

uint64_t uses_idle_ticks(struct uses *uses, const struct entry *entry)
{
    uint64_t last = entry->reading.epoch;
    return (uses->epoch - last) >> TICK_SHIFT;
}
