/* A place that keeps entries: a folder, memory, or the cold tier. Every call may block, and is
 * safe from any thread. */
#pragma once

#include "base/context.h"
#include "base/shelf.h"
#include "cache/cache.h"
#include "cache/entry.h"
#include "cache/policy.h"

/* An entry to be stored. */
struct draft {
    struct entry_name name;
    const struct iovec *parts;
    size_t count;
    struct entry *entry; /* that holds the same bytes, if there is one: saves a copy */
    bool pin;
    bool unread; /* nobody wants it back now: saves a mapping */
};

enum removal {
    REMOVE_FOR_GOOD,
    REMOVE_BYTES, /* they are bad or old; a pin waits for the next ones */
};

struct store;

struct store_ops {
    /* A reference, or NULL on a miss. */
    struct entry *(*get)(struct store *store, const struct entry_name *name);
    /* Replaces any entry of that name, and keeps its pin. *kept is what get() would give, or NULL.
     * -EFBIG: the limit has no room for it. */
    int (*put)(struct store *store, const struct draft *draft, struct entry **kept);
    void (*remove)(struct store *store, struct entry_id id, enum removal how);
    /* Nothing that key_is_under() the location will be given out again. */
    int (*forget)(struct store *store, const char *location, struct error *err);
    void (*destroy)(struct store *store);

    /* The cold tier keeps no accounts, and lacks the rest. */

    /* Cheap, and checks nothing. */
    bool (*has)(struct store *store, struct entry_id id);
    /* -ENOENT if it has no such entry. */
    int (*pin)(struct store *store, struct entry_id id);
    void (*use)(struct store *store, const struct use *uses, size_t count);
    /* Gets within the limits, and evicts what was last used before `idle_before`. */
    int (*trim)(struct store *store, int64_t idle_before);
    /* Returns a number that changes whenever an entry goes, whichever process took it. */
    uint64_t (*usage)(struct store *store, struct cache_usage *out);
};

enum departure {
    DEPARTURE_EVICTED,
    DEPARTURE_FORGOTTEN, /* by forget() */
    DEPARTURE_REMOVED,
};

struct store {
    const struct store_ops *ops;
    /* Told, with no lock held, of each entry that this process takes out. May be NULL. */
    void (*departed)(void *arg, struct entry_id id, enum departure why);
    void *arg;
};

static inline void store_tell(struct store *store, struct entry_id id, enum departure why)
{
    if (store->departed)
        store->departed(store->arg, id, why);
}

static inline void store_usage_from(const struct ledger *ledger, struct cache_usage *out)
{
    out->bytes = ledger_bytes(ledger);
    out->entries = ledger_entries(ledger);
    out->pinned_bytes = ledger_queue(ledger, QUEUE_PINNED)->bytes;
}

/* NULL without memory. */
struct store *memory_store_create(const struct policy *policy, uint64_t limit);

/* In settings.cache_dir, which it makes if need be. Constant time. Failures are ERROR_CACHE. */
int file_store_open(struct context *context, const struct policy *policy, struct store **out,
                    struct error *err);

/* Takes the shelf, even on failure. get() waits a bounded time; put() and remove() are done in the
 * background, and destroy() gives them 10 s. A draft must have its entry. NULL without memory. */
struct store *cold_store_create(struct context *context, struct shelf *shelf);

/* A cold tier in a folder, which is made when first written, and leaves `min_free` bytes of its
 * disk free. Does no I/O. NULL without memory. */
struct shelf *folder_shelf_create(const char *path, uint64_t min_free);
