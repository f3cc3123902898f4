/* Decides when a slow stream is worth decoding ahead on other cores. The cache's own read-ahead
 * follows one decoder; this starts others at later restart points, once the misses so far show that
 * the stream is being read through. Any thread. */
#pragma once

#include "codec/points.h"

#define LOOKAHEAD_MAX 3

/* Chunks [first, end). */
struct stretch {
    uint64_t first, end;
};

struct lookahead {
    struct points *points;
    uint64_t chunk_count, chunk_budget;
    unsigned helpers;
    atomic_bool due; /* lookahead_take() has something to give */

    pthread_mutex_t lock; /* taken before that of the points */
    uint64_t last;        /* under lock, like all below; the latest miss */
    uint64_t streak;      /* of misses near the one before */
    uint64_t own_end;     /* the reader decodes up to here itself */
    uint64_t frontier;    /* and the helpers up to here */
    struct stretch planned[LOOKAHEAD_MAX];
    unsigned planned_count, running;
};

void lookahead_init(struct lookahead *ahead, struct points *points, uint64_t size,
                    uint64_t cache_size);
void lookahead_destroy(struct lookahead *ahead);

/* Notes that a chunk has to be decoded. */
void lookahead_miss(struct lookahead *ahead, uint64_t index);

/* A stretch to bring into the cache, after which lookahead_done() must follow; or false. */
bool lookahead_take(struct lookahead *ahead, struct stretch *out);
void lookahead_done(struct lookahead *ahead);
