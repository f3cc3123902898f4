/* A decoder's input: a window that moves over a source, or bytes in memory. One thread at a time.
 */
#pragma once

#include "base/source.h"

/* The most that feed_need() can be asked for. */
#define FEED_WINDOW (256 * KIB)

/* Not a failure: the input has fewer bytes than were asked for. */
#define FEED_SHORT 1

struct feed {
    const uint8_t *at; /* the next byte */
    size_t available;  /* bytes at `at` */
    uint64_t offset;   /* of `at` in the input */
    uint64_t size;     /* of the input */

    struct source *source; /* borrowed; NULL for memory */
    const uint8_t *start;  /* of the window */
    uint8_t *buffer;
};

void feed_from_source(struct feed *feed, struct source *source);
void feed_from_memory(struct feed *feed, const void *data, size_t length);
void feed_free(struct feed *feed);

/* Makes `length` bytes available, or with FEED_SHORT all that are left. May block and move `at`.
 * Gives -EINTR once the thread is cancelled. */
int feed_need(struct feed *feed, size_t length, struct error *err);

/* Passes bytes that are available. */
static inline void feed_take(struct feed *feed, size_t length)
{
    feed->at += length;
    feed->available -= length;
    feed->offset += length;
}

/* Moves either way, with no I/O. Past the end of the input it stops there, with FEED_SHORT. */
int feed_seek(struct feed *feed, uint64_t offset);

/* Copies and passes any number of bytes. 0, FEED_SHORT or an error. */
int feed_read(struct feed *feed, void *buffer, size_t length, struct error *err);
