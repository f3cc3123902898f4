/* Getting at a 7z archive's header, which is at its end, and may be compressed and encrypted. */
#pragma once

#include "archive/format.h"

#define SEVENZIP_HEADER_MAX (512 * MIB)

struct sevenzip_header {
    struct bytes bytes; /* none if the archive is empty */
    uint64_t base;      /* where the start header ends */
    bool secret;
};

/* 1 with the place of the archive in the file, 0 if there is none, or an error. */
int sevenzip_find(struct source *file, uint64_t *offset, struct error *err);

/* The caller frees the bytes, also after a failure. */
int sevenzip_read_header(const struct input *input, struct sevenzip_header *out, struct error *err);

#define fail_malformed(err) fail_damaged(err, "its 7z header is malformed")
