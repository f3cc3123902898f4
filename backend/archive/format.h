/* What a format provides. A new one is a file, and a row in the table in archive.c. */
#pragma once

#include "archive/archive.h"
#include "archive/builder.h"

/* Enough to see an ISO image's descriptors. */
#define FORMAT_HEAD_SIZE (64 * KIB)

/* The archive's bytes. Valid only during the call that gets it: take references to keep them. */
struct input {
    struct context *context;
    const struct codecs *codecs;
    const char *name; /* less any ".001" */
    struct timespec mtime;
    struct source *file;     /* direct; a .001 split is joined already */
    struct source **volumes; /* in the set's order; just `file` if the format has none */
    const char *const *volume_names;
    size_t volume_count;
    const char *key; /* stands for all the volumes: keys of what is made from them extend it */
};

/* The reading side of an open archive. It must be safe from any thread. */
struct reader {
    /* A regular file's `stored` bytes as a direct source, which may outlive the reader. */
    int (*member)(struct reader *reader, const struct member *member, struct source **out,
                  struct error *err);
    /* Optional: makes sure that one of the passwords opens what is encrypted, if anything is. With
     * `lenient`, succeeds without trying if some file is not encrypted. */
    int (*unlock)(struct reader *reader, bool lenient, struct error *err);
    void (*close)(struct reader *reader);
};

/* The volumes found so far. */
struct volume_set;

/* Looks for the file `name` beside the archive and adds it as the next volume, also giving it in
 * `out` (borrowed) unless that is NULL. -ENOENT if it is absent. The face counts only where it is
 * added by its own name. */
int volume_set_add(struct volume_set *set, const char *name, struct source **out,
                   struct error *err);

struct format {
    const char *name; /* stored in catalogs */

    /* Whether it starts like one. `length` is FORMAT_HEAD_SIZE, or the whole file's. */
    bool (*sniff)(const unsigned char *head, size_t length);

    /* Optional: whether it is one behind a prefix, such as a self-extractor. 1, 0 or an error.
     * Asked only when no format knows the start. */
    int (*search)(const struct input *input, struct error *err);

    /* Optional: adds the volumes in order, if the file says that it is part of a set. */
    int (*gather)(const struct input *input, struct volume_set *set, struct error *err);

    int (*scan)(const struct input *input, struct builder *builder, struct error *err);

    /* Starts reading, after a scan or from a cached catalog. In constant time, with no decoding. */
    int (*open)(const struct input *input, struct catalog *catalog, struct reader **out,
                struct error *err);
};

/* A reader, or a source that outlives it, holds the catalog with these. */
struct catalog *catalog_ref(struct catalog *catalog);
void catalog_unref(struct catalog **catalog); /* clears the caller's pointer; accepts NULL */
