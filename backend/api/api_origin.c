/* A caller's callbacks as a remote tree, whose files are costly sources. */
#include "api/api.h"

#include "base/text.h"

#include <inttypes.h>

struct own_tree {
    struct tree tree;
    struct context *context;
    struct larder_origin origin;
};

struct own_file {
    struct source source;
    struct own_tree *own;
    char *path, *version;
};

struct larder_listing {
    struct listing *listing;
    struct error failure; /* code 0 if none; kept, since list() may overlook it */
};

static int begin_request(struct own_tree *own, struct error *err)
{
    if (own->context->settings.offline)
        return fail_as(err, ERROR_SOURCE, -ENETDOWN,
                       "it is not in the cache, and the source is offline");
    counters_add(&own->context->counters, COUNT_ORIGIN_REQUESTS, 1);
    return 0;
}

/* Some codes have a meaning of their own among us (see base/error.h), which a caller does not know.
 */
static int judge(int answer, const char *callback, struct error *err)
{
    if (answer == 0)
        return 0;
    if (answer == LARDER_NOT_FOUND || answer == -ENOENT)
        return fail_as(err, ERROR_SOURCE, -ENOENT, "the origin has no such file");
    if (answer > 0 || answer < -4095)
        return fail_as(err, ERROR_SOURCE, -EIO, "the origin's %s() cannot answer %d here", callback,
                       answer);
    error_describe(err, ERROR_SOURCE, answer, true, "the origin's %s() failed", callback);
    int code = answer == -EINTR || answer == -EBADMSG || answer == -ENOSPC ? -EIO : answer;
    if (err)
        err->code = code;
    return code;
}

/* Stands in for a version that the origin does not give, and is passed back to it as "". */
#define MADE_UP "\x01"

static int convert(const struct larder_item *given, struct item *out, struct error *err)
{
    *out = (struct item){
        .mode = given->is_directory ? S_IFDIR | 0755 : S_IFREG | 0644,
        .size = given->is_directory ? 0 : given->size,
        .mtime = {(time_t)given->mtime, (long)(given->mtime_nsec % SECOND)},
    };
    if (given->is_directory || given->size == LARDER_SIZE_UNKNOWN)
        return 0;
    if (given->size > INT64_MAX)
        return fail_as(err, ERROR_SOURCE, -EFBIG, "the origin gave an impossible size");
    out->version = given->version[0] ? strndup(given->version, sizeof given->version)
                                     : text_format(MADE_UP "%" PRIu64 " %" PRId64 ".%" PRIu32,
                                                   given->size, given->mtime, given->mtime_nsec);
    return out->version ? 0 : fail_memory(err);
}

static int own_stat(struct tree *tree, const char *path, const struct item *known, struct item *out,
                    struct error *err)
{
    struct own_tree *own = CONTAINER_OF(tree, struct own_tree, tree);
    int result = begin_request(own, err);
    if (result < 0)
        return result;
    const char *version = known ? known->version : NULL;
    if (version && text_starts_with(version, MADE_UP))
        version = NULL;
    struct larder_item given = {0};
    int answer = own->origin.stat(own->origin.arg, path, version, &given);
    if (answer == LARDER_NOT_MODIFIED && version)
        return TREE_UNCHANGED;
    result = judge(answer, "stat", err);
    if (result == 0 && !given.is_directory && given.size == LARDER_SIZE_UNKNOWN)
        return fail_as(err, ERROR_SOURCE, -EIO, "the origin's stat() must give an exact size");
    return result < 0 ? result : convert(&given, out, err);
}

int larder_listing_add(struct larder_listing *listing, const char *name,
                       const struct larder_item *item)
{
    struct error *err = &listing->failure;
    AUTO_ITEM struct item entry = {0};
    int result = convert(item, &entry, err);
    if (result == 0)
        result = (entry.name = strdup(name)) ? listing_add(listing->listing, &entry, err)
                                             : fail_memory(err);
    return api_return(result, err);
}

