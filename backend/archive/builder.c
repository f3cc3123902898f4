#include "archive/builder_state.h"

#include "base/pages.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>

#define WARNINGS_MAX 8
#define IMPLIED_MODE (S_IFDIR | 0755)
/* What a file is called whose path has no component. */
#define NAMELESS "/unnamed"

struct builder *builder_create(struct timespec mtime)
{
    struct builder *builder = calloc(1, sizeof *builder);
    if (!builder)
        return NULL;
    if (mtime.tv_nsec < 0 || mtime.tv_nsec >= SECOND)
        mtime.tv_nsec = 0;
    builder->mtime = mtime;
    builder->seed = (uint64_t)clock_now(); /* so that no archive can be made to collide */
    builder->capacity = 64;
    builder->nodes = malloc(builder->capacity * sizeof *builder->nodes);
    if (!builder->nodes || builder_index(builder, builder->capacity, NULL)) {
        builder_destroy(builder);
        return NULL;
    }
    builder->nodes[builder->count++] = (struct catalog_node){
        .mode = IMPLIED_MODE, .seconds = mtime.tv_sec, .nanoseconds = (uint32_t)mtime.tv_nsec};
    return builder;
}

void builder_destroy(struct builder *builder)
{
    if (!builder)
        return;
    free(builder->nodes);
    free(builder->slots);
    bytes_free(&builder->heap);
    bytes_free(&builder->table);
    bytes_free(&builder->warnings);
    bytes_free(&builder->path);
    bytes_free(&builder->folder);
    free(builder);
}

struct bytes *builder_table(struct builder *builder)
{
    return &builder->table;
}

void builder_warn(struct builder *builder, const char *format, ...)
{
    char text[ERROR_TEXT_MAX] = "there are more warnings";
    _Static_assert((WARNINGS_MAX + 1) * sizeof text <= CATALOG_WARNINGS_MAX, "warnings fit");
    if (builder->warning_count > WARNINGS_MAX)
        return;
    if (builder->warning_count++ < WARNINGS_MAX) {
        va_list args;
        va_start(args, format);
        vsnprintf(text, sizeof text, format, args);
        va_end(args);
    }
    bytes_add(&builder->warnings, text, strlen(text) + 1);
}

void builder_keep_secret(struct builder *builder)
{
    builder->secret = true;
}

void builder_keep_provisional(struct builder *builder)
{
    builder->provisional = true;
}

int builder_index(struct builder *builder, uint32_t room, struct error *err)
{
    uint32_t slot_count = 2;
    while (slot_count < room + room / 2 + 1)
        slot_count *= 2;
    if (!builder->slots || slot_count != builder->slot_count) {
        free(builder->slots);
        builder->slots = pages_alloc(slot_count * sizeof *builder->slots);
    }
    if (!builder->slots)
        return fail_memory(err);
    memset(builder->slots, 0, slot_count * sizeof *builder->slots);
    builder->slot_count = slot_count;
    for (uint32_t i = 1; i < builder->count; i++) {
        const struct catalog_node *node = &builder->nodes[i];
        if (node->flags & NODE_REPLACED)
            continue;
        uint64_t hash =
            slot_hash(builder->seed, node->parent, builder_name(builder, node), node->name_length);
        uint64_t at = hash & (slot_count - 1);
        while (builder->slots[at])
            at = (at + 1) & (slot_count - 1);
        builder->slots[at] = slot_tag(hash) | i;
    }
    return 0;
}

/* The numbers are only a claim, so nodes that cannot be had now are asked for when needed. */
int builder_expect(struct builder *builder, uint32_t members, size_t table_size, struct error *err)
{
    uint32_t capacity = (uint32_t)min_u64(members + members / UINT64_C(4), SLOT_INDEX_MASK);
    struct catalog_node *nodes =
        capacity > builder->capacity ? pages_alloc(capacity * sizeof *nodes) : NULL;
    if (!nodes)
        return 0;
    memcpy(nodes, builder->nodes, builder->count * sizeof *nodes);
    free(builder->nodes);
    builder->nodes = nodes;
    builder->capacity = capacity;
    bytes_reserve(&builder->table, table_size);
    return builder_index(builder, members + 1, err);
}

