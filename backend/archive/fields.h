/* Little-endian fields, taken from a buffer or added to one. Taking more than there is gives zeros
 * and sets `failed`, so one check at the end is enough. */
#pragma once

#include "base/bytes.h"

static inline bool starts_with_magic(const void *data, size_t length, const char *magic)
{
    return length >= strlen(magic) && memcmp(data, magic, strlen(magic)) == 0;
}

struct fields {
    const uint8_t *at;
    size_t left;
    bool failed;
};

static inline struct fields fields_of(const void *data, size_t length)
{
    return (struct fields){.at = data, .left = length};
}

/* NULL on failure. */
static inline const uint8_t *fields_skip(struct fields *fields, uint64_t length)
{
    if (fields->failed || length > fields->left) {
        *fields = (struct fields){.failed = true};
        return NULL;
    }
    const uint8_t *start = fields->at;
    if (length)
        fields->at += length;
    fields->left -= length;
    return start;
}

/* The next `length` bytes, to be taken apart on their own. */
static inline struct fields fields_part(struct fields *fields, uint64_t length)
{
    const uint8_t *start = fields_skip(fields, length);
    return fields->failed ? *fields : fields_of(start, length);
}

static inline void fields_copy(struct fields *fields, void *out, size_t length)
{
    const uint8_t *start = fields_skip(fields, length);
    if (start)
        memcpy(out, start, length);
    else
        memset(out, 0, length);
}

/* A number of up to 8 bytes. */
static inline uint64_t fields_number(struct fields *fields, size_t width)
{
    uint8_t wide[8] = {0};
    fields_copy(fields, wide, width);
    return load_le64(wide);
}

static inline uint8_t fields_byte(struct fields *fields)
{
    return (uint8_t)fields_number(fields, 1);
}

static inline uint32_t fields_u32(struct fields *fields)
{
    return (uint32_t)fields_number(fields, 4);
}

static inline void fields_put(struct bytes *out, uint64_t value, size_t width)
{
    uint64_t stored = htole64(value);
    bytes_add(out, &stored, width);
}
