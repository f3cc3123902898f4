/* The nodes that the view has given out. A slot is one of the origin's folders, one version of one
 * of its files, or an archive. An archive's members have no slots: their id is the slot's number
 * and their index in the catalog, and their references count towards the slot.
 *
 *   CURRENT <-> IDLE (no references; the oldest are freed)
 *      `-> RETIRED   (its name leads elsewhere now; freed with its last reference) */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "base/tree.h"

#include <pthread.h>

enum slot_kind {
    SLOT_FOLDER,
    SLOT_FILE, /* anything else that is not opened as a directory */
    SLOT_ARCHIVE,
    SLOT_HOLDER, /* the root above a source that is a file */
};

/* Another volume that an archive depends on. */
struct volume_note {
    struct volume_note *next;
    char *version; /* NULL if it was absent */
    char path[];
};

struct slot {
    struct table_link in_table;
    struct link in_idle; /* under the lock */
    struct slot *parent; /* referenced; NULL at the root */
    _Atomic uint64_t refs;
    uint64_t ino;
    uint32_t number;
    uint32_t member; /* in the parent, if that is an archive; else 0 */
    uint8_t kind;
    uint8_t level; /* how many archives it is, or is inside */

    /* The rest is under the lock. Only a folder's item changes, apart from getting a version. */
    bool current;
    bool opening;
    struct item item;
    int64_t expires;      /* by clock_now() */
    int64_t listed_until; /* when the listing that was given out expires; 0 if none was */
    struct content *content;
    struct failure *failure;     /* why it could not be opened */
    struct volume_note *volumes; /* set by the first opening, and constant after */
    uint32_t member_count;       /* likewise */
    uint64_t member_bytes;       /* likewise */

    char path[]; /* in the origin, and on through archives */
};

#define SLOT_PAGE 4096
#define SLOT_PAGES 16384

struct slots {
    pthread_mutex_t lock; /* never held across I/O */
    struct table table;   /* under lock; the current and idle ones */
    struct link idle;     /* under lock; oldest first */
    size_t idle_count;    /* under lock */
    uint32_t used;        /* under lock; numbers below it have been given out */
    uint32_t first_free;  /* under lock; free numbers are chained through their cells */
    struct slot_cell *_Atomic pages[SLOT_PAGES];
};

static inline uint64_t slot_id(const struct slot *slot, uint32_t member)
{
    return slot->parent ? (uint64_t)slot->number << 32 | member : 1;
}

/* In zeroed memory. */
void slots_init(struct slots *slots);
void slots_free(struct slots *slots);

/* The slot of an id that has references. Takes no lock. */
struct slot *slots_get(struct slots *slots, uint64_t id);

struct slot *slot_ref(struct slot *slot); /* the caller holds one already, or its child does */
void slot_unref(struct slots *slots, struct slot *slot, uint64_t references);

/* These are called with the lock held. */

/* The current child with that name, or in an archive with that member index. Adds a reference. */
struct slot *slots_find(struct slots *slots, struct slot *parent, const char *name,
                        uint32_t member);

/* A new current slot with one reference, which takes the item. NULL without memory. */
struct slot *slots_add(struct slots *slots, struct slot *parent, const char *path, uint32_t member,
                       enum slot_kind kind, struct item *item);

/* The caller holds a reference. */
void slot_retire(struct slots *slots, struct slot *slot);

/* The next slot after number *at, with a reference; NULL at the end. Start from 0. */
struct slot *slots_next(struct slots *slots, uint32_t *at);

void volume_notes_free(struct volume_note *notes);
