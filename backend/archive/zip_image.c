/* The small members of a zip, end to end, as a costly source. Each chunk is one group of whole
 * members, so chunks are made on their own, on as many cores as there are misses. */
#include "archive/zip_data.h"

#include "base/cancel.h"
#include "base/text.h"

/* Part of the key: it changes whenever zip_layout.c would group members in another way. */
#define IMAGE_VERSION 1

struct image {
    struct source source;
    struct zip_data *data;
    enum zip_route route;
};

struct group {
    struct zip_entry *entries;
    size_t count;        /* of those that belong to the image */
    uint64_t start, end; /* in the file */
};

static int read_group(struct image *image, uint64_t index, struct group *group, struct error *err)
{
    struct zip_data *data = image->data;
    const struct zip_summary *summary = &data->summary;
    struct zip_group range;
    uint64_t row =
        index + (image->route == ZIP_SECRET_IMAGE ? summary->group_counts[ZIP_IMAGE] : 0);
    int result = catalog_read_table(
        data->catalog, &range, sizeof range,
        sizeof *summary + summary->entry_count * sizeof(struct zip_entry) + row * sizeof range,
        err);
    if (result)
        return result;
    uint32_t first = le32toh(range.first), count = le32toh(range.end) - first;
    if (!count || !range_fits(first, count, summary->entry_count))
        return fail_zip_table(data, err);
    group->entries = calloc(count, sizeof *group->entries);
    result = group->entries ? zip_read_entries(data, first, count, group->entries, err)
                            : fail_memory(err);
    group->start = UINT64_MAX;
    for (uint32_t i = 0; !result && i < count; i++) {
        const struct zip_entry *entry = &group->entries[i];
        if (entry->route != image->route)
            continue;
        group->start = min_u64(group->start, entry->offset);
        group->end = max_u64(group->end, zip_entry_end(entry));
        group->entries[group->count++] = *entry;
    }
    if (!result && (!group->count || group->end - group->start > CHUNK_SIZE))
        return fail_zip_table(data, err);
    return result;
}

static int decode_in(struct zip_data *data, const struct zip_entry *entry, const char *header,
                     char *out, struct error *err)
{
    size_t length;
    int result = zip_header_length(entry, header, &length, err);
    return result ? result : zip_decode(data, entry, header + length, entry->packed, out, err);
}

static bool is_flaw(const struct error *cause)
{
    return zip_data_is_to_blame(cause) || cause->kind == ERROR_NEED_PASSWORD ||
           cause->kind == ERROR_WRONG_PASSWORD;
}

/* `packed` holds the group's range of the file, unless it is encrypted. */
static int decode_group(struct image *image, const struct group *group, const char *packed,
                        struct chunk_data *chunk, struct error *err)
{
    for (size_t i = 0; i < group->count; i++) {
        const struct zip_entry *entry = &group->entries[i];
        if (entry->place != chunk->length)
            return fail_zip_table(image->data, err);
        char *out = chunk->buffer + entry->place;
        struct error cause;
        int result = packed ? decode_in(image->data, entry, packed + (entry->offset - group->start),
                                        out, &cause)
                            : zip_extract(image->data, entry, out, &cause);
        if (result) {
            memset(out, 0, entry->size);
            result = is_flaw(&cause)
                         ? chunk_data_add_flaw(chunk, entry->place, entry->size, &cause, err)
                         : error_copy(err, &cause);
        }
        if (result)
            return result;
        chunk->length += entry->size;
    }
    return 0;
}

static int make_chunk(struct image *image, const struct group *group, struct chunk_data *chunk,
                      struct error *err)
{
    if (image->route == ZIP_SECRET_IMAGE)
        return decode_group(image, group, NULL, chunk, err);
    char *packed = chunk_buffer_get();
    int result = packed ? source_read(image->data->file, packed, group->end - group->start,
                                      group->start, err)
                        : fail_memory(err);
    result = result ? result : decode_group(image, group, packed, chunk, err);
    chunk_buffer_put(packed);
    return result;
}

static int image_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    struct image *image = (struct image *)source;
    if (!sink->wants(sink, index))
        return 0;
    if (cancelled())
        return fail_cancelled(err);
    struct group group = {0};
    struct chunk_data chunk = {.index = index, .buffer = chunk_buffer_get()};
    int result = chunk.buffer ? read_group(image, index, &group, err) : fail_memory(err);
    result = result ? result : make_chunk(image, &group, &chunk, err);
    free(group.entries);
    if (result)
        chunk_data_clear(&chunk);
    else
        sink->put(sink, &chunk);
    return result;
}

static int image_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                      struct error *err)
{
    struct image *image = (struct image *)source;
    int result = 0;
    for (uint64_t i = offset / CHUNK_SIZE; !result && i * CHUNK_SIZE < offset + length; i++) {
        struct group group = {0};
        result = read_group(image, i, &group, err);
        if (!result)
            result = source_tend(image->data->file, how, group.end - group.start, group.start, err);
        free(group.entries);
    }
    return result;
}

static void image_destroy(struct source *source)
{
    struct image *image = (struct image *)source;
    zip_data_unref(&image->data);
    free(image);
}

int zip_image_open(struct zip_data *data, enum zip_route route, struct source **out,
                   struct error *err)
{
    static const struct source_ops ops = {
        .fill = image_fill, .tend = image_tend, .destroy = image_destroy};
    bool secret = route == ZIP_SECRET_IMAGE;
    AUTO_FREE struct image *image = malloc(sizeof *image);
    char *key =
        image ? text_format("%s\nzip %s %d", data->key, secret ? "secrets" : "image", IMAGE_VERSION)
              : NULL;
    if (!key)
        return fail_memory(err);
    source_init(&image->source, &ops, key, data->summary.group_counts[route] * CHUNK_SIZE,
                (data->file->flags & SOURCE_INHERITED) | (secret ? SOURCE_SECRET : 0));
    image->data = zip_data_ref(data);
    image->route = route;
    AUTO_SOURCE struct source *costly = &TAKE(image)->source;
    return data->context->keeper->wrap(data->context->keeper, costly, out, err);
}
