/* Going through all that libarchive lists, for a scan. One thread at a time. */
#pragma once

#include "archive/unpack/libreader.h"

struct entries {
    const struct input *input;
    struct builder *builder;
    /* Takes a member from libreader_next(). ERROR_DAMAGED ends the walk as a bad header does. */
    int (*take)(struct entries *entries, struct libreader *reader, struct new_member *member,
                struct error *err);
    uint64_t count; /* taken so far */
    bool broken;    /* it ended early, with a warning */
};

/* Applies --encoding to the names. Damage after the first member is only a warning. */
int entries_walk(struct entries *entries, struct libreader *reader, struct error *err);

/* The same for the whole of the input's file. */
int entries_walk_file(struct entries *entries, enum libreader_format format, struct error *err);

#define fail_cut_off(err) fail_damaged(err, "it is cut off")
