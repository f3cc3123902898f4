#include "archive/catalog_layout.h"

#include "base/text.h"

#include <sys/stat.h>

#define NODES_PER_READ 32
#define SLOTS_PER_READ 16

struct catalog {
    atomic_uint refs;
    struct source *record;
    struct keeper *keeper;
    struct catalog_header header;
    uint64_t nodes_at, slots_at, heap_at, table_at;
};

static int fail_rotten(struct catalog *catalog, struct error *err)
{
    if (catalog->keeper)
        catalog->keeper->drop(catalog->keeper, catalog->record->key);
    return fail_as(err, ERROR_OTHER, -EBADMSG, "its cached catalog is damaged");
}

static bool locate_parts(struct catalog *catalog)
{
    const struct catalog_header *header = &catalog->header;
    catalog->nodes_at = sizeof *header + header->warnings_size;
    catalog->slots_at = catalog->nodes_at + (uint64_t)header->count * sizeof(struct catalog_node);
    catalog->heap_at = catalog->slots_at + (uint64_t)header->slot_count * sizeof(uint32_t);
    catalog->table_at = catalog->heap_at + header->heap_size;
    return memcmp(header->magic, CATALOG_MAGIC, sizeof header->magic) == 0 &&
           header->version == CATALOG_VERSION && header->count &&
           header->count <= SLOT_INDEX_MASK && header->slot_count &&
           !(header->slot_count & (header->slot_count - 1)) &&
           header->warnings_size <= CATALOG_WARNINGS_MAX && header->heap_size <= CATALOG_HEAP_MAX &&
           !header->format[sizeof header->format - 1] &&
           catalog->table_at <= catalog->record->size &&
           header->table_size == catalog->record->size - catalog->table_at;
}

int catalog_open(struct source *record, struct keeper *keeper, struct catalog **out,
                 struct error *err)
{
    AUTO_FREE struct catalog *catalog = malloc(sizeof *catalog);
    if (!catalog)
        return fail_memory(err);
    *catalog = (struct catalog){.refs = 1, .record = record, .keeper = keeper};
    if (record->size < sizeof catalog->header)
        return fail_rotten(catalog, err);
    int result = source_read(record, &catalog->header, sizeof catalog->header, 0, err);
    if (result)
        return result;
    header_swap(&catalog->header);
    if (!locate_parts(catalog))
        return fail_rotten(catalog, err);
    source_ref(record);
    *out = TAKE(catalog);
    return 0;
}

struct catalog *catalog_ref(struct catalog *catalog)
{
    atomic_fetch_add_explicit(&catalog->refs, 1, memory_order_relaxed);
    return catalog;
}

void catalog_unref(struct catalog **catalog)
{
    struct catalog *held = TAKE(*catalog);
    if (!held || --held->refs)
        return;
    source_unref(&held->record);
    free(held);
}

uint32_t catalog_count(const struct catalog *catalog)
{
    return catalog->header.count;
}

uint64_t catalog_bytes(const struct catalog *catalog)
{
    return catalog->header.bytes;
}

struct source *catalog_record(const struct catalog *catalog)
{
    return catalog->record;
}

const char *catalog_format(const struct catalog *catalog)
{
    return catalog->header.format;
}

uint64_t catalog_table_size(const struct catalog *catalog)
{
    return catalog->header.table_size;
}

int catalog_read_table(struct catalog *catalog, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    if (!range_fits(offset, length, catalog->header.table_size))
        return fail_rotten(catalog, err);
    return source_read(catalog->record, buffer, length, catalog->table_at + offset, err);
}

static int read_heap(struct catalog *catalog, void *buffer, size_t length, uint64_t offset,
                     struct error *err)
{
    if (!range_fits(offset, length, catalog->header.heap_size))
        return fail_rotten(catalog, err);
    return source_read(catalog->record, buffer, length, catalog->heap_at + offset, err);
}

int catalog_log_warnings(struct catalog *catalog, struct log *log, const char *name,
                         struct error *err)
{
    char text[CATALOG_WARNINGS_MAX + 1];
    size_t size = catalog->header.warnings_size;
    int result = source_read(catalog->record, text, size, sizeof catalog->header, err);
    text[size] = '\0';
    for (size_t at = 0; !result && at < size; at += strlen(text + at) + 1)
        log_say(log, LEVEL_WARNING, "%s: %s", name, text + at);
    return result;
}

