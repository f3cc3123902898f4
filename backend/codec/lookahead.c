#include "codec/lookahead.h"

/* Where two stretches meet, a block may be decoded twice. This keeps that a small share. */
#define STRETCH_MIN 12
/* Reading a tar by directories is only roughly in its order. */
#define NEAR 8
/* A stretch has to outlast the reader's own, and S3-FIFO gives the two a tenth of a full cache. */
#define BUDGET_SHARE 20

void lookahead_init(struct lookahead *ahead, struct points *points, uint64_t size,
                    uint64_t cache_size)
{
    *ahead = (struct lookahead){.points = points,
                                .chunk_count = divide_up(size, CHUNK_SIZE),
                                .chunk_budget = cache_size / CHUNK_SIZE / BUDGET_SHARE};
    if (ahead->chunk_count > STRETCH_MIN)
        ahead->helpers = (unsigned)min_u64(core_count() - 1, LOOKAHEAD_MAX);
    pthread_mutex_init(&ahead->lock, NULL);
}

void lookahead_destroy(struct lookahead *ahead)
{
    pthread_mutex_destroy(&ahead->lock);
}

/* The first chunk, at or after `index`, at which a decoder can start. */
static uint64_t next_restart(struct lookahead *ahead, uint64_t index)
{
    if (index >= ahead->chunk_count)
        return ahead->chunk_count;
    uint64_t offset = points_after(ahead->points, index * CHUNK_SIZE);
    return min_u64(divide_up(offset, CHUNK_SIZE), ahead->chunk_count);
}

static void plan(struct lookahead *ahead, uint64_t index)
{
    uint64_t own_first = points_before(ahead->points, index * CHUNK_SIZE) / CHUNK_SIZE;
    uint64_t own_end = next_restart(ahead, max_u64(own_first + STRETCH_MIN, index + 1));
    uint64_t first = own_end;
    unsigned count = 0;
    while (count + ahead->running < ahead->helpers && first < ahead->chunk_count) {
        uint64_t end = next_restart(ahead, first + STRETCH_MIN);
        if (end - own_end > min_u64(ahead->streak * 4, ahead->chunk_budget))
            break;
        ahead->planned[count++] = (struct stretch){first, end};
        first = end;
    }
    if (!count)
        return;
    ahead->own_end = own_end;
    ahead->frontier = first;
    ahead->planned_count = count;
    ahead->due = true;
}

void lookahead_miss(struct lookahead *ahead, uint64_t index)
{
    if (!ahead->helpers)
        return;
    pthread_mutex_lock(&ahead->lock);
    bool by_helpers = index >= ahead->own_end && index < ahead->frontier;
    if (!by_helpers) {
        bool near = index + NEAR >= ahead->last && index <= ahead->last + NEAR;
        bool past_helpers = index >= ahead->frontier && index < ahead->frontier + NEAR;
        ahead->streak = near || past_helpers ? ahead->streak + 1 : ahead->streak / 2;
        ahead->last = index;
        if (!near)
            ahead->own_end = ahead->frontier = 0;
        if (index >= ahead->frontier)
            plan(ahead, index);
    }
    pthread_mutex_unlock(&ahead->lock);
}

bool lookahead_take(struct lookahead *ahead, struct stretch *out)
{
    if (!atomic_load_explicit(&ahead->due, memory_order_relaxed))
        return false;
    pthread_mutex_lock(&ahead->lock);
    bool taken = ahead->planned_count;
    if (taken) {
        *out = ahead->planned[--ahead->planned_count];
        ahead->running++;
    }
    ahead->due = ahead->planned_count;
    pthread_mutex_unlock(&ahead->lock);
    return taken;
}

void lookahead_done(struct lookahead *ahead)
{
    pthread_mutex_lock(&ahead->lock);
    ahead->running--;
    pthread_mutex_unlock(&ahead->lock);
}
