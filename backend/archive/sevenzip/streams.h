/* The part of a 7z header that describes folders and the files' data in them. It is a row of
 * parallel lists, which are read in place and in step, so nothing is allocated for them. */
#pragma once

#include "archive/sevenzip/folder.h"

/* Some items of a list have a value, as a row of bits says. */
struct optional_list {
    struct fields bits; /* empty if all have, or none */
    struct fields values;
    bool all;
    uint64_t index;
};

/* Takes the bits, up to the values. */
void optional_start(struct optional_list *list, struct fields *fields, uint64_t count);

/* Whether the next item has a value, which is then `width` bytes long. */
bool optional_next(struct optional_list *list, size_t width, uint64_t *value);

struct streams {
    uint64_t packed_at; /* of the next folder, from the end of the start header */
    uint64_t folders_left;
    struct fields packed_sizes, folders, coder_sizes, counts, sizes;
    struct optional_list folder_crcs, crcs;
    bool has_counts;

    /* The current folder. */
    struct folder folder;
    struct bytes note; /* as sevenzip_unpack() takes it */
    uint64_t offset;   /* of its first packed stream */
    uint64_t packed_size;
    uint64_t count, done; /* of its files */
    uint64_t position;    /* in its output */
    bool has_crc;
    uint32_t crc;
};

/* One file's data. */
struct substream {
    uint64_t position, size;
    bool starts_folder, has_crc;
    uint32_t crc;
};

/* Takes all up to the end mark, into a zeroed `out`. `base` is where the start header ends. */
bool streams_parse(struct fields *fields, uint64_t base, struct streams *out);

/* False if there is no more, or the lists do not agree. */
bool streams_next(struct streams *streams, struct substream *out);

void streams_free(struct streams *streams);
