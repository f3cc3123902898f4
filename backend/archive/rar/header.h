/* The headers of RAR4 and RAR5, in terms that fit both. */
#pragma once

#include "archive/rar/data.h"

#define RAR_MAGIC "Rar!\x1a\x07"
#define RAR4_SIGNATURE_SIZE 7
#define RAR5_SIGNATURE_SIZE 8

enum rar_kind {
    RAR_OTHER,
    RAR_MAIN,
    RAR_CIPHER, /* RAR5: how the headers that follow are encrypted */
    RAR_FILE,
    RAR_END,
};

enum rar_redirect {
    RAR_NO_REDIRECT,
    RAR_SYMLINK,
    RAR_HARD_LINK,
    RAR_COPY,
};

struct rar_header {
    enum rar_kind kind;
    bool is_volume, is_solid; /* of the archive or the file */
    bool encrypts_headers;
    bool more_volumes;

    /* Any header may have `packed_size`; the rest is a file's. */
    struct rar_data data;
    bool split_before, split_after;
    bool unknown_size;
    bool legacy_name; /* in some code page, with any backslashes as they were */
    uint32_t mode;
    uint64_t size;
    struct timespec mtime;
    enum rar_redirect redirect;
    struct bytes *name, *target; /* the caller's, to be filled in */
};

struct rar_syntax {
    /* A header's size from its first bytes; 0 if that is no header. */
    size_t (*measure)(struct fields start);
    /* Takes a whole header apart, into a zeroed `out`. False if it is damaged. */
    bool (*parse)(struct fields header, struct rar_header *out);
    size_t signature_size;
    size_t prefix_size; /* of an encrypted header: its salt or IV */
};

extern const struct rar_syntax rar4_syntax, rar5_syntax;
