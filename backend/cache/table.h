/* The entries that this process has at hand, and the fills that it is waiting for. It holds a
 * bounded number of stored entries, and every entry that is not stored yet. Any thread.
 *
 *   claim:  OPEN -> DELIVERED     by anyone's table_deliver()
 *             `---> FAILED        by its owner; after -EINTR, a waiter claims it anew */
#pragma once

#include "cache/entry.h"

struct table;
struct claim;

/* NULL without memory. */
struct table *table_create(void);
void table_destroy(struct table *table); /* accepts NULL */

/* A reference, or NULL. A thread that gives it back with table_give() gets it the next time with
 * no lock, and with no write to memory that other threads use. */
struct entry *table_take(struct table *table, const struct entry_name *name);
void table_give(struct table *table, struct entry *entry);

enum presence {
    PRESENCE_NONE,
    PRESENCE_AWAITED,
    PRESENCE_READY,
};

enum presence table_presence(struct table *table, const struct entry_name *name);

/* What table_acquire() came to. It gives a reference, a claim, or neither. */
struct acquired {
    struct entry *entry;
    struct claim *claim; /* the caller must try to deliver the entry, then call table_resolve() */
    bool waited;         /* for more than a look into the hot tier */
};

/* Finds the entry, or claims it, or if another thread has, waits for that one's result if asked. */
int table_acquire(struct table *table, const struct entry_name *name, bool wait,
                  struct acquired *out, struct error *err);

/* Says that the hot tier lacks the claimed entry. */
void table_missed(struct claim *claim);

/* False once the entry has been delivered. */
bool table_is_open(const struct claim *claim);

/* Ends a claim. Gives a reference to the entry if that was delivered; else the waiters get
 * `failure`. */
struct entry *table_resolve(struct table *table, struct claim *claim, const struct error *failure);

/* Adds an entry and wakes those who wait for it. False if one of that name is there already. */
bool table_deliver(struct table *table, struct entry *entry);

/* If the table has `old`, puts `successor` in its place, or nothing for NULL. */
void table_replace(struct table *table, struct entry *old, struct entry *successor);

/* Lets go of the stored entry with this id. */
void table_drop(struct table *table, struct entry_id id);

/* Lets go of the stored entries that `unwanted` picks. That is called with no lock held. */
void table_sweep(struct table *table, bool (*unwanted)(void *arg, struct entry *entry), void *arg);

/* How many threads wait for another's claim. */
unsigned table_waiting(struct table *table);