/* Room for one more node. It comes before find(), because growing moves the slots. */
static int make_room(struct builder *builder, struct error *err)
{
    if (builder->count > CATALOG_MEMBERS_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG, "it is past the limit of %d members",
                       CATALOG_MEMBERS_MAX);
    if (builder->count == builder->capacity) {
        uint32_t capacity = (uint32_t)min_u64(builder->capacity * UINT64_C(2), SLOT_INDEX_MASK);
        struct catalog_node *nodes = reallocarray(builder->nodes, capacity, sizeof *nodes);
        if (!nodes)
            return fail_memory(err);
        builder->nodes = nodes;
        builder->capacity = capacity;
    }
    bool crowded = !builder->slots || builder->count >= builder->slot_count / 3 * 2;
    return crowded ? builder_index(builder, builder->count * 2, err) : 0;
}

/* One name in one directory, and the slot that it has or would get. */
struct place {
    uint32_t parent;
    const char *name;
    size_t length;
    uint32_t *slot, tag;
};

/* The node at that place; 0 if there is none. */
static uint32_t find(struct builder *builder, struct place *place)
{
    uint64_t hash = slot_hash(builder->seed, place->parent, place->name, place->length);
    place->tag = slot_tag(hash);
    for (;; hash++) {
        place->slot = &builder->slots[hash & (builder->slot_count - 1)];
        uint32_t index = *place->slot & SLOT_INDEX_MASK;
        const struct catalog_node *node = &builder->nodes[index];
        if (!index || (*place->slot - index == place->tag && node->parent == place->parent &&
                       node->name_length == place->length &&
                       memcmp(builder_name(builder, node), place->name, place->length) == 0))
            return index;
    }
}

static int check_heap(const struct builder *builder, struct error *err)
{
    if (builder->heap.length > CATALOG_HEAP_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG,
                       "its names, links and attributes are past the limit of %d MiB",
                       (int)(CATALOG_HEAP_MAX / MIB));
    return builder->heap.failed ? fail_memory(err) : 0;
}

/* Appends the node. Whatever had its place is gone, with all that lay below it. */
static int put(struct builder *builder, const struct place *place, struct catalog_node node,
               struct error *err)
{
    node.parent = place->parent;
    node.name_length = (uint8_t)place->length;
    memset(node.name, 0, sizeof node.name);
    if (place->length < NODE_NAME_SIZE) {
        memcpy(node.name, place->name, place->length);
    } else {
        uint32_t at = htole32((uint32_t)builder->heap.length);
        memcpy(node.name, &at, sizeof at);
        bytes_add(&builder->heap, place->name, place->length);
        bytes_add(&builder->heap, "", 1);
        int result = check_heap(builder, err);
        if (result)
            return result;
    }
    if (!node.kin)
        node.kin = builder->count;
    if (*place->slot)
        builder->nodes[*place->slot & SLOT_INDEX_MASK].flags |= NODE_REPLACED;
    *place->slot = place->tag | builder->count;
    builder->nodes[builder->count++] = node;
    return 0;
}

static struct place next_place(uint32_t parent, const char *slash)
{
    const char *name = slash + 1;
    return (struct place){
        .parent = parent, .name = name, .length = (size_t)(strchrnul(name, '/') - name)};
}

