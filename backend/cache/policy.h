/* Eviction policies. A policy orders the entries of a ledger, and keeps all its state there, so
 * any policy can carry on from any other. A miss goes:
 *
 *     bool known = policy_recall(ledger, id);
 *     while (it does not fit)
 *         policy_evict(...);
 *     policy_admit(..., known);
 *
 * `capacity` is the store's limit in bytes. The caller does the locking. */
#pragma once

#include "base/error.h"
#include "cache/ledger.h"

struct policy {
    const char *name;
    /* The queue for a new entry. */
    enum queue (*place)(struct ledger *ledger, uint64_t capacity, bool known);
    void (*hit)(struct ledger *ledger, uint32_t number);
    /* The entry that should go next, or 0 if there is none. */
    uint32_t (*choose)(struct ledger *ledger, uint64_t capacity);
    /* Takes that entry out. */
    void (*expel)(struct ledger *ledger, uint64_t capacity, uint32_t number);
};

extern const struct policy policy_lru, policy_sieve, policy_s3fifo;

/* NULL names the default. */
int policy_find(const char *name, const struct policy **out, struct error *err);

/* Whether the entry was evicted lately. Forgets that it was. */
bool policy_recall(struct ledger *ledger, struct entry_id id);

/* Removes one entry that is not pinned, and copies its slot. Gives the number it had, or 0. */
uint32_t policy_evict(const struct policy *policy, struct ledger *ledger, uint64_t capacity,
                      struct slot *victim);

/* Enters the id, size and time of `like`. An entry with that id keeps its place and its pin.
 * Gives the slot, or 0 if the ledger is full. */
uint32_t policy_admit(const struct policy *policy, struct ledger *ledger, uint64_t capacity,
                      const struct slot *like, bool known);

/* A read of an entry. The reads of one pass over it are one use: only the first is `again`. */
struct use {
    struct entry_id id;
    int64_t time;
    bool again;
};

/* Uses of entries that the ledger lacks are ignored. */
void policy_use(const struct policy *policy, struct ledger *ledger, const struct use *uses,
                size_t count);

/* For the policies that have one queue. What another left in the small one goes first. */
enum queue policy_place_in_main(struct ledger *ledger, uint64_t capacity, bool known);
void policy_expel_for_good(struct ledger *ledger, uint64_t capacity, uint32_t number);
