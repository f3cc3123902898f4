/* Sizes and times as people write them, whatever the locale. */
#pragma once

#include "base/util.h"

/* "512M", "1.5GiB", "4096". K, M, G, T and KiB, MiB, ... count in 1024s; KB, MB, ... in 1000s. */
bool parse_size(const char *text, uint64_t *bytes);

/* "0", "500ms", "1.5h", "30d"; a bare number is seconds. At most a hundred years, so that adding
 * two of them to the clock cannot overflow. */
bool parse_time(const char *text, int64_t *nanoseconds);

/* Digits in `base` and nothing else, up to `most`. */
bool parse_number(const char *text, unsigned base, uint64_t most, uint64_t *number);

struct size_text {
    char text[16];
};

/* "512 B", "1.5 GiB". */
struct size_text size_text(uint64_t bytes);
