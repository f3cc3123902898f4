/* A growing run of bytes. Start from {0}. Running out of memory sets `failed` and makes later
 * additions do nothing, so one check at the end is enough. The bytes are followed by a NUL. */
#pragma once

#include "base/util.h"

struct bytes {
    char *data; /* NULL until something is added */
    size_t length, capacity;
    bool failed;
};

#define AUTO_BYTES __attribute__((cleanup(bytes_free), unused))

/* Adds `length` bytes for the caller to fill in; NULL on failure. Earlier pointers may move. */
void *bytes_extend(struct bytes *bytes, size_t length);
void bytes_add(struct bytes *bytes, const void *data, size_t length);
void bytes_add_text(struct bytes *bytes, const char *text);
void bytes_printf(struct bytes *bytes, const char *format, ...) PRINTF_LIKE(2, 3);

/* Makes room for that many in all, if it can, so that adding them moves nothing. */
void bytes_reserve(struct bytes *bytes, size_t length);

/* Hands the contents over as a string to free, leaving `bytes` empty; NULL on failure. */
char *bytes_take(struct bytes *bytes);
void bytes_free(struct bytes *bytes);
