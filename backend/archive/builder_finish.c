#include "archive/builder_state.h"

#include "base/pages.h"
#include "base/slice.h"
#include "base/text.h"

#include <stdio.h>
#include <sys/stat.h>

#define NOWHERE UINT32_MAX

static int compare_names(const void *a, const void *b, void *arg)
{
    const struct builder *builder = arg;
    return natural_compare(builder_name(builder, &builder->nodes[*(const uint32_t *)a]),
                           builder_name(builder, &builder->nodes[*(const uint32_t *)b]));
}

static void sort_names(struct builder *builder, uint32_t *nodes, size_t count)
{
    size_t sorted = 1;
    while (sorted < count && compare_names(&nodes[sorted - 1], &nodes[sorted], builder) < 0)
        sorted++;
    if (sorted < count)
        qsort_r(nodes, count, sizeof *nodes, compare_names, builder);
}

/* Lists what the root leads to, breadth first, and gives directories their children. Returns how
 * many nodes that is. `next` is scratch. */
static uint32_t list_reachable(struct builder *builder, uint32_t *order, uint32_t *next)
{
    struct catalog_node *nodes = builder->nodes;
    /* For the moment, child_count heads a chain of the children. */
    for (uint32_t i = builder->count - 1; i; i--) {
        if (nodes[i].flags & NODE_REPLACED)
            continue;
        next[i] = nodes[nodes[i].parent].child_count;
        nodes[nodes[i].parent].child_count = i;
    }
    uint32_t listed = 0;
    order[listed++] = CATALOG_ROOT;
    for (uint32_t i = 0; i < listed; i++) {
        struct catalog_node *node = &nodes[order[i]];
        if (!S_ISDIR(node->mode))
            continue;
        node->kin = listed;
        node->nlink = 2;
        for (uint32_t child = node->child_count; child; child = next[child]) {
            order[listed++] = child;
            nodes[child].parent = i;
            node->nlink += S_ISDIR(nodes[child].mode);
        }
        node->child_count = listed - node->kin;
        sort_names(builder, order + node->kin, node->child_count);
    }
    return listed;
}

/* Moves node order[i] to i, following each chain of displacements once. Spoils `order`. */
static void rearrange(struct builder *builder, uint32_t *order, uint32_t listed, uint32_t *seen)
{
    memset(seen, 0, builder->count * sizeof *seen);
    for (uint32_t i = 0; i < listed; i++)
        seen[order[i]] = 1;
    for (uint32_t i = 0, placed = listed; i < builder->count; i++)
        if (!seen[i])
            order[placed++] = i;
    for (uint32_t start = 0; start < listed; start++) {
        if (order[start] == NOWHERE)
            continue;
        struct catalog_node first = builder->nodes[start];
        for (uint32_t at = start, from; order[at] != NOWHERE; at = from) {
            from = order[at];
            order[at] = NOWHERE;
            builder->nodes[at] = from == start ? first : builder->nodes[from];
        }
    }
}

/* `inodes` is scratch, with a zero for every node that was added. */
static void number_inodes(struct builder *builder, uint32_t *inodes)
{
    struct catalog_node *nodes = builder->nodes;
    for (uint32_t i = 1; i < builder->count; i++) {
        if (S_ISDIR(nodes[i].mode))
            continue;
        if (!inodes[nodes[i].kin])
            inodes[nodes[i].kin] = i;
        nodes[i].kin = inodes[nodes[i].kin];
        nodes[nodes[i].kin].nlink++;
    }
    for (uint32_t i = 1; builder->has_hard_links && i < builder->count; i++)
        if (!S_ISDIR(nodes[i].mode))
            nodes[i].nlink = nodes[nodes[i].kin].nlink;
}

static int arrange(struct builder *builder, struct error *err)
{
    size_t added = builder->count;
    /* The slots outnumber the nodes, and are made anew afterwards. */
    uint32_t *scratch = builder->slots;
    AUTO_FREE uint32_t *order = pages_alloc(added * sizeof *order);
    if (!order || !scratch)
        return fail_memory(err);
    uint32_t listed = list_reachable(builder, order, scratch);
    rearrange(builder, order, listed, scratch);
    builder->count = listed;
    memset(scratch, 0, added * sizeof *scratch);
    number_inodes(builder, scratch);
    return 0;
}

/* Puts nodes and slots into the stored byte order. */
static int seal(struct builder *builder, struct catalog_header *header, struct error *err)
{
    /* A seed that depends on every name is the same each time, yet cannot be aimed at. */
    builder->seed = 0;
    for (uint32_t i = 0; i < builder->count; i++) {
        const struct catalog_node *node = &builder->nodes[i];
        builder->seed = slot_hash(builder->seed, i, builder_name(builder, node), node->name_length);
        header->bytes += min_u64(node->size, UINT64_MAX - header->bytes);
    }
    int result = builder_index(builder, builder->count, err);
    if (result)
        return result;
    for (uint32_t i = 0; i < builder->count; i++)
        node_swap(&builder->nodes[i]);
    for (uint32_t i = 0; i < builder->slot_count; i++)
        builder->slots[i] = htole32(builder->slots[i]);
    memcpy(header->magic, CATALOG_MAGIC, sizeof header->magic);
    header->version = CATALOG_VERSION;
    header->count = builder->count;
    header->slot_count = builder->slot_count;
    header->warnings_size = (uint32_t)builder->warnings.length;
    header->seed = builder->seed;
    header->heap_size = builder->heap.length;
    header->table_size = builder->table.length;
    header_swap(header);
    return 0;
}

static int join_in_memory(const struct iovec *parts, size_t count, const char *key, unsigned flags,
                          struct source **out, struct error *err)
{
    AUTO_BYTES struct bytes all = {0};
    for (size_t i = 0; i < count; i++)
        bytes_add(&all, parts[i].iov_base, parts[i].iov_len);
    size_t length = all.length;
    char *data = bytes_take(&all);
    return data ? source_from_memory(key, flags, data, length, out, err) : fail_memory(err);
}

int builder_finish(struct builder *builder, const char *format, struct keeper *keeper,
                   const char *key, unsigned flags, struct source **out, struct error *err)
{
    /* Extending by nothing gives even the empty ones an address. */
    if (!bytes_extend(&builder->heap, 0) || !bytes_extend(&builder->table, 0) ||
        !bytes_extend(&builder->warnings, 0))
        return fail_memory(err);
    struct catalog_header header = {0};
    snprintf(header.format, sizeof header.format, "%s", format);
    int result = arrange(builder, err);
    result = result ? result : seal(builder, &header, err);
    if (result)
        return result;
    const struct iovec parts[] = {
        {&header, sizeof header},
        {builder->warnings.data, builder->warnings.length},
        {builder->nodes, builder->count * sizeof *builder->nodes},
        {builder->slots, builder->slot_count * sizeof *builder->slots},
        {builder->heap.data, builder->heap.length},
        {builder->table.data, builder->table.length},
    };
    flags |= builder->secret ? SOURCE_SECRET : 0;
    if (!keeper || builder->provisional)
        return join_in_memory(parts, COUNT_OF(parts), key, flags, out, err);
    return keeper->save(keeper, key, flags, parts, COUNT_OF(parts), out, err);
}
