/* The accounts of a store: which entries it has, how big they are, and in what order they should
 * go. One flat block of memory with no pointers in it, so that processes can share it as a file.
 *
 * Slots are named by number, and 0 is none. Each is in one queue:
 *
 *   FREE -> SMALL -> MAIN -> FREE        SMALL, MAIN -> PINNED -> FREE
 *             `----> GHOST -> FREE       FREE -> PENDING -> FREE
 *
 * The block is not trusted. A call that meets nonsense sets `broken`, and does no harm outside the
 * block; every loop over a ledger must end when it is set. The caller does the locking. */
#pragma once

#include "cache/name.h"

enum queue {
    QUEUE_FREE,
    QUEUE_PENDING, /* a file that is being written or deleted; ledger_find() does not see it */
    QUEUE_GHOST,   /* an entry that was evicted lately */
    QUEUE_SMALL,   /* from here on, the entry exists */
    QUEUE_MAIN,
    QUEUE_PINNED,
    QUEUE_COUNT,
};

struct slot {
    struct entry_id id;
    uint64_t size;
    uint32_t owner; /* of a pending slot */
    uint32_t queue;
    uint32_t check; /* of the fields above */
    uint32_t older, newer;
    uint32_t chain;  /* the next slot in its hash bucket */
    uint32_t bucket; /* the first slot in the bucket that has this slot's number */
    uint16_t count;  /* the policy's */
    uint16_t audit;  /* the latest audit that knew of its file */
    int64_t used;    /* by clock_wall() */
};

struct queue_ends {
    uint32_t oldest, newest;
    uint64_t count, bytes;
};

struct ledger_head {
    char magic[8];
    uint64_t check;      /* of the fields below; wrong while someone changes the ledger */
    uint64_t generation; /* changes when slot numbers lose their meaning */
    uint64_t boot;       /* in which it was last written */
    uint64_t removals;   /* how many entries have ever gone */
    int64_t oldest_use;  /* no entry that can be evicted was last used before */
    uint32_t capacity;   /* in slots */
    uint32_t hand;       /* SIEVE's; steps to the newer neighbour when its slot leaves the queue */
    uint16_t audit;      /* the number of the latest audit */
    uint8_t audited;     /* whether that has finished, so that the totals are right */
    uint8_t has_evicted;
    uint8_t reserved[52];
    struct queue_ends queues[QUEUE_COUNT];
};

struct ledger {
    struct ledger_head *head; /* the slots follow it */
    uint32_t capacity;        /* a copy that cannot rot */
    bool broken;
    struct slot nowhere; /* stands in for a slot that does not exist */
};

#define LEDGER_FIRST_SIZE (4 * KIB)

size_t ledger_size(const struct ledger *ledger);

/* Starts an empty ledger in LEDGER_FIRST_SIZE bytes. */
void ledger_format(struct ledger *ledger, void *block);

bool ledger_head_is_sealed(const struct ledger_head *head);

/* Takes up a block that was sealed. False if its head is not sound. Constant time. */
bool ledger_unseal(struct ledger *ledger, void *block, size_t size);
void ledger_seal(struct ledger *ledger);

/* The size that the block should grow to before a slot is added, or 0. */
size_t ledger_wanted_size(const struct ledger *ledger);

/* Carries on in a block that starts with the old one's bytes. */
void ledger_grow(struct ledger *ledger, void *block, size_t size);

/* For a ledger in a block from malloc(), or {0}: makes room for a slot. False without memory. */
bool ledger_make_room(struct ledger *ledger);

/* Never NULL. */
struct slot *ledger_slot(struct ledger *ledger, uint32_t number);

/* The slot of an entry or of its ghost. */
uint32_t ledger_find(struct ledger *ledger, struct entry_id id);

/* The slot of an entry that exists. */
uint32_t ledger_find_entry(struct ledger *ledger, struct entry_id id);

/* Adds a slot with the id, size, owner and time of `like`, as the newest of `queue`. Takes a
 * ghost's if none is free, and gives 0 if there is no ghost either. */
uint32_t ledger_add(struct ledger *ledger, const struct slot *like, enum queue queue);

/* Makes a slot that can be found the newest of a queue in which it can be found. */
void ledger_move(struct ledger *ledger, uint32_t number, enum queue queue);

void ledger_resize(struct ledger *ledger, uint32_t number, uint64_t size);
void ledger_remove(struct ledger *ledger, uint32_t number); /* accepts 0 */

/* Puts a queue in the order of last use, if there is memory for that. */
void ledger_sort(struct ledger *ledger, enum queue queue);

/* The next entry after slot `after` that is not pinned and was last used before `time`, or 0. A
 * search goes from 0 to the end, and the caller removes what it finds. */
uint32_t ledger_next_idle(struct ledger *ledger, uint32_t after, int64_t time);

static inline const struct queue_ends *ledger_queue(const struct ledger *ledger, enum queue queue)
{
    return &ledger->head->queues[queue];
}

static inline uint64_t ledger_evictable_bytes(const struct ledger *ledger)
{
    return ledger_queue(ledger, QUEUE_SMALL)->bytes + ledger_queue(ledger, QUEUE_MAIN)->bytes;
}

/* Of the entries that exist. */
static inline uint64_t ledger_bytes(const struct ledger *ledger)
{
    return ledger_evictable_bytes(ledger) + ledger_queue(ledger, QUEUE_PINNED)->bytes;
}

static inline uint64_t ledger_entries(const struct ledger *ledger)
{
    return ledger_queue(ledger, QUEUE_SMALL)->count + ledger_queue(ledger, QUEUE_MAIN)->count +
           ledger_queue(ledger, QUEUE_PINNED)->count;
}
