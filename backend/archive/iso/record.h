/* One directory record, with what Rock Ridge adds to it. One thread at a time. */
#pragma once

#include "archive/unpack/pieces.h"

#define ISO_SECTOR (2 * KIB)
#define ISO_RECORD_MIN 34

struct iso_volume {
    struct source *file;
    uint64_t block_size;
    bool joliet, rock_ridge;
    unsigned skip; /* bytes of each record's system area that come before Rock Ridge's */
};

struct iso_record {
    uint64_t offset, length; /* of its extent */
    uint32_t mode, nlink;
    struct timespec mtime;
    bool is_dot;       /* "." or ".." */
    bool more_extents; /* the next record continues the file */
    bool hidden;       /* a resource fork, or a deep directory where it is only kept */
    bool relocated;    /* a deep directory where it belongs; its length is in its own "." */
    bool interleaved;
    bool zisofs;
    uint32_t zisofs_size;
    struct bytes *name, *target; /* the caller's, to be filled in */
};

/* `bytes` is the whole record. Only `name` and `target` of `out` are set beforehand. */
int iso_record_parse(const struct iso_volume *volume, struct fields bytes, struct iso_record *out,
                     struct error *err);

/* Sets `rock_ridge` and `skip` from the first record of the root. */
void iso_find_rock_ridge(struct iso_volume *volume, struct fields bytes);
