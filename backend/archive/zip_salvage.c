#include "archive/zip_directory.h"

#include "base/cancel.h"

#define WINDOW_SIZE (64 * KIB)
/* A descriptor at its longest, and the magic after it. */
#define LOOK_AROUND 28
#define DIRECTORY_MAX (256 * MIB)
#define ZIP64_FIELD_SIZE 28

struct walk {
    struct context *context;
    struct source *file;
    struct bytes header; /* the local one, with its name and extra fields */
    unsigned char *window;
    uint64_t window_at, window_end;
};

/* What is known of a member only once its data has ended. */
struct found {
    uint64_t packed, size;
    uint32_t crc;
    uint64_t next;
};

/* Whether `fields` are a descriptor's, with sizes `width` bytes wide, for `packed` bytes of data.
 */
static bool take_descriptor(const unsigned char *fields, size_t width, uint64_t packed,
                            struct found *found)
{
    found->crc = load_le32(fields);
    found->packed = width == 8 ? load_le64(fields + 4) : load_le32(fields + 4);
    found->size = width == 8 ? load_le64(fields + 12) : load_le32(fields + 8);
    return found->packed == packed;
}

static bool starts_header(const unsigned char *at, uint64_t left)
{
    return left >= 4 && (zip_magic_is(at, ZIP_LOCAL_MAGIC) || zip_magic_is(at, ZIP_CENTRAL_MAGIC));
}

/* A descriptor is known by its own magic or by the next header's, and by stating the distance to
 * the start of the data. That tells it from those of a stored zip inside. */
static bool match_descriptor(const struct walk *walk, uint64_t data, uint64_t at, bool wide,
                             struct found *found)
{
    const unsigned char *here = walk->window + (at - walk->window_at);
    uint64_t left = walk->window_end - at;
    if (left >= 16 && zip_magic_is(here, ZIP_DESCRIPTOR_MAGIC)) {
        wide = (wide || at - data >= UINT32_MAX ||
                (left >= LOOK_AROUND && starts_header(here + 24, 4))) &&
               !starts_header(here + 16, left - 16);
        size_t width = wide ? 8 : 4;
        found->next = at + 8 + 2 * width;
        return left >= 8 + 2 * width && take_descriptor(here + 4, width, at - data, found);
    }
    size_t width = wide ? 8 : 4, length = 4 + 2 * width;
    found->next = at;
    return starts_header(here, left) && at - data >= length &&
           take_descriptor(here - length, width, at - data - length, found);
}

/* 1 if the data that starts at `data` has a descriptor after it. */
static int find_descriptor(struct walk *walk, uint64_t data, bool wide, struct found *found,
                           struct error *err)
{
    uint64_t size = walk->file->size;
    for (uint64_t at = data; at < size;) {
        if (at < walk->window_at + LOOK_AROUND || at + LOOK_AROUND >= walk->window_end) {
            walk->window_at = at - LOOK_AROUND; /* a local header is longer than that */
            walk->window_end = min_u64(walk->window_at + WINDOW_SIZE, size);
            int result =
                cancelled() ? fail_cancelled(err)
                            : source_read(walk->file, walk->window,
                                          walk->window_end - walk->window_at, walk->window_at, err);
            if (result)
                return result;
        }
        uint64_t end = walk->window_end == size ? size : walk->window_end - LOOK_AROUND;
        const unsigned char *letter = memchr(walk->window + (at - walk->window_at), 'P', end - at);
        at = letter ? walk->window_at + (uint64_t)(letter - walk->window) : end;
        if (letter && match_descriptor(walk, data, at++, wide, found))
            return 1;
    }
    return 0;
}

