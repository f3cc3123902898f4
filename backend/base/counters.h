/* The running totals that `larder status` and the library report. Each thread counts in a shard
 * of its own, so that hits on different cores do not share a cache line. */
#pragma once

#include "base/util.h"

#include <stdatomic.h>

/* X(constant, JSON key) */
#define COUNTERS(X)                                                                                \
    X(HITS, hits)                       /* reads of a chunk that was in the hot tier */            \
    X(MISSES, misses)                   /* reads that had to wait for one */                       \
    X(HIT_BYTES, hit_bytes)             /* bytes served by hits */                                 \
    X(EVICTIONS, evictions)             /* entries dropped to make room, or for being idle */      \
    X(ORIGIN_REQUESTS, origin_requests) /* HTTP requests, and calls to a copied folder */          \
    X(ORIGIN_BYTES, origin_bytes)       /* bytes of file content taken from the origin */          \
    X(DECODED_BYTES, decoded_bytes)     /* bytes that came out of a decoder */                     \
    X(SCANS, scans)                     /* archives whose catalog had to be made */                \
    X(COLD_HITS, cold_hits)             /* entries found in the cold tier */                       \
    X(COLD_WRITES, cold_writes)         /* entries written to it */                                \
    X(WRITE_BACKS, write_backs)         /* files written back to the origin */

enum counter {
#define X(constant, key) COUNT_##constant,
    COUNTERS(X)
#undef X
    COUNTER_COUNT
};

#define COUNTER_SHARDS 16

struct counters {
    struct {
        _Alignas(128) _Atomic uint64_t values[COUNTER_COUNT];
    } shards[COUNTER_SHARDS];
};

/* A number below COUNTER_SHARDS that stays the same for the calling thread. */
unsigned thread_shard(void);

void counters_add(struct counters *counters, enum counter counter, uint64_t amount);
uint64_t counters_get(struct counters *counters, enum counter counter);
const char *counter_key(enum counter counter);
