/* For targets that damage a sound catalog, which random bytes would never come near. */
#pragma once

#include "base/source.h"

#define PATCH_MARK "\nPATCH"

/* Cuts the input at PATCH_MARK, and returns the length of what follows that. */
static inline size_t split_patch(const uint8_t *data, size_t *size, const uint8_t **patch)
{
    const uint8_t *mark = memmem(data, *size, PATCH_MARK, strlen(PATCH_MARK)), *end = data + *size;
    *patch = mark ? mark + strlen(PATCH_MARK) : end;
    *size = (size_t)((mark ? mark : end) - data);
    return (size_t)(end - *patch);
}

/* A copy of the record, to free. Each three bytes of the patch are a place and its new value. */
static inline uint8_t *patched_copy(struct source *record, const uint8_t *patch, size_t length)
{
    uint8_t *copy = malloc(record->size);
    if (!copy || source_read(record, copy, record->size, 0, NULL))
        abort();
    for (size_t at = 0; at + 3 <= length; at += 3)
        copy[load_le16(patch + at) % record->size] = patch[at + 2];
    return copy;
}
