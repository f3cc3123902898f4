/* One run of libarchive over our own bytes, with one format enabled. One thread at a time. */
#pragma once

#include "archive/libarchive.h"
#include "archive/unpack/engine.h"

enum libreader_format {
    LIB_7Z,
    LIB_AR,
    LIB_CAB,
    LIB_CPIO,
    LIB_RAR4,
    LIB_RAR5,
    LIB_XAR,
};

struct libreader;

/* Reads a direct source, or with `source` NULL what a scan decodes. */
int libreader_open(enum libreader_format format, struct source *source, struct scan *scan, struct libreader **out,
              struct error *err);
void libreader_close(struct libreader **reader); /* clears the caller's pointer; accepts NULL */

#define AUTO_LIBREADER __attribute__((cleanup(libreader_close)))

/* 1 with the next member, whose strings last until the next call; 0 at the end; or an error.
 * `offset` is how far the input has been taken, which for cpio and ar is where the data starts. */
int libreader_next(struct libreader *reader, struct new_member *member, struct error *err);

/* Passes over the member's data, to see that all of it is there. */
int libreader_skip(struct libreader *reader, struct error *err);

/* Whether the input has run out. */
bool libreader_is_dry(const struct libreader *reader);

enum libreader_pieces {
    PIECES_ONE_ENTRY,  /* the first entry holds all of the pieces */
    PIECES_EACH_ENTRY, /* each piece is the next entry */
    PIECES_BY_NOTE,    /* a piece's `note` is the number of its entry; libarchive checks it */
};

int libreader_engine(enum libreader_format format, struct source *source, enum libreader_pieces pieces,
                 size_t weight, struct engine **out, struct error *err);
