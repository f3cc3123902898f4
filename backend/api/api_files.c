#include "api/api.h"

#include <limits.h>

#define LIST_BATCH 128

/* A reference to a node that ends with its scope. */
struct held_node {
    struct view *view;
    uint64_t id;
    struct larder_stat stat;
};

static void let_go(struct held_node *node)
{
    if (node->id)
        view_release(node->view, node->id, 1);
}

#define AUTO_NODE __attribute__((cleanup(let_go)))

static int hold(struct larder *larder, const char *path, struct held_node *out, struct error *err)
{
    struct node node;
    int result = view_resolve(larder->view, path, &node, err);
    if (result == 0)
        *out = (struct held_node){larder->view, node.id, stat_of_node(&node)};
    return result;
}

int larder_stat(struct larder *larder, const char *path, struct larder_stat *out)
{
    struct error err;
    AUTO_NODE struct held_node file = {0};
    int result = hold(larder, path, &file, &err);
    *out = file.stat;
    return api_return(result, &err);
}

int larder_forget(struct larder *larder, const char *path)
{
    struct error err;
    AUTO_NODE struct held_node file = {0};
    int result = hold(larder, path, &file, &err);
    if (result == 0)
        result = view_forget(file.view, file.id, &err);
    handles_expire(larder->handles);
    return api_return(result, &err);
}

ssize_t larder_readlink(struct larder *larder, const char *path, char *buffer, size_t size)
{
    struct error err;
    AUTO_NODE struct held_node file = {0};
    AUTO_BYTES struct bytes target = {0};
    int result = hold(larder, path, &file, &err);
    if (result == 0)
        result = S_ISLNK(file.stat.mode)
                     ? view_readlink(file.view, file.id, &target, &err)
                     : fail_as(&err, ERROR_OTHER, -EINVAL, "%s is not a symlink", path);
    if (result == 0 && target.length >= size)
        result = fail_as(&err, ERROR_OTHER, -ERANGE, "%s: its target needs %zu bytes", path,
                         target.length + 1);
    if (result < 0)
        return api_return(result, &err);
    memcpy(buffer, target.data ? target.data : "", target.length + 1);
    return (ssize_t)target.length;
}

/* Entries are copied out of the view first, so that the caller's code never runs inside it. */
struct batch {
    size_t count;
    uint64_t cookie;
    struct {
        char name[NAME_MAX + 1];
        struct larder_stat stat;
        uint64_t id;
    } entries[LIST_BATCH];
};

static bool add_to_batch(void *arg, const char *name, const struct node *node, uint64_t cookie)
{
    struct batch *batch = arg;
    if (batch->count == LIST_BATCH)
        return false;
    size_t at = batch->count++;
    *(char *)mempcpy(batch->entries[at].name, name, strnlen(name, NAME_MAX)) = '\0';
    batch->entries[at].stat = stat_of_node(node);
    batch->entries[at].id = node->id;
    batch->cookie = cookie;
    return true;
}

int larder_list(struct larder *larder, const char *path,
                int (*each)(void *arg, const char *name, const struct larder_stat *stat), void *arg)
{
    struct error err;
    AUTO_NODE struct held_node directory = {0};
    AUTO_FREE struct batch *batch = calloc(1, sizeof *batch);
    int result = batch ? hold(larder, path, &directory, &err) : fail_memory(&err);
    if (result == 0 && !S_ISDIR(directory.stat.mode))
        result = fail(&err, -ENOTDIR, "%s", path);
    while (result == 0) {
        batch->count = 0;
        result = view_list(directory.view, directory.id, batch->cookie, add_to_batch, batch, &err);
        int verdict = 0;
        for (size_t i = 0; i < batch->count; i++) {
            if (!verdict && result == 0)
                verdict = each(arg, batch->entries[i].name, &batch->entries[i].stat);
            if (batch->entries[i].id)
                view_release(directory.view, batch->entries[i].id, 1);
        }
        if (verdict || (result == 0 && batch->count == 0))
            return verdict;
    }
    return api_return(result, &err);
}