/* 1 if the member at `at` is whole. Its fixed header is in walk->header. */
static int measure(struct walk *walk, uint64_t at, struct found *found, struct error *err)
{
    size_t name_length = load_le16(walk->header.data + 26);
    size_t rest = name_length + load_le16(walk->header.data + 28);
    uint64_t data = at + ZIP_LOCAL_SIZE + rest;
    if (data > walk->file->size)
        return 0;
    unsigned char *name = bytes_extend(&walk->header, rest);
    int result = name ? source_read(walk->file, name, rest, data - rest, err) : fail_memory(err);
    if (result)
        return result;
    const char *header = walk->header.data;
    struct zip_field zip64 =
        zip_extra_find((struct zip_field){name + name_length, rest - name_length}, ZIP_EXTRA_ZIP64);
    if (load_le16(header + 6) & ZIP_FLAG_DESCRIPTOR)
        return find_descriptor(walk, data, zip64.data != NULL, found, err);
    *found = (struct found){.crc = load_le32(header + 14),
                            .packed = load_le32(header + 18),
                            .size = load_le32(header + 22)};
    if (zip64.length >= 16 && (found->size == UINT32_MAX || found->packed == UINT32_MAX)) {
        found->size = load_le64(zip64.data);
        found->packed = load_le64(zip64.data + 8);
    }
    found->next = data + found->packed;
    return range_fits(data, found->packed, walk->file->size);
}

static void store(unsigned char *at, uint64_t value, size_t width)
{
    for (size_t i = 0; i < width; i++)
        at[i] = (unsigned char)(value >> 8 * i);
}

/* The sizes and the offset go in a zip64 field, which comes before any that the header has. */
static void add_record(struct bytes *directory, const struct bytes *local, uint64_t at,
                       const struct found *found)
{
    size_t name_length = load_le16(local->data + 26);
    size_t extra_length = min_u64(load_le16(local->data + 28), UINT16_MAX - ZIP64_FIELD_SIZE);
    unsigned char record[ZIP_CENTRAL_SIZE] = ZIP_CENTRAL_MAGIC, zip64[ZIP64_FIELD_SIZE];
    memcpy(record + 6, local->data + 4, 10); /* version, flags, method and time */
    store(record + 16, found->crc, 4);
    store(record + 20, UINT64_MAX, 8);
    store(record + 28, name_length, 2);
    store(record + 30, extra_length + sizeof zip64, 2);
    store(record + 42, UINT32_MAX, 4);
    store(zip64, ZIP_EXTRA_ZIP64, 2);
    store(zip64 + 2, sizeof zip64 - 4, 2);
    store(zip64 + 4, found->size, 8);
    store(zip64 + 12, found->packed, 8);
    store(zip64 + 20, at, 8);
    bytes_add(directory, record, sizeof record);
    bytes_add(directory, local->data + ZIP_LOCAL_SIZE, name_length);
    bytes_add(directory, zip64, sizeof zip64);
    bytes_add(directory, local->data + ZIP_LOCAL_SIZE + name_length, extra_length);
}

/* 1 if there is more after the member at *at. */
static int step(struct walk *walk, struct bytes *directory, uint64_t *at, struct error *err)
{
    if (!range_fits(*at, ZIP_LOCAL_SIZE, walk->file->size))
        return 0;
    if (cancelled())
        return fail_cancelled(err);
    context_progress(walk->context, *at, walk->file->size);
    walk->header.length = 0;
    void *header = bytes_extend(&walk->header, ZIP_LOCAL_SIZE);
    int result =
        header ? source_read(walk->file, header, ZIP_LOCAL_SIZE, *at, err) : fail_memory(err);
    if (result)
        return result;
    if (!*at &&
        (zip_magic_is(header, ZIP_DESCRIPTOR_MAGIC) || zip_magic_is(header, ZIP_UNSPLIT_MAGIC))) {
        *at = 4;
        return 1;
    }
    if (!zip_magic_is(header, ZIP_LOCAL_MAGIC))
        return 0;
    struct found found = {0};
    result = measure(walk, *at, &found, err);
    if (result <= 0) {
        *at = walk->file->size;
        return result;
    }
    add_record(directory, &walk->header, *at, &found);
    *at = found.next;
    if (directory->length > DIRECTORY_MAX)
        return fail_damaged(err, "its central directory is lost, and too large to make anew");
    return directory->failed ? fail_memory(err) : 1;
}

int zip_salvage(struct context *context, struct source *file, struct bytes *directory,
                uint64_t *stop, struct error *err)
{
    struct walk walk = {.context = context, .file = file, .window = malloc(WINDOW_SIZE)};
    int result = walk.window ? 1 : fail_memory(err);
    *stop = 0;
    while (result > 0)
        result = step(&walk, directory, stop, err);
    free(walk.window);
    bytes_free(&walk.header);
    return result;
}
