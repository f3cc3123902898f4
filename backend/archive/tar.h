/* tar: v7, ustar, GNU and pax. A member's offset is where its data starts in the plain tar.
 *
 * The headers are parsed here, since libarchive's tar reader keeps unlocked static state and
 * converts names by the locale. */
#pragma once

#include "archive/format.h"

extern const struct format tar_format;

/* A tar's bytes, visited front to back. */
struct tape {
    /* Lends bytes from `offset` on, until the next call; none at or past the end. No call asks for
     * an earlier offset than the one before. */
    int (*at)(struct tape *tape, uint64_t offset, const char **data, size_t *length,
              struct error *err);
    uint64_t size; /* UINT64_MAX if not known; then the tape's owner reports a missing end */
};

/* Adds every whole member, and warns of one that is cut off. May stop before the tape's end. */
int tar_scan(struct tape *tape, const struct input *input, struct builder *builder,
             struct error *err);

typedef __typeof__(tar_scan) tape_scan_fn;

/* Runs tar_scan(), or its like for another format, over the input's file as it is. */
int tar_scan_file(tape_scan_fn *scan_tape, const struct input *input, struct builder *builder,
                  struct error *err);

/* Whether these bytes are whole blocks of zeros, followed by a header or by nothing. That is how an
 * empty tar looks, and one that was appended to it. */
bool tar_starts_blank(const unsigned char *head, size_t length, bool is_whole);

/* Reads members in place from `data`, which it keeps a reference to. */
int tar_reader_open(struct source *data, struct reader **out, struct error *err);

/* A format's open(), where members' offsets are in the input's file. */
int tar_open(const struct input *input, struct catalog *catalog, struct reader **out,
             struct error *err);