/* Checks that the extra's parts add up to its length. */
static int read_extra(struct catalog *catalog, const struct member *member,
                      struct catalog_extra *extra, struct error *err)
{
    *extra = (struct catalog_extra){0};
    int result = read_heap(catalog, extra, sizeof *extra, member->extra_offset, err);
    if (result)
        return result;
    *extra = (struct catalog_extra){le64toh(extra->stored), le32toh(extra->extent_count),
                                    le32toh(extra->xattrs_size)};
    uint64_t body =
        S_ISLNK(member->mode) ? member->size : extra->extent_count * sizeof(struct stored_extent);
    bool sound = extra->stored <= member->size &&
                 sizeof *extra + body + extra->xattrs_size == member->extra_length;
    return sound ? 0 : fail_rotten(catalog, err);
}

/* Parents come before their children, so no walk of the tree can loop. */
static bool node_is_sound(const struct catalog *catalog, const struct catalog_node *node,
                          uint32_t index)
{
    bool placed = index ? node->parent < index : !node->parent && S_ISDIR(node->mode);
    bool related =
        S_ISDIR(node->mode)
            ? node->kin > index && range_fits(node->kin, node->child_count, catalog->header.count)
            : node->kin <= index && !node->child_count;
    return placed && related && node->size <= INT64_MAX && node->nanoseconds < SECOND &&
           range_fits(node->extra_offset, node->extra_length, catalog->header.heap_size);
}

static int read_name(struct catalog *catalog, const struct catalog_node *node, struct member *out,
                     struct error *err)
{
    int result = 0;
    if (node->name_length < NODE_NAME_SIZE)
        memcpy(out->name, node->name, NODE_NAME_SIZE);
    else
        result = read_heap(catalog, out->name, node->name_length, load_le32(node->name), err);
    out->name[node->name_length] = '\0';
    if (!result && out->index != CATALOG_ROOT && !name_is_valid(out->name))
        return fail_rotten(catalog, err);
    return result;
}

static int unpack(struct catalog *catalog, struct catalog_node *node, uint32_t index,
                  struct member *out, struct error *err)
{
    node_swap(node);
    if (!node_is_sound(catalog, node, index))
        return fail_rotten(catalog, err);
    bool directory = S_ISDIR(node->mode);
    out->index = index;
    out->inode = directory ? index : node->kin;
    out->parent = node->parent;
    out->first_child = directory ? node->kin : 0;
    out->child_count = node->child_count;
    out->mode = node->mode;
    out->nlink = node->nlink;
    out->size = out->stored = node->size;
    out->offset = node->offset;
    out->detail = node->detail;
    out->mtime = (struct timespec){.tv_sec = node->seconds, .tv_nsec = node->nanoseconds};
    out->extra_offset = node->extra_offset;
    out->extra_length = node->extra_length;
    if (node->flags & NODE_SPARSE) {
        struct catalog_extra extra;
        int result = read_extra(catalog, out, &extra, err);
        if (result)
            return result;
        out->stored = extra.stored;
    }
    return read_name(catalog, node, out, err);
}

int catalog_get_many(struct catalog *catalog, uint32_t first, uint32_t count, struct member *out,
                     struct error *err)
{
    if (!range_fits(first, count, catalog->header.count))
        return fail_as(err, ERROR_OTHER, -ESTALE, "the archive has no member %u", first);
    struct catalog_node nodes[NODES_PER_READ];
    int result = 0;
    for (uint32_t i = 0; !result && i < count; i++) {
        if (i % NODES_PER_READ == 0)
            result = source_read(catalog->record, nodes,
                                 min_u64(count - i, NODES_PER_READ) * sizeof nodes[0],
                                 catalog->nodes_at + (uint64_t)(first + i) * sizeof nodes[0], err);
        if (!result)
            result = unpack(catalog, &nodes[i % NODES_PER_READ], first + i, &out[i], err);
    }
    return result;
}

int catalog_get(struct catalog *catalog, uint32_t index, struct member *out, struct error *err)
{
    return catalog_get_many(catalog, index, 1, out, err);
}

