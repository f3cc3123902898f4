/* A data file in the spool, and the room that all of them take. An inode writes to its blob, and
 * a job holds the first bytes of one as an edition. The two share a blob for as long as the writes
 * only append. No descriptor is kept open between calls. */
#pragma once

#include "writeback/state.h"

#include <xxhash.h>

#define BLOBS_MAX 100000

struct blob {
    uint64_t number;
    unsigned refs;
    unsigned holds;  /* the references that are editions */
    uint64_t frozen; /* bytes below this belong to an edition, and must not change */
    uint64_t length; /* as charged */
    bool keep;       /* the file outlives the blob */
    struct link link;

    /* Under its inode's claim. They spare a file that grows from being hashed from its start. */
    XXH3_state_t *hasher;
    uint64_t hashed;
};

/* Empty, with one reference. The file is not made. NULL without memory. */
struct blob *blob_create(struct writeback *wb, uint64_t number);
struct blob *blob_ref(struct blob *blob);
void blob_unref(struct writeback *wb, struct blob **blob);  /* clears the pointer; accepts NULL */
void blob_dispose(struct writeback *wb, struct blob *blob); /* without the lock */

/* Whether `blob`, or a new one if that is NULL, may become so long. */
bool blob_fits(const struct writeback *wb, const struct blob *blob, uint64_t length);

/* Whether it could if nothing else took any room. */
bool blob_could_fit(const struct writeback *wb, uint64_t length);
void blob_charge(struct writeback *wb, struct blob *blob, uint64_t length);

/* These two are called without the lock. */
int blob_read(struct writeback *wb, const struct blob *blob, void *buffer, size_t length,
              uint64_t offset, struct error *err);
int blob_hash(struct writeback *wb, struct blob *blob, uint64_t size, uint64_t *out,
              struct error *err);
