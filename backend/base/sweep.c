#include "base/sweep.h"

#include "base/cancel.h"

#define PARKED_MAX 16
#define PARKED_WEIGHT_MAX (96 * MIB)
/* Kept whatever they weigh: closing a solid archive's only decoder makes reading quadratic. */
#define PARKED_MIN 2

struct cursor {
    struct link in_sweep, in_lot;
    struct sweep *sweep;
    void *state;
    uint64_t next;
    bool busy;
    size_t weight;
    int64_t parked_at;
};

static struct {
    pthread_mutex_t lock; /* covers every sweep and cursor; never held across I/O */
    struct link parked;   /* oldest first */
    size_t count, weight;
} lot = {.lock = PTHREAD_MUTEX_INITIALIZER, .parked = {&lot.parked, &lot.parked}};

void sweep_init(struct sweep *sweep, const struct sweep_ops *ops, void *owner)
{
    *sweep = (struct sweep){.ops = ops, .owner = owner};
    pthread_cond_init(&sweep->moved, NULL);
    list_init(&sweep->cursors);
}

static void unpark(struct cursor *cursor)
{
    list_remove(&cursor->in_lot);
    lot.count--;
    lot.weight -= cursor->weight;
    cursor->busy = true;
}

/* Lets go of the lock while the cursor closes. */
static void discard(struct cursor *cursor)
{
    struct sweep *sweep = cursor->sweep;
    if (!cursor->busy)
        unpark(cursor);
    list_remove(&cursor->in_sweep);
    sweep->closing++;
    pthread_mutex_unlock(&lot.lock);
    if (cursor->state)
        sweep->ops->close(cursor->state);
    free(cursor);
    pthread_mutex_lock(&lot.lock);
    sweep->closing--;
    pthread_cond_broadcast(&sweep->moved);
}

static struct cursor *oldest_parked(void)
{
    return CONTAINER_OF(lot.parked.next, struct cursor, in_lot);
}

static void park(struct cursor *cursor, size_t weight)
{
    cursor->busy = false;
    cursor->weight = weight;
    cursor->parked_at = clock_now();
    list_append(&lot.parked, &cursor->in_lot);
    lot.count++;
    lot.weight += weight;
    pthread_cond_broadcast(&cursor->sweep->moved);
    while (lot.count > PARKED_MAX || (lot.count > PARKED_MIN && lot.weight > PARKED_WEIGHT_MAX))
        discard(oldest_parked());
}

static struct cursor *nearest(struct sweep *sweep, uint64_t start, uint64_t index)
{
    struct cursor *best = NULL;
    LIST_EACH (at, &sweep->cursors) {
        struct cursor *cursor = CONTAINER_OF(at, struct cursor, in_sweep);
        if (cursor->next >= start && cursor->next <= index && (!best || cursor->next > best->next))
            best = cursor;
    }
    return best;
}

static void move_to(struct cursor *cursor, uint64_t next)
{
    pthread_mutex_lock(&lot.lock);
    cursor->next = next;
    pthread_cond_broadcast(&cursor->sweep->moved);
    pthread_mutex_unlock(&lot.lock);
}

/* Runs a busy cursor past `index`, then parks or closes it. */
static int drive(struct cursor *cursor, uint64_t index, struct sink *sink, struct error *err)
{
    struct sweep *sweep = cursor->sweep;
    int result = 0;
    if (!cursor->state) {
        uint64_t start = cursor->next;
        void *state = NULL;
        result = sweep->ops->open(sweep->owner, &start, &state, err);
        cursor->state = result ? NULL : state;
        move_to(cursor, start);
    }
    while (!result && cursor->next <= index && !cancelled()) {
        result = sweep->ops->step(cursor->state, cursor->next, sink, err);
        if (!result)
            move_to(cursor, cursor->next + 1);
    }
    size_t weight = result ? SWEEP_SPENT : sweep->ops->weight(cursor->state);
    if (!result && cursor->next <= index)
        result = fail_cancelled(err);
    pthread_mutex_lock(&lot.lock);
    if (weight == SWEEP_SPENT)
        discard(cursor);
    else
        park(cursor, weight);
    pthread_mutex_unlock(&lot.lock);
    return result;
}

static struct cursor *cursor_add(struct sweep *sweep, uint64_t start)
{
    struct cursor *cursor = malloc(sizeof *cursor);
    if (cursor) {
        *cursor = (struct cursor){.sweep = sweep, .next = start, .busy = true};
        list_append(&sweep->cursors, &cursor->in_sweep);
    }
    return cursor;
}

int sweep_fill(struct sweep *sweep, uint64_t index, struct sink *sink, struct error *err)
{
    for (;;) {
        uint64_t start = sweep->ops->restart(sweep->owner, index);
        if (!sink->wants(sink, index))
            return 0;
        pthread_mutex_lock(&lot.lock);
        struct cursor *cursor = nearest(sweep, start, index);
        if (cursor && cursor->busy) {
            int result = cancel_wait(&sweep->moved, &lot.lock, err);
            pthread_mutex_unlock(&lot.lock);
            if (result)
                return result;
            continue;
        }
        if (cursor)
            unpark(cursor);
        else
            cursor = cursor_add(sweep, start);
        bool wanted = true;
        if (cursor && !cursor->state) {
            /* Another cursor may have delivered the chunk and moved on since we asked. */
            pthread_mutex_unlock(&lot.lock);
            wanted = sink->wants(sink, index);
            pthread_mutex_lock(&lot.lock);
            if (!wanted)
                discard(cursor);
        }
        pthread_mutex_unlock(&lot.lock);
        if (!wanted)
            return 0;
        return cursor ? drive(cursor, index, sink, err) : fail_memory(err);
    }
}

void sweep_destroy(struct sweep *sweep)
{
    pthread_mutex_lock(&lot.lock);
    while (!list_empty(&sweep->cursors))
        discard(CONTAINER_OF(sweep->cursors.next, struct cursor, in_sweep));
    while (sweep->closing)
        pthread_cond_wait(&sweep->moved, &lot.lock);
    pthread_mutex_unlock(&lot.lock);
    pthread_cond_destroy(&sweep->moved);
}

void sweep_close_idle(int64_t time)
{
    pthread_mutex_lock(&lot.lock);
    while (lot.count && oldest_parked()->parked_at < time)
        discard(oldest_parked());
    pthread_mutex_unlock(&lot.lock);
}
