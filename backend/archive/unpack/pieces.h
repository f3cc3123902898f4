/* The table that RAR, 7z and their kin keep in a catalog, and what is needed to act on it.
 *
 * What has to be decoded lies end to end in one *image*. A *piece* is one file's part of it, and a
 * *group* is a run of pieces that only one decoder can make, from the first: a solid block, or a
 * file on its own. A chunk of the image either starts with a group or lies wholly inside one, so
 * decoding can begin at the chunk in which a group starts. Each piece points to a *note*, which
 * tells its format's decoder what to do. A file that is read in place has only a note:
 *
 *   notes | pieces | summary            in place: has a CRC (1) | CRC (4) | stretches
 *
 * Numbers are little-endian. A change to any of this needs a new CATALOG_VERSION. Any thread. */
#pragma once

#include "archive/fields.h"
#include "archive/format.h"

/* In a member's `detail`, above the place of its note. Without it, that is an image offset. */
#define DETAIL_IN_PLACE (UINT64_C(1) << 63)

#define PIECE_SIZE 36
#define SUMMARY_SIZE 37
#define NO_PIECE UINT32_MAX

struct piece {
    uint32_t index;
    uint32_t group;  /* the index of its group's first piece */
    uint64_t offset; /* in the image */
    uint64_t size;
    uint64_t note;
    uint32_t crc;
    bool has_crc, encrypted;
};

/* Packed bytes in one volume. */
struct stretch {
    uint32_t volume;
    uint64_t offset, length;
};

struct summary {
    uint64_t pieces_at, image_size;
    uint64_t hash; /* of the pieces: part of the image's key */
    uint32_t count;
    uint32_t locked; /* the first piece of the encrypted group that is quickest to try */
    uint32_t stride; /* decoders are so slow to open that they start only at every such chunk */
    bool any_plain;  /* some file is not encrypted */
};

struct pieces {
    struct context *context;
    const struct codecs *codecs;
    char *name;
    struct source **volumes;
    size_t volume_count;
    struct catalog *catalog;
    struct bytes draft; /* the table, in place of a catalog, while a scan still runs */
    struct summary summary;
};

/* From the catalog or, if that is NULL, from a copy of `draft`: read-ahead may outlast a scan.
 * Needs pieces_close() even after failure. */
int pieces_open(struct pieces *pieces, const struct input *input, struct catalog *catalog,
                const struct bytes *draft, struct error *err);
void pieces_close(struct pieces *pieces);

int pieces_get(const struct pieces *pieces, uint32_t index, struct piece *out, struct error *err);

/* How many pieces start before `offset`. */
int pieces_before(const struct pieces *pieces, uint64_t offset, uint32_t *count, struct error *err);

/* Reads a note into `buffer`, and sets `out` to its contents. */
int pieces_note(const struct pieces *pieces, uint64_t note, struct bytes *buffer,
                struct fields *out, struct error *err);

/* The stretches that fill the rest of a note, as one direct source. */
int pieces_gather(const struct pieces *pieces, struct fields *note, struct source **out,
                  struct error *err);

/* The stored forms. */
void piece_put(struct bytes *out, const struct piece *piece);
void summary_put(struct bytes *out, const struct summary *summary);
void stretch_put(struct bytes *out, const struct stretch *stretch);

#define fail_table(err) fail_as(err, ERROR_OTHER, -EBADMSG, "its cached catalog is malformed")