/* Makes the first `length` bytes of the path a directory, and sets folder_node to it. */
static int enter_folder(struct builder *builder, size_t length, struct error *err)
{
    const char *path = builder->path.data;
    size_t done = builder->folder.length;
    if (!done || done > length || path[done] != '/' ||
        memcmp(path, builder->folder.data, done) != 0) {
        done = builder->folder.length = 0;
        builder->folder_node = CATALOG_ROOT;
    }
    while (done < length) {
        int result = make_room(builder, err);
        if (result)
            return result;
        struct place place = next_place(builder->folder_node, path + done);
        uint32_t index = find(builder, &place);
        if (!index || !S_ISDIR(builder->nodes[index].mode)) {
            if (++builder->folders > CATALOG_FOLDERS_MAX + 4 * builder->members)
                return fail_as(err, ERROR_OTHER, -EFBIG,
                               "its paths imply folders past the limit of %d and 4 a member",
                               CATALOG_FOLDERS_MAX);
            index = builder->count;
            struct catalog_node implied = {.mode = IMPLIED_MODE,
                                           .seconds = builder->mtime.tv_sec,
                                           .nanoseconds = (uint32_t)builder->mtime.tv_nsec};
            result = put(builder, &place, implied, err);
            if (result)
                return result;
        }
        builder->folder_node = index;
        bytes_add(&builder->folder, path + done, place.length + 1);
        done += place.length + 1;
    }
    return builder->folder.failed ? fail_memory(err) : 0;
}

/* Sets *index to the node of a path that is no directory, or to 0. */
static int resolve(struct builder *builder, const char *path, uint32_t *index, struct error *err)
{
    int result = builder_normalise(path, &builder->path, err);
    *index = CATALOG_ROOT;
    for (size_t done = 0; !result && done < builder->path.length;) {
        struct place place = next_place(*index, builder->path.data + done);
        *index = find(builder, &place);
        if (!*index)
            break;
        done += place.length + 1;
    }
    if (S_ISDIR(builder->nodes[*index].mode))
        *index = 0;
    return result;
}

static int add_extents(struct bytes *heap, const struct new_member *member,
                       struct catalog_extra *extra, struct error *err)
{
    uint64_t start = 0, end = 0, stored_at = 0;
    extra->stored = 0;
    for (size_t i = 0; i < member->extent_count; i++) {
        struct extent extent = member->extents[i];
        if (!extent.length)
            continue;
        if (extent.offset < end || !range_fits(extent.offset, extent.length, member->size))
            return fail_damaged(err, "the map of the sparse file %s is damaged", member->path);
        if (extra->extent_count && extent.offset == end && !heap->failed) {
            heap->length -= sizeof(struct stored_extent); /* it grows the one before */
        } else {
            start = extent.offset;
            stored_at = extra->stored;
            extra->extent_count++;
        }
        end = extent.offset + extent.length;
        extra->stored += extent.length;
        struct stored_extent stored = {htole64(start), htole64(end - start), htole64(stored_at)};
        bytes_add(heap, &stored, sizeof stored);
    }
    return 0;
}

/* Leaves out those that the kernel could not pass on. */
static void add_xattrs(struct bytes *heap, const struct new_member *member)
{
    for (size_t i = 0; i < member->xattr_count; i++) {
        const struct xattr *xattr = &member->xattrs[i];
        size_t name_length = strlen(xattr->name);
        if (!name_length || name_length > XATTR_NAME_MAX || xattr->length > XATTR_SIZE_MAX)
            continue;
        uint32_t length = htole32((uint32_t)xattr->length);
        bytes_add(heap, xattr->name, name_length + 1);
        bytes_add(heap, &length, sizeof length);
        bytes_add(heap, xattr->value, xattr->length);
    }
}

static int add_extra(struct builder *builder, const struct new_member *member,
                     struct catalog_node *node, struct error *err)
{
    struct bytes *heap = &builder->heap;
    size_t start = heap->length;
    struct catalog_extra extra = {.stored = node->size};
    bytes_add(heap, &extra, sizeof extra);
    int result = 0;
    if (S_ISLNK(node->mode))
        bytes_add(heap, member->link, node->size);
    else if (S_ISREG(node->mode) && member->sparse)
        result = add_extents(heap, member, &extra, err);
    size_t xattrs_at = heap->length;
    add_xattrs(heap, member);
    result = result ? result : check_heap(builder, err);
    if (result)
        return result;
    node->flags = extra.stored < node->size ? NODE_SPARSE : 0;
    node->extra_offset = (uint32_t)start;
    node->extra_length = (uint32_t)(heap->length - start);
    extra = (struct catalog_extra){htole64(extra.stored), htole32(extra.extent_count),
                                   htole32((uint32_t)(heap->length - xattrs_at))};
    memcpy(heap->data + start, &extra, sizeof extra);
    return 0;
}

