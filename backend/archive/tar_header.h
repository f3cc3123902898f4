/* The 512-byte header of a tar member. Its text fields end with a NUL only if there is room. */
#pragma once

#include "base/util.h"

#define TAR_BLOCK 512

struct tar_region {
    char offset[12], length[12];
};

struct tar_header {
    char name[100], mode[8], uid[8], gid[8], size[12], mtime[12], checksum[8];
    char type;
    char link[100], magic[6], version[2], user[32], group[32], major[8], minor[8];
    union {
        char prefix[155]; /* ustar */
        struct {          /* GNU */
            char unused[41];
            struct tar_region regions[4];
            char continued;
            char real_size[12];
        };
    };
    char padding[12];
};

/* Follows a GNU sparse header whose map is continued. */
struct tar_more_regions {
    struct tar_region regions[21];
    char continued;
    char padding[7];
};

_Static_assert(sizeof(struct tar_header) == TAR_BLOCK, "a header is one block");
_Static_assert(sizeof(struct tar_more_regions) == TAR_BLOCK, "a map is continued in blocks");

/* Octal, or GNU's base 256. A blank field is 0. False if it is neither, or does not fit. */
bool tar_number(const char *field, size_t size, int64_t *out);

/* By its checksum. */
bool tar_header_is_valid(const struct tar_header *header);

bool tar_block_is_blank(const void *block);
