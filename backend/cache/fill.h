/* Getting hold of one chunk of a costly source, from the nearest place that has it. Concurrent
 * misses share one fill. Any thread. */
#pragma once

#include "cache/tiers.h"

enum fill_mode {
    FILL_WAIT,
    FILL_AHEAD,  /* gives nothing if another thread is at it */
    FILL_AFRESH, /* like FILL_WAIT, after the stored chunk proved rotten */
};

struct filled {
    struct entry *entry; /* a reference */
    bool missed;         /* it was not in the hot tier */
};

/* `name` has the source's key. */
int fill_chunk(struct tiers *tiers, struct source *costly, const struct entry_name *name,
               enum fill_mode mode, struct filled *out, struct error *err);