static int own_list(struct tree *tree, const char *path, const char *known_version,
                    struct listing *out, struct error *err)
{
    (void)known_version;
    struct own_tree *own = CONTAINER_OF(tree, struct own_tree, tree);
    *out = (struct listing){0};
    if (!own->origin.list)
        return 0;
    struct larder_listing listing = {.listing = out};
    int result = begin_request(own, err);
    if (result == 0)
        result = judge(own->origin.list(own->origin.arg, path, &listing), "list", err);
    if (listing.failure.code)
        result = error_copy(err, &listing.failure);
    if (result < 0)
        listing_free(out);
    return result;
}

static int own_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    struct own_file *file = CONTAINER_OF(source, struct own_file, source);
    const struct larder_origin *origin = &file->own->origin;
    if (!sink->wants(sink, index))
        return 0;
    int result = begin_request(file->own, err);
    if (result < 0)
        return result;
    uint64_t offset = index * CHUNK_SIZE;
    struct chunk_data data = {
        .index = index,
        .buffer = chunk_buffer_get(),
        .length = min_u64(CHUNK_SIZE, source->size - offset),
    };
    if (!data.buffer)
        return fail_memory(err);
    int answer =
        origin->fetch(origin->arg, file->path, file->version, data.buffer, data.length, offset);
    result = judge(answer, "fetch", err);
    if (result == -ENOENT || result == -ESTALE)
        result = fail_as(err, ERROR_OTHER, -ESTALE, "it has changed at the origin");
    if (result < 0) {
        chunk_data_clear(&data);
        return result;
    }
    counters_add(&file->own->context->counters, COUNT_ORIGIN_BYTES, data.length);
    sink->put(sink, &data);
    return 0;
}

static void own_file_destroy(struct source *source)
{
    struct own_file *file = CONTAINER_OF(source, struct own_file, source);
    free(file->path);
    free(file->version);
    free(file);
}

static int own_open(struct tree *tree, const char *path, const struct item *item,
                    struct source **out, struct error *err)
{
    static const struct source_ops ops = {.fill = own_fill, .destroy = own_file_destroy};
    AUTO_FREE struct own_file *file = calloc(1, sizeof *file);
    AUTO_FREE char *key = tree_key(tree, path, item->version), *copy = strdup(path);
    AUTO_FREE char *version = strdup(text_starts_with(item->version, MADE_UP) ? "" : item->version);
    if (!file || !key || !copy || !version)
        return fail_memory(err);
    file->own = CONTAINER_OF(tree, struct own_tree, tree);
    file->path = TAKE(copy);
    file->version = TAKE(version);
    source_init(&file->source, &ops, TAKE(key), item->size, SOURCE_REMOTE);
    *out = &TAKE(file)->source;
    return 0;
}

static void own_destroy(struct tree *tree)
{
    free(CONTAINER_OF(tree, struct own_tree, tree));
}

/* A slash in the name would make one origin look like a folder of another. */
static char *location_of(const char *name)
{
    struct bytes location = {0};
    bytes_add_text(&location, "origin://");
    for (; *name; name++)
        bytes_printf(&location, *name == '/' || *name == '%' ? "%%%02X" : "%c", *name);
    return bytes_take(&location);
}

int api_origin_open(struct context *context, const struct larder_origin *origin, struct tree **out,
                    struct error *err)
{
    static const struct tree_ops ops = {own_stat, own_list, own_open, own_destroy};
    struct larder_origin copy;
    int result = api_copy_sized(&copy, sizeof copy, origin, err);
    if (result < 0)
        return result;
    if (!copy.name || !copy.name[0] || !copy.stat || !copy.fetch)
        return fail_as(err, ERROR_USAGE, -EINVAL, "an origin needs a name, stat() and fetch()");
    struct own_tree *own = calloc(1, sizeof *own);
    if (!own)
        return fail_memory(err);
    const char *last = path_name(copy.name);
    *own = (struct own_tree){.context = context, .origin = copy};
    own->origin.name = NULL;
    own->tree = (struct tree){
        .ops = &ops,
        .location = location_of(copy.name),
        .scope = strdup(""),
        .name = strdup(name_is_valid(last) ? last : "data"),
        .remote = true,
    };
    if (!own->tree.location || !own->tree.scope || !own->tree.name) {
        tree_close(&own->tree);
        return fail_memory(err);
    }
    *out = &own->tree;
    return 0;
}
