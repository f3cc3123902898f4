/* fill() for sources that are made front to back, by a decoder or from one long response.
 *
 * A miss takes the cursor that is nearest behind its chunk, waits for it if it is busy, or opens
 * one at the nearest restart point. Afterwards the cursor is parked for the next miss. Parked
 * cursors share one budget for the whole process; the longest unused are closed first.
 *
 *   OPENING -> BUSY <-> PARKED
 *      `--------`---------`----> closed */
#pragma once

#include "base/chunk.h"
#include "base/list.h"

#include <pthread.h>

struct sweep_ops {
    /* The last chunk, at or before `index`, at which a cursor can be opened. Must not block. */
    uint64_t (*restart)(void *owner, uint64_t index);
    /* Opens a cursor at *start. It may lower *start, if the restart point proves unusable. */
    int (*open)(void *owner, uint64_t *start, void **cursor, struct error *err);
    /* Makes chunk `index`, the cursor's next, and gives it to the sink if that wants it. After a
     * failure the cursor is closed. */
    int (*step)(void *cursor, uint64_t index, struct sink *sink, struct error *err);
    /* The memory that the cursor holds; SWEEP_SPENT if it is not worth parking. */
    size_t (*weight)(void *cursor);
    /* May come from any thread, but never after sweep_destroy() has returned. */
    void (*close)(void *cursor);
};

#define SWEEP_SPENT SIZE_MAX

struct sweep {
    const struct sweep_ops *ops;
    void *owner;
    pthread_cond_t moved;
    struct link cursors; /* under the lock that all sweeps share */
    unsigned closing;    /* under that lock */
};

void sweep_init(struct sweep *sweep, const struct sweep_ops *ops, void *owner);
int sweep_fill(struct sweep *sweep, uint64_t index, struct sink *sink, struct error *err);
void sweep_destroy(struct sweep *sweep);

/* Closes every cursor that was parked before `time`, by clock_now(). */
void sweep_close_idle(int64_t time);
