/* UTF-16, in which 7z, RAR and Joliet keep names and hash passwords. */
#pragma once

#include "base/bytes.h"

/* Adds up to `count` units as UTF-8, stopping at a NUL, and returns how many it took. Half a pair
 * becomes %uXXXX, so that different names stay different. */
size_t utf16_decode(const uint8_t *units, size_t count, bool big_endian, struct bytes *out);

/* Writes `text` as at most `room` little-endian units, and returns their size in bytes. A byte that
 * is not UTF-8 counts as Latin-1. */
size_t utf16_encode(const char *text, uint8_t *units, size_t room);
