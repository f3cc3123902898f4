/* The cache as the other parts see it. It keeps the chunks of costly sources, and *records*:
 * values of any size, such as catalogs, restart points and listings. Keys and flags are those of
 * sources. Trouble with the cache's disk is never an error here. Any thread. */
#pragma once

#include "base/source.h"

#include <sys/uio.h>

/* What is fetched before it is asked for may take this part of the cache. That is less than
 * S3-FIFO's queue of newcomers, so it lasts until it is read. */
#define KEEPER_AHEAD_SHARE 12

struct keeper {
    /* A direct source with the same key, size and flags, which fills on a miss and reads ahead.
     * It keeps a reference to `costly`. Does no I/O. */
    int (*wrap)(struct keeper *keeper, struct source *costly, struct source **out,
                struct error *err);

    /* Takes a chunk that was made outside any fill, as by a first scan, and keeps it as space
     * allows. False once more of them are not worth offering. */
    bool (*offer)(struct keeper *keeper, const char *key, unsigned flags, struct chunk_data *data);

    /* A record as a direct source, in constant time; false on a miss. It stays readable while it
     * is held. Its bytes are checked as they are read: -EBADMSG means that it rotted and has been
     * dropped. TEND_PIN and TEND_FORGET act on the whole record. */
    bool (*load)(struct keeper *keeper, const char *key, unsigned flags, struct source **out);

    /* Stores the parts, joined, in place of any record with that key; a pin carries over. With
     * `out`, also gives it back as load() would, from memory if it could not be stored. Fails only
     * for lack of memory. A record that can change under one key must be SOURCE_PRIVATE. */
    int (*save)(struct keeper *keeper, const char *key, unsigned flags, const struct iovec *parts,
                size_t count, struct source **out, struct error *err);

    /* Drops a record, pinned or not. */
    void (*drop)(struct keeper *keeper, const char *key);
};