int catalog_find(struct catalog *catalog, const struct member *directory, const char *name,
                 struct member *out, struct error *err)
{
    /* `out` may be the directory itself, and is left alone on a miss. */
    uint32_t first = directory->first_child, children = directory->child_count;
    uint32_t slot_count = catalog->header.slot_count, slots[SLOTS_PER_READ];
    uint64_t hash = slot_hash(catalog->header.seed, directory->index, name, strlen(name));
    for (uint32_t probe = 0, used = 0, held = 0; children && probe < slot_count; probe++) {
        if (used == held) {
            uint64_t at = (hash + probe) & (slot_count - 1);
            used = 0;
            held = (uint32_t)min_u64(slot_count - at, SLOTS_PER_READ);
            int result = source_read(catalog->record, slots, held * sizeof slots[0],
                                     catalog->slots_at + at * sizeof slots[0], err);
            if (result)
                return result;
        }
        uint32_t slot = le32toh(slots[used++]), index = slot & SLOT_INDEX_MASK;
        if (!slot)
            break;
        if (slot - index != slot_tag(hash) || index - first >= children)
            continue;
        struct member found;
        int result = catalog_get(catalog, index, &found, err);
        if (result)
            return result;
        if (strcmp(found.name, name) == 0) {
            *out = found;
            return 0;
        }
    }
    return fail_as(err, ERROR_OTHER, -ENOENT, "no such member");
}

int catalog_link(struct catalog *catalog, const struct member *member, struct bytes *out,
                 struct error *err)
{
    if (!S_ISLNK(member->mode))
        return fail_as(err, ERROR_OTHER, -EINVAL, "not a symbolic link");
    struct catalog_extra extra;
    int result = read_extra(catalog, member, &extra, err);
    if (result)
        return result;
    char *target = bytes_extend(out, member->size);
    if (!target)
        return fail_memory(err);
    return read_heap(catalog, target, member->size, member->extra_offset + sizeof extra, err);
}

int catalog_xattrs(struct catalog *catalog, const struct member *member,
                   void (*each)(void *arg, const char *name, const void *value, size_t length),
                   void *arg, struct error *err)
{
    struct catalog_extra extra = {0};
    int result = member->extra_length ? read_extra(catalog, member, &extra, err) : 0;
    size_t size = extra.xattrs_size;
    if (result || !size)
        return result;
    AUTO_FREE char *all = malloc(size);
    if (!all)
        return fail_memory(err);
    result = read_heap(catalog, all, size, member->extra_offset + member->extra_length - size, err);
    for (size_t at = 0; !result && at < size;) {
        size_t value_at = at + strnlen(all + at, size - at) + 1 + sizeof(uint32_t);
        size_t length = value_at <= size ? load_le32(all + value_at - sizeof(uint32_t)) : 0;
        if (!range_fits(value_at, length, size))
            return fail_rotten(catalog, err);
        each(arg, all + at, all + value_at, length);
        at = value_at + length;
    }
    return result;
}

int catalog_extent(struct catalog *catalog, const struct member *member, uint64_t offset,
                   struct stored_extent *out, struct error *err)
{
    struct catalog_extra extra;
    int result = read_extra(catalog, member, &extra, err);
    if (result)
        return result;
    *out = (struct stored_extent){.offset = member->size, .stored_at = member->stored};
    for (uint64_t low = 0, high = extra.extent_count; low < high;) {
        uint64_t middle = (low + high) / 2;
        struct stored_extent extent;
        result = read_heap(catalog, &extent, sizeof extent,
                           member->extra_offset + sizeof extra + middle * sizeof extent, err);
        if (result)
            return result;
        extent = (struct stored_extent){le64toh(extent.offset), le64toh(extent.length),
                                        le64toh(extent.stored_at)};
        if (!extent.length || !range_fits(extent.offset, extent.length, member->size) ||
            !range_fits(extent.stored_at, extent.length, member->stored))
            return fail_rotten(catalog, err);
        if (extent.offset + extent.length > offset) {
            *out = extent;
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return 0;
}

int catalog_seek(struct catalog *catalog, const struct member *member, int whence, uint64_t *offset,
                 struct error *err)
{
    struct stored_extent next = {.length = member->size};
    if (member->stored < member->size) {
        int result = catalog_extent(catalog, member, *offset, &next, err);
        if (result)
            return result;
    }
    if (*offset >= member->size || (whence == SEEK_DATA && !next.length))
        return fail_as(err, ERROR_OTHER, -ENXIO, "there is no data past that offset");
    if (whence == SEEK_DATA)
        *offset = max_u64(*offset, next.offset);
    else if (*offset >= next.offset)
        *offset = next.offset + next.length; /* the builder joins extents that touch */
    return 0;
}