static uint16_t sound_mode(uint32_t mode)
{
    bool known = S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISCHR(mode) ||
                 S_ISBLK(mode) || S_ISSOCK(mode);
    return (uint16_t)((known ? mode & S_IFMT : S_IFREG) | (mode & ALLPERMS));
}

/* `original` is the node of which the member is a copy, or NULL. */
static int describe(struct builder *builder, const struct new_member *member,
                    const struct catalog_node *original, struct catalog_node *node,
                    struct error *err)
{
    long nanoseconds = member->mtime.tv_nsec;
    *node = original ? *original
                     : (struct catalog_node){.offset = member->offset, .detail = member->detail};
    node->kin = 0;
    node->mode = sound_mode(member->mode);
    node->seconds = member->mtime.tv_sec;
    node->nanoseconds = nanoseconds >= 0 && nanoseconds < SECOND ? (uint32_t)nanoseconds : 0;
    if (original) {
        node->mode = (uint16_t)((original->mode & S_IFMT) | (member->mode & ALLPERMS));
        return 0;
    }
    if (S_ISLNK(node->mode))
        node->size = member->link ? strlen(member->link) : 0;
    else if (S_ISREG(node->mode))
        node->size = member->size;
    if (node->size > INT64_MAX)
        return fail_damaged(err, "%s claims an impossible size", member->path);
    bool plain = !S_ISLNK(node->mode) && !member->sparse && !member->xattr_count;
    return plain ? 0 : add_extra(builder, member, node, err);
}

/* A directory that is named again keeps its children. */
static void update_directory(struct catalog_node *directory, const struct catalog_node *node)
{
    directory->mode = node->mode;
    directory->seconds = node->seconds;
    directory->nanoseconds = node->nanoseconds;
    directory->extra_offset = node->extra_offset;
    directory->extra_length = node->extra_length;
}

static int insert(struct builder *builder, const char *path, const struct catalog_node *node,
                  struct error *err)
{
    int result = builder_normalise(path, &builder->path, err);
    if (!result && !builder->path.length && !S_ISDIR(node->mode))
        result = builder_normalise(NAMELESS, &builder->path, err);
    if (result)
        return result;
    if (S_ISDIR(node->mode)) {
        result = enter_folder(builder, builder->path.length, err);
        if (!result)
            update_directory(&builder->nodes[builder->folder_node], node);
        return result;
    }
    const char *slash = strrchr(builder->path.data, '/');
    result = enter_folder(builder, (size_t)(slash - builder->path.data), err);
    result = result ? result : make_room(builder, err);
    if (result)
        return result;
    struct place place = next_place(builder->folder_node, slash);
    find(builder, &place);
    return put(builder, &place, *node, err);
}

int builder_add(struct builder *builder, const struct new_member *member, struct error *err)
{
    const char *other = member->hard_link ? member->hard_link : member->copy_of;
    uint32_t original = 0;
    builder->members++;
    int result = other ? resolve(builder, other, &original, err) : 0;
    if (result)
        return result;
    if (other && !original) {
        builder_warn(builder, "%s is left out: it refers to %s, which is no file in the archive",
                     member->path, other);
        return 0;
    }
    struct catalog_node node;
    if (member->hard_link) {
        node = builder->nodes[original];
        builder->has_hard_links = true;
    } else {
        result = describe(builder, member, other ? &builder->nodes[original] : NULL, &node, err);
    }
    return result ? result : insert(builder, member->path, &node, err);
}
