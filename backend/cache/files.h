/* The inside of the file store, for its three parts and for upkeep: store_files.c reads and writes
 * entries, files_space.c keeps to the limits, and files_audit.c mends the ledger.
 *
 * Every file has a slot that pays for it, from before it is made until after it is deleted. So the
 * limit is hard, and the pending slots of a dead process say what it may have left behind. The
 * races that remain leave a slot without a file, which costs room until it is evicted. */
#pragma once

#include "cache/folder.h"
#include "cache/store.h"

struct file_store {
    struct store store;
    struct folder folder;
    const struct policy *policy;
    uint64_t limit, min_free;
    _Atomic uint64_t writing; /* what this process is about to take of the disk's free space */
    _Atomic uint64_t trimmed; /* the ledger's seal before the latest trim that succeeded */

    pthread_mutex_t audit_lock; /* taken before the folder's; nobody waits for it unboundedly */
    DIR *audit_listing;         /* under audit_lock; how far the audit has come */
    uint64_t audit_generation;  /* under audit_lock */
    uint16_t audit_number;      /* under audit_lock */
    bool audit_adopted;         /* under audit_lock */
};

static inline struct file_store *file_store_of(struct store *store)
{
    return CONTAINER_OF(store, struct file_store, store);
}

/* A pending slot of this process. */
struct ticket {
    struct entry_id id;
    uint64_t generation;
    uint32_t number;
    uint32_t owner; /* who may have written a draft for it */
    bool known;     /* see policy_recall() */
};

/* The draft number under which a pending slot's file is written. */
static inline uint64_t ticket_draft(const struct ticket *ticket)
{
    return (uint64_t)ticket->owner << 32 | ticket->number;
}

/* Evicts until `charge` bytes fit, and at least `anyway` bytes, then pays for them. -EFBIG: the
 * limit has no such room. -ENOSPC: --min-free has none for all that is `writing`, which should
 * include this. -EBUSY: the ledger is being mended. */
int files_reserve(struct file_store *files, struct entry_id id, uint64_t charge, uint64_t anyway,
                  struct ticket *out);

/* Takes the folder's lock, to give tickets back. If it cannot, they are left to be reaped. */
bool files_lock_to_settle(struct file_store *files);

/* With the folder's lock held: frees the ticket's slot. */
void files_return(struct file_store *files, const struct ticket *ticket);

/* Deletes an entry's file, and its slot as `how` says. 0 or a negative errno. */
int files_delete(struct file_store *files, struct entry_id id, enum removal how,
                 enum departure why);

/* Frees the pinned slots that have no file. 0 or a negative errno. */
int files_drop_empty_pins(struct file_store *files);

/* The store's trim(). */
int files_trim(struct store *store, int64_t idle_before);

/* Compares the ledger with the files, if it is in doubt, and makes it agree with them. Stops with
 * -EBUSY at `deadline` (by clock_now()) or when cancelled; the next call carries on from there. */
int files_audit(struct file_store *files, int64_t deadline);
