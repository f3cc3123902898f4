/* The bytes of a stored entry, the same in the hot and the cold tier: see docs/cache-format.md.
 * Nothing here trusts what it reads. */
#pragma once

#include "base/bytes.h"
#include "cache/name.h"

#include <sys/uio.h>

#define LAYOUT_KEY_MAX (64 * KIB)
#define LAYOUT_HEADER_SIZE 40
#define LAYOUT_BLOCK_MAX 4096

/* Where things stand in an entry file. */
struct layout {
    uint64_t index, length;
    uint32_t key_length; /* the key follows the header */
    uint32_t block_size; /* each block of the data has a checksum */
    uint64_t sums_at, data_at, file_size;
    uint64_t salt; /* ties those checksums to the header */
};

/* How long the file of such an entry is. */
uint64_t layout_file_size(const struct entry_name *name, uint64_t length);

/* Adds everything that goes before the data. 0, -ENOMEM or -ENAMETOOLONG. */
int layout_encode(const struct entry_name *name, const struct iovec *parts, size_t count,
                  struct bytes *out);

/* False unless `file` is whole, of this version, and has a sound header and key. Constant time. */
bool layout_parse(const char *file, size_t size, struct layout *out);

/* Checks the blocks that a range of the data touches, and with `buffer` copies the range to it.
 * What is checked is the copy, so the file may change meanwhile. */
bool layout_read(const struct layout *layout, const char *file, char *buffer, size_t length,
                 uint64_t offset);

uint64_t parts_length(const struct iovec *parts, size_t count);
