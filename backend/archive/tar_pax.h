/* What pax extended headers say about a member, and the map of a sparse one. */
#pragma once

#include "archive/builder.h"

/* Limits, past which an archive is refused. */
#define PAX_SIZE_MAX (32 * MIB)
#define PAX_EXTENTS_MAX 2000000
#define PAX_XATTRS_MAX 1024

/* Start from {0}. Strings point into `text`, and are NULL where not given. */
struct pax {
    struct bytes text;
    const char *path, *sparse_path, *link;
    bool has_size, has_mtime;
    uint64_t size;
    struct timespec mtime;
    struct bytes xattrs; /* of struct xattr */

    bool sparse;
    bool map_in_data; /* version 1.0: the map comes first in the member's data */
    uint64_t real_size;
    struct bytes extents; /* of struct extent */
};

/* Parses `text` in place. */
int pax_parse(struct pax *pax, struct error *err);

int pax_add_extent(struct pax *pax, uint64_t offset, uint64_t length, struct error *err);

/* Reads a decimal number below 2^63, and moves *text past it. */
bool pax_number(const char **text, uint64_t *out);

/* Empties it, and keeps its memory for the next member. */
void pax_reset(struct pax *pax);
void pax_free(struct pax *pax);
