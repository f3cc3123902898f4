/* The sources of the members that were read last, by number. A reader is asked for a member at
 * every read, and keeps here those that have state: a parked decoder, a running checksum. Any
 * thread. */
#pragma once

#include "base/source.h"

#include <pthread.h>

#define RECENT_MAX 32

struct recent_item {
    uint64_t number;
    struct source *source;
};

struct recent {
    pthread_mutex_t lock;
    struct recent_item items[RECENT_MAX]; /* under lock; the latest first */
    size_t count;                         /* under lock */
};

void recent_init(struct recent *recent);
void recent_destroy(struct recent *recent);

/* A new reference, or NULL. */
struct source *recent_get(struct recent *recent, uint64_t number);

/* Keeps a reference to *source. If another thread was first, *source is exchanged for its source.
 * Returns the item that lost its place, whose source (or NULL) the caller must release. */
struct recent_item recent_put(struct recent *recent, uint64_t number, struct source **source);