static size_t clip(const struct larder_file *file, size_t length, uint64_t offset)
{
    return offset < file->stat.size ? min_u64(length, file->stat.size - offset) : 0;
}

ssize_t larder_file_read(struct larder_file *file, void *buffer, size_t length, uint64_t offset)
{
    struct error err;
    length = clip(file, min_u64(length, SSIZE_MAX), offset);
    if (!length || source_read(file->source, buffer, length, offset, &err) == 0)
        return (ssize_t)length;
    /* After a failure the view mends what it can, and names the path. */
    int result = view_read(file->view, file->id, buffer, &length, offset, &err);
    return result < 0 ? api_return(result, &err) : (ssize_t)length;
}

static ssize_t read_once(struct larder *larder, const char *path, void *buffer, size_t length,
                         uint64_t offset)
{
    struct larder_file *file;
    ssize_t result = larder_file_open(larder, path, &file);
    if (result == 0)
        result = larder_file_read(file, buffer, length, offset);
    handle_unref(&file);
    return result;
}

ssize_t larder_read(struct larder *larder, const char *path, void *buffer, size_t length,
                    uint64_t offset)
{
    ssize_t result = read_once(larder, path, buffer, length, offset);
    return result == -ESTALE ? read_once(larder, path, buffer, length, offset) : result;
}

int larder_file_open(struct larder *larder, const char *path, struct larder_file **out)
{
    struct error err;
    int result = handles_open(larder->handles, path, out, &err);
    /* The view has just learned of the new version, which is as good an answer for a path. */
    if (result == -ESTALE)
        result = handles_open(larder->handles, path, out, &err);
    return api_return(result, &err);
}

const struct larder_stat *larder_file_stat(const struct larder_file *file)
{
    return &file->stat;
}

void larder_file_close(struct larder_file *file)
{
    handle_unref(&file);
}

/* Replaces a span that is only the start of the range by a copy of all of it. */
static int join(struct larder_file *file, uint64_t offset, size_t length, struct span *span,
                struct error *err)
{
    size_t first = span->length, rest = length - first;
    AUTO_FREE char *copy = malloc(length);
    if (copy)
        memcpy(copy, span->data, first);
    span_release(span);
    int result = copy ? view_read(file->view, file->id, copy + first, &rest, offset + first, err)
                      : fail_memory(err);
    if (result == 0) {
        *span = (struct span){.data = copy, .length = first + rest, .release = free};
        span->holder = TAKE(copy);
    }
    return result;
}

_Static_assert(sizeof(struct span) <= sizeof((struct larder_map *)NULL)->internal,
               "a map holds its span");

int larder_map(struct larder_file *file, uint64_t offset, size_t length, unsigned flags,
               struct larder_map *out)
{
    struct error err;
    *out = (struct larder_map){0};
    if (flags & ~LARDER_MAP_PARTIAL)
        return api_return(fail_as(&err, ERROR_USAGE, -EINVAL, "unknown flags %#x", flags), &err);
    length = clip(file, length, offset);
    struct span span = {.data = ""};
    int result = 0;
    if (length && source_borrow(file->source, length, offset, &span, &err) < 0)
        result = view_borrow(file->view, file->id, length, offset, &span, &err);
    if (result == 0 && span.length < length && !(flags & LARDER_MAP_PARTIAL))
        result = join(file, offset, length, &span, &err);
    if (result < 0)
        return api_return(result, &err);
    out->data = span.data;
    out->length = span.length;
    memcpy(out->internal, &span, sizeof span);
    return 0;
}

void larder_unmap(struct larder_map *map)
{
    struct span span;
    memcpy(&span, map->internal, sizeof span);
    if (span.release)
        span_release(&span);
    *map = (struct larder_map){0};
}
