/* What an entry is called: by its key and index, by a hash of them, and as a file. */
#pragma once

#include "base/util.h"

/* The index of a record, which no chunk can have. */
#define INDEX_RECORD UINT64_MAX

/* Two keys can have one id, so an id only says where to look. */
struct entry_id {
    uint64_t key_hash, index;
};

struct entry_name {
    const char *key;
    struct entry_id id;
};

struct file_name {
    char text[80];
};

/* XXH3, with the widest instructions that the processor has. */
uint64_t checksum(const void *data, size_t length);

/* Differs from call to call and between processes. Not for secrets. */
uint64_t unique_number(void);

/* Borrows the key. */
struct entry_name entry_name(const char *key, uint64_t index);

static inline bool id_equal(struct entry_id a, struct entry_id b)
{
    return a.key_hash == b.key_hash && a.index == b.index;
}

/* Neighbouring chunks get neighbouring values, and so spread evenly over any table. */
static inline uint64_t id_hash(struct entry_id id)
{
    return id.key_hash + id.index;
}

static inline bool name_equal(const struct entry_name *a, const struct entry_name *b)
{
    return id_equal(a->id, b->id) && strcmp(a->key, b->key) == 0;
}

/* With `draft` other than 0, the name under which one writer makes the file. */
struct file_name file_name(struct entry_id id, uint64_t draft);

#define COLD_FOLDER "larder-objects"

/* An entry's name on a shelf: COLD_FOLDER, the start of its file name, and its file name. */
struct file_name object_name(struct entry_id id);

/* False for any name that file_name() cannot give. */
bool file_name_parse(const char *text, struct entry_id *id, uint64_t *draft);

/* Whether the key's first line is `location`, or lies below it. */
bool key_is_under(const char *key, const char *location);
