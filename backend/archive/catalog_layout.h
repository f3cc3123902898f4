/* How a catalog is stored, for the builder that writes it and the catalog that reads it.
 *
 *   header | warnings | nodes | slots | heap | the format's table
 *
 * Numbers are little-endian. Nodes stand in breadth-first order. The slots are a hash table of
 * (parent, name) with linear probing. The heap holds long names and extras:
 *
 *   struct catalog_extra | a symlink's target, or struct stored_extent[] | xattrs
 *
 * An xattr is its name with a NUL, a 32-bit length and the value. Warnings end in a NUL each. */
#pragma once

#include "archive/format.h"

#include <xxhash.h>

/* Part of every catalog's key. Raise it when this layout, or what a format stores, changes. */
#define CATALOG_VERSION 1
#define CATALOG_MAGIC "larderC\n"

#define CATALOG_WARNINGS_MAX (8 * KIB)
#define CATALOG_HEAP_MAX GIB

struct catalog_header {
    char magic[8];
    uint32_t version, count;
    uint32_t slot_count; /* a power of two */
    uint32_t warnings_size;
    uint64_t seed; /* of the hash */
    uint64_t bytes;
    uint64_t heap_size, table_size;
    char format[24];
};

enum node_flag {
    NODE_SPARSE = 1 << 0,
    NODE_REPLACED = 1 << 1, /* only while building */
};

#define NODE_NAME_SIZE 32

struct catalog_node {
    uint64_t size, offset, detail;
    int64_t seconds;
    uint32_t nanoseconds;
    uint32_t parent;
    uint32_t kin; /* of a directory, its first child; else its inode */
    uint32_t child_count, nlink;
    uint32_t extra_offset, extra_length;
    uint16_t mode;
    uint8_t flags, name_length;
    char name[NODE_NAME_SIZE]; /* with a NUL; if that does not fit, its 32-bit place in the heap */
};

struct catalog_extra {
    uint64_t stored;
    uint32_t extent_count, xattrs_size;
};

struct stored_extent {
    uint64_t offset, length;
    uint64_t stored_at; /* the sum of the lengths before it */
};

_Static_assert(sizeof(struct catalog_header) == 80 && sizeof(struct catalog_node) == 96,
               "the layout has no padding");

/* A slot is a node's index below the hash's top byte; 0 is free, since the root has no slot. */
#define SLOT_INDEX_MASK UINT32_C(0xffffff)
_Static_assert(CATALOG_MEMBERS_MAX < SLOT_INDEX_MASK, "an index fits in a slot");

static inline uint64_t slot_hash(uint64_t seed, uint32_t parent, const char *name, size_t length)
{
    return XXH3_64bits_withSeed(name, length, seed + parent * UINT64_C(0x9e3779b97f4a7c15));
}

static inline uint32_t slot_tag(uint64_t hash)
{
    return (uint32_t)(hash >> 32) & ~SLOT_INDEX_MASK;
}

/* Turns a node from the stored byte order to the machine's, or back. */
static inline void node_swap(struct catalog_node *node)
{
    node->size = htole64(node->size);
    node->offset = htole64(node->offset);
    node->detail = htole64(node->detail);
    node->seconds = (int64_t)htole64((uint64_t)node->seconds);
    node->nanoseconds = htole32(node->nanoseconds);
    node->parent = htole32(node->parent);
    node->kin = htole32(node->kin);
    node->child_count = htole32(node->child_count);
    node->nlink = htole32(node->nlink);
    node->extra_offset = htole32(node->extra_offset);
    node->extra_length = htole32(node->extra_length);
    node->mode = htole16(node->mode);
}

static inline void header_swap(struct catalog_header *header)
{
    header->version = htole32(header->version);
    header->count = htole32(header->count);
    header->slot_count = htole32(header->slot_count);
    header->warnings_size = htole32(header->warnings_size);
    header->seed = htole64(header->seed);
    header->bytes = htole64(header->bytes);
    header->heap_size = htole64(header->heap_size);
    header->table_size = htole64(header->table_size);
}

/* Keeps a reference to the record. If that proves bad, it is dropped from `keeper` (or NULL). */
int catalog_open(struct source *record, struct keeper *keeper, struct catalog **out,
                 struct error *err);

/* The name of the format that made it. */
const char *catalog_format(const struct catalog *catalog);

/* Logs the warnings of the scan, each after `name`. */
int catalog_log_warnings(struct catalog *catalog, struct log *log, const char *name,
                         struct error *err);

/* The first extent of a sparse file that ends after `offset`. If there is none, an empty one at the
 * end of the file. */
int catalog_extent(struct catalog *catalog, const struct member *member, uint64_t offset,
                   struct stored_extent *out, struct error *err);
