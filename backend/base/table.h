/* An intrusive hash table that grows. The caller hashes, compares and locks. Start from {0}. */
#pragma once

#include "base/util.h"

struct table_link {
    struct table_link *next;
    uint64_t hash;
};

struct table {
    struct table_link **buckets;
    size_t bucket_count, count;
};

/* The links with this hash: the first, and the one after another. NULL at the end. */
struct table_link *table_first(const struct table *table, uint64_t hash);
struct table_link *table_next(const struct table_link *link);

/* False without memory. */
bool table_add(struct table *table, struct table_link *link, uint64_t hash);
void table_remove(struct table *table, struct table_link *link);

/* Frees the buckets, and not what is in them. */
void table_free(struct table *table);
