/* Where entries are looked for and kept: the table, then the spare and the hot store, then the
 * cold one. `flags` are those of the source that an entry belongs to. Any thread. */
#pragma once

#include "base/list.h"
#include "cache/store.h"
#include "cache/table.h"
#include "cache/uses.h"

/* So many chunks stay in memory for a moment after they are written to a file. Their readers then
 * pay for no mapping and no checksum, and do not lose them to an eviction half-way. */
#define LINGERING_MAX 16

struct lingerer {
    struct entry *entry; /* a reference, or NULL */
    int64_t since;       /* by clock_now() */
};

struct tiers {
    struct context *context;
    struct table *table;
    struct uses *uses;
    struct store *hot;
    struct store *spare; /* a little memory, for what the hot store cannot or may not take */
    struct store *cold;  /* or NULL */
    struct pool *committers;
    atomic_bool refusing; /* the hot store's disk failed the latest write */

    pthread_mutex_t lock; /* never held across I/O */
    pthread_cond_t committed;
    struct link commits;                      /* under lock; oldest first */
    uint64_t commits_begun;                   /* under lock */
    struct lingerer lingering[LINGERING_MAX]; /* under lock */
};

/* Takes `cold`, even on failure, and tiers_close() is due either way. See uses_create() for
 * `crowded`. */
int tiers_open(struct tiers *tiers, struct context *context, struct shelf *cold,
               void (*crowded)(void *arg), void *arg, struct error *err);
void tiers_close(struct tiers *tiers);

/* From the spare or the hot store. */
struct entry *tiers_get_near(struct tiers *tiers, const struct entry_name *name, unsigned flags);
bool tiers_has_near(struct tiers *tiers, struct entry_id id);

/* From the cold store, in memory. */
struct entry *tiers_get_cold(struct tiers *tiers, const struct entry_name *name, unsigned flags);

/* Whether entries with these flags go to the cold store. */
bool tiers_shares(const struct tiers *tiers, unsigned flags);
void tiers_put_cold(struct tiers *tiers, struct entry *entry, unsigned flags);

/* Stores it in the hot store, or else in the spare one. Gives a reference to what is kept, or
 * NULL. */
struct entry *tiers_put_near(struct tiers *tiers, const struct draft *draft, unsigned flags);

/* Makes a chunk in memory readable at once, and stores it in the background; or now, when the
 * committers are behind. */
void tiers_deliver(struct tiers *tiers, struct entry *entry, unsigned flags);

/* The chunks that began to linger before that time are read from their files from now on. */
void tiers_end_lingering(struct tiers *tiers, int64_t before);

/* Waits for the commits that have begun, and ends their lingering. */
void tiers_flush(struct tiers *tiers);

/* Stores the entry if need be, and pins it. */
int tiers_pin(struct tiers *tiers, struct entry *entry, unsigned flags, struct error *err);

/* Removes an entry that has rotted. */
void tiers_discard(struct tiers *tiers, struct entry *entry);

/* Removes an entry from every tier, pinned or not. */
void tiers_remove(struct tiers *tiers, struct entry_id id, unsigned flags);

int tiers_forget(struct tiers *tiers, const char *location, struct error *err);

/* Tells the stores' policies of the latest reads. */
void tiers_pass_on_uses(struct tiers *tiers);

/* How many bytes of entries with these flags can be kept at once, pins aside. */
uint64_t tiers_capacity(struct tiers *tiers, unsigned flags);
