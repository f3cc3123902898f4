/* A stored member, read in place, whose CRC-32 must hold before its last byte is served. Reads add
 * to the checksum in whatever order they come, and the one that reaches the end reads only what
 * they left out. So keep the source between reads. A large member's verdict lasts in the cache. */
#pragma once

#include "base/context.h"

/* Keeps a reference to `stored`, which is direct. After a mismatch every read is ERROR_DAMAGED. */
int checked_open(struct context *context, struct source *stored, uint32_t crc, struct source **out,
                 struct error *err);

/* Whether this is a source from checked_open() whose checksum has been seen to hold. */
bool checked_is_good(struct source *source);

int fail_checksum(struct error *err);
