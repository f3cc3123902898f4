/* Downloads a file whole, to learn what its server does not tell: its size, or whether it is the
 * same as before. The chunks are offered to the cache, so reading it costs nothing more. */
#pragma once

#include "origin/remote.h"

/* The most that is taken from a server that gives no length. */
#define MEASURE_MAX (16 * GIB)

struct measurement {
    const char *path, *url;
    bool keep_encoding;
    int64_t settled;                /* a Last-Modified that tells versions apart, or 0 */
    const struct item *known;       /* or NULL */
    const struct bytes *known_sums; /* empty unless it has a version by sums */
    struct transfer **body;         /* a response to take, if not NULL, in place of a request */
};

/* Gives an item with a version by sums, or TREE_UNCHANGED. */
int measure(struct remote *remote, const struct measurement *job, struct item *out,
            struct error *err);
