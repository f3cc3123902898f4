#include "api/api.h"

#include <limits.h>

#define LIST_BATCH 128

struct larder_file {
    struct view *view;
    uint64_t id; /* holds a reference */
    struct larder_stat stat;
    struct source *source; /* a short cut past the view's locks; NULL in a read by path */
};

static struct larder_stat stat_of_node(const struct node *node)
{
    return (struct larder_stat){
        .size = node->id ? (uint64_t)node->stat.st_size : LARDER_SIZE_UNKNOWN,
        .inode = node->stat.st_ino,
        .mtime = node->stat.st_mtim.tv_sec,
        .mtime_nsec = (uint32_t)node->stat.st_mtim.tv_nsec,
        .mode = node->stat.st_mode,
    };
}

static void let_go(struct larder_file *file)
{
    source_unref(&file->source);
    if (file->id)
        view_release(file->view, file->id, 1);
}

#define AUTO_FILE __attribute__((cleanup(let_go)))

static int hold(struct larder *larder, const char *path, struct larder_file *out, struct error *err)
{
    struct node node;
    int result = view_resolve(larder->view, path, &node, err);
    if (result == 0)
        *out = (struct larder_file){larder->view, node.id, stat_of_node(&node), NULL};
    return result;
}

static int hold_regular(struct larder *larder, const char *path, struct larder_file *out,
                        struct error *err)
{
    int result = hold(larder, path, out, err);
    if (result < 0 || S_ISREG(out->stat.mode))
        return result;
    if (S_ISDIR(out->stat.mode))
        return fail(err, -EISDIR, "%s", path);
    return fail_as(err, ERROR_OTHER, S_ISLNK(out->stat.mode) ? -ELOOP : -EINVAL, "%s is %s", path,
                   S_ISLNK(out->stat.mode) ? "a symlink" : "not a regular file");
}

int larder_stat(struct larder *larder, const char *path, struct larder_stat *out)
{
    struct error err;
    AUTO_FILE struct larder_file file = {0};
    int result = hold(larder, path, &file, &err);
    *out = file.stat;
    return api_return(result, &err);
}

int larder_forget(struct larder *larder, const char *path)
{
    struct error err;
    AUTO_FILE struct larder_file file = {0};
    int result = hold(larder, path, &file, &err);
    return api_return(result < 0 ? result : view_forget(file.view, file.id, &err), &err);
}

ssize_t larder_readlink(struct larder *larder, const char *path, char *buffer, size_t size)
{
    struct error err;
    AUTO_FILE struct larder_file file = {0};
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
    AUTO_FILE struct larder_file directory = {0};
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
    if (!length || (file->source && source_read(file->source, buffer, length, offset, &err) == 0))
        return (ssize_t)length;
    /* After a failure the view mends what it can, and names the path. */
    int result = view_read(file->view, file->id, buffer, &length, offset, &err);
    return result < 0 ? api_return(result, &err) : (ssize_t)length;
}

static ssize_t read_once(struct larder *larder, const char *path, void *buffer, size_t length,
                         uint64_t offset)
{
    struct error err;
    AUTO_FILE struct larder_file file = {0};
    int result = hold_regular(larder, path, &file, &err);
    return result < 0 ? api_return(result, &err) : larder_file_read(&file, buffer, length, offset);
}

ssize_t larder_read(struct larder *larder, const char *path, void *buffer, size_t length,
                    uint64_t offset)
{
    ssize_t result = read_once(larder, path, buffer, length, offset);
    /* The view has just learned of the new version, which is as good an answer for a path. */
    return result == -ESTALE ? read_once(larder, path, buffer, length, offset) : result;
}

int larder_file_open(struct larder *larder, const char *path, struct larder_file **out)
{
    struct error err;
    *out = calloc(1, sizeof **out);
    int result = *out ? hold_regular(larder, path, *out, &err) : fail_memory(&err);
    if (result == 0)
        result = view_source(larder->view, (*out)->id, &(*out)->source, &err);
    if (result < 0)
        larder_file_close(TAKE(*out));
    return api_return(result, &err);
}

const struct larder_stat *larder_file_stat(const struct larder_file *file)
{
    return &file->stat;
}

void larder_file_close(struct larder_file *file)
{
    if (file)
        let_go(file);
    free(file);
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
