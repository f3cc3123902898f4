/* The unit of caching, and how a costly source hands it over. */
#pragma once

#include "base/error.h"

#define CHUNK_SIZE MIB

/* A stretch of a chunk that could not be made, such as one damaged member among good ones.
 * A read that touches it fails with `error`. */
struct flaw {
    uint32_t offset, length;
    struct error error;
};

/* Chunk `index` starts at byte index * CHUNK_SIZE. It may be short, if nothing reads the rest. */
struct chunk_data {
    uint64_t index;
    char *buffer; /* from chunk_buffer_get() */
    size_t length;
    struct flaw *flaws; /* from malloc(); a chunk that has any is never stored on disk */
    size_t flaw_count;
};

/* Where a fill delivers. Valid for the length of the fill, from any thread. */
struct sink {
    /* False if that chunk is already in the cache, or was delivered to those who wait for it. */
    bool (*wants)(struct sink *sink, uint64_t index);
    /* Takes the buffer and the flaws, and wakes the chunk's readers. May block for a moment. */
    void (*put)(struct sink *sink, struct chunk_data *data);
};

/* CHUNK_SIZE bytes, page-aligned, with any content; NULL without memory. Buffers are recycled,
 * because first touching fresh memory costs as much as decoding into it. Any thread. */
char *chunk_buffer_get(void);
void chunk_buffer_put(char *buffer); /* accepts NULL */

int chunk_data_add_flaw(struct chunk_data *data, size_t offset, size_t length,
                        const struct error *cause, struct error *err);

/* Frees what the data still owns. */
void chunk_data_clear(struct chunk_data *data);
