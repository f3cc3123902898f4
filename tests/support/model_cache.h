/* A cache that holds no bytes: only the product's ledger and one of its policies. */
#pragma once

#include "cache/policy.h"

struct model_cache {
    const struct policy *policy;
    uint64_t capacity;
    struct ledger ledger; /* start from {0}, and free its head */
};

/* Asks for an object, and on a miss evicts until it fits. 1 on a hit, 0 on a miss, or -ENOMEM. */
int model_request(struct model_cache *cache, uint64_t object, uint64_t size);

bool model_holds(struct model_cache *cache, uint64_t object);
