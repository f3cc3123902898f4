/* A zip's central directory: finding it, making one up if it is lost, and reading its records. */
#pragma once

#include "archive/format.h"
#include "archive/zip_table.h"

/* What the records at the end of a zip say. */
struct zip_end {
    uint32_t last_disk;          /* 0 unless it is split */
    bool exact;                  /* nothing follows it */
    uint64_t start, size, count; /* of the directory */
    uint64_t shift; /* to add to every offset, for a prefix that the zip does not know of */
};

/* Where each volume starts, once they are joined. */
struct zip_disks {
    const uint64_t *starts;
    size_t count;
};

/* 1 if it is found, 0 if not, or an error. With no disks, only `last_disk` is told of a split zip.
 */
int zip_find_end(struct source *file, const struct zip_disks *disks, struct zip_end *out,
                 struct error *err);

/* Writes a directory for the whole members that follow one another from the start of the file.
 * *stop is where they end, or the file's size if the last one is cut off. */
int zip_salvage(struct context *context, struct source *file, struct bytes *directory,
                uint64_t *stop, struct error *err);

#define ZIP_FLAG_ENCRYPTED 0x0001
#define ZIP_FLAG_DESCRIPTOR 0x0008
#define ZIP_FLAG_STRONG 0x0040

#define ZIP_EXTRA_ZIP64 0x0001

struct zip_field {
    const unsigned char *data; /* NULL if there is none */
    size_t length;
};

/* The first extra field with this id. */
struct zip_field zip_extra_find(struct zip_field extras, uint16_t id);

struct zip_record {
    struct zip_entry entry; /* as far as the record tells */
    const char *name;       /* not decoded; lasts until the next record */
    size_t name_length;
    uint32_t mode; /* a slash at the end of the name is not yet considered */
    struct timespec mtime;
};

/* Goes through the records. Set the first four fields, and zero the others. */
struct zip_cursor {
    struct source *source;
    uint64_t at; /* of the next record */
    const struct zip_end *end;
    const struct zip_disks *disks;

    struct bytes window;
    uint64_t window_at;
};

/* 1 with a record, 0 at the end, or an error. */
int zip_cursor_next(struct zip_cursor *cursor, struct zip_record *out, struct error *err);
