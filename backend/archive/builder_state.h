/* The builder's insides, shared by the half that collects and the half that finishes. The nodes are
 * those of the catalog already, so finishing moves them in place and needs no second copy. */
#pragma once

#include "archive/catalog_layout.h"

struct builder {
    /* In the order of adding. A file's `kin` is the node that first had its inode. */
    struct catalog_node *nodes;
    uint32_t count, capacity;
    uint64_t members, folders; /* how many were added, and made */
    uint32_t *slots;
    uint32_t slot_count;
    uint64_t seed;
    struct bytes heap, table, warnings;
    unsigned warning_count;
    struct timespec mtime;
    bool has_hard_links, secret, provisional;

    struct bytes path; /* the latest one, normalised */
    /* Members mostly come folder by folder, so the latest folder is not looked up again. */
    struct bytes folder;
    uint32_t folder_node;
};

static inline const char *builder_name(const struct builder *builder,
                                       const struct catalog_node *node)
{
    return node->name_length < NODE_NAME_SIZE ? node->name
                                              : builder->heap.data + load_le32(node->name);
}

/* Makes the hash table anew, with room for `room` nodes. */
int builder_index(struct builder *builder, uint32_t room, struct error *err);

/* Sets `out` to the path's components, each of them a valid name with a slash before it. */
int builder_normalise(const char *path, struct bytes *out, struct error *err);
