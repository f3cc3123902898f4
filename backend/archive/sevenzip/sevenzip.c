#include "archive/sevenzip/sevenzip.h"

#include "archive/dos_time.h"
#include "archive/sevenzip/engine.h"
#include "archive/sevenzip/header.h"
#include "archive/sevenzip/streams.h"
#include "archive/unpack/layout.h"
#include "archive/unpack/reader.h"
#include "archive/utf16.h"
#include "base/cancel.h"

#include <sys/stat.h>

/* Then the upper half of the attributes is a mode. */
#define ATTRIBUTE_UNIX 0x8000

/* The header's lists about files. The second and third count only files with no stream. */
struct files {
    uint64_t count;
    struct optional_list no_stream, empty_file, anti, mtimes, attributes;
    struct fields names;
};

struct sevenzip_scan {
    struct layout layout;
    struct streams streams;
    struct files files;
    struct bytes path;
    uint64_t note; /* of the current folder */
};

static bool take_values(struct fields list, uint64_t count, struct optional_list *out)
{
    optional_start(out, &list, count);
    bool external = fields_byte(&list);
    out->values = list;
    return !external && !list.failed;
}

static bool take_files(struct fields *fields, struct files *out)
{
    out->count = sevenzip_number(fields);
    bool sound = true;
    for (uint64_t tag; sound && (tag = sevenzip_number(fields)) != TAG_END;) {
        struct fields list = fields_part(fields, sevenzip_number(fields));
        if (tag == TAG_NO_STREAM) {
            out->no_stream.bits = list;
        } else if (tag == TAG_EMPTY_FILE) {
            out->empty_file.bits = list;
        } else if (tag == TAG_ANTI) {
            out->anti.bits = list;
        } else if (tag == TAG_MTIME) {
            sound = take_values(list, out->count, &out->mtimes);
        } else if (tag == TAG_ATTRIBUTES) {
            sound = take_values(list, out->count, &out->attributes);
        } else if (tag == TAG_NAMES) {
            sound = fields_byte(&list) == 0;
            out->names = list;
        }
    }
    return sound && !fields->failed;
}

static bool take_header(struct sevenzip_scan *scan, const struct sevenzip_header *header)
{
    struct fields fields = fields_of(header->bytes.data, header->bytes.length);
    if (fields_byte(&fields) != TAG_HEADER)
        return false;
    unsigned tag = fields_byte(&fields);
    if (tag == TAG_ARCHIVE_PROPERTIES) {
        while (sevenzip_number(&fields) != TAG_END)
            fields_skip(&fields, sevenzip_number(&fields));
        tag = fields_byte(&fields);
    }
    if (tag == TAG_MAIN_STREAMS) {
        if (!streams_parse(&fields, header->base, &scan->streams))
            return false;
        tag = fields_byte(&fields);
    }
    return tag == TAG_FILES ? take_files(&fields, &scan->files) : tag == TAG_END && !fields.failed;
}

static bool next_bit(struct optional_list *list)
{
    uint64_t nothing;
    return optional_next(list, 0, &nothing);
}

/* What came from a pipe has no name, and takes the archive's. */
static void take_name(struct sevenzip_scan *scan, bool from_windows)
{
    struct fields *names = &scan->files.names;
    struct bytes *path = &scan->path;
    path->length = 0;
    fields_skip(names, 2 * utf16_decode(names->at, names->left / 2, false, path));
    if (!path->length) {
        const char *name = scan->layout.input->name, *dot = strrchr(name, '.');
        bytes_add(path, name, dot && dot > name ? (size_t)(dot - name) : strlen(name));
    }
    if (from_windows)
        slashes_from_backslashes(path);
}

static int add_data(struct sevenzip_scan *scan, struct new_member *member, struct error *err)
{
    struct streams *streams = &scan->streams;
    const struct folder *folder = &streams->folder;
    struct substream data;
    if (!streams_next(streams, &data))
        return fail_malformed(err);
    uint64_t folder_size = folder->coders[folder->root].size;
    if (folder->coder_count == 1 && folder->coders[0].method == METHOD_COPY &&
        streams->packed_size == folder_size) {
        struct stretch stretch = {0, streams->offset + data.position, data.size};
        return layout_in_place(&scan->layout, member, &stretch, 1, data.has_crc ? &data.crc : NULL,
                               err);
    }
    if (data.starts_folder) {
        layout_group(&scan->layout, folder_size);
        scan->note = layout_note(&scan->layout, &streams->note);
    }
    struct piece piece = {
        .size = data.size,
        .note = scan->note,
        .crc = data.crc,
        .has_crc = data.has_crc,
        .encrypted = folder_uses(folder, METHOD_AES),
    };
    return layout_piece(&scan->layout, &piece, member, err);
}

static int add_file(struct sevenzip_scan *scan, struct error *err)
{
    struct files *files = &scan->files;
    bool has_data = !next_bit(&files->no_stream);
    bool directory = !has_data && !next_bit(&files->empty_file);
    bool deletion = !has_data && next_bit(&files->anti);
    uint64_t attributes, ticks;
    optional_next(&files->attributes, 4, &attributes);
    uint32_t mode = attributes & ATTRIBUTE_UNIX ? (uint32_t)(attributes >> 16) : 0;
    take_name(scan, !mode);
    if (scan->path.failed)
        return fail_memory(err);
    struct new_member member = {
        .path = scan->path.data,
        .mode = mode_from_attributes((uint32_t)attributes, directory),
        .mtime = optional_next(&files->mtimes, 8, &ticks) ? windows_time(ticks)
                                                          : scan->layout.input->mtime,
    };
    if (mode)
        member.mode = (has_data && S_ISLNK(mode) ? S_IFLNK : member.mode & S_IFMT) | (mode & 07777);
    if (has_data)
        return add_data(scan, &member, err);
    return deletion ? 0 : layout_bare(&scan->layout, &member, err);
}

static int add_files(struct sevenzip_scan *scan, const struct sevenzip_header *header,
                     struct error *err)
{
    if (header->bytes.length && !take_header(scan, header))
        return fail_malformed(err);
    if (scan->files.count > CATALOG_MEMBERS_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG, "it is past the limit of %d members",
                       CATALOG_MEMBERS_MAX);
    int result = 0;
    for (uint64_t i = 0; !result && i < scan->files.count; i++) {
        if (i % 4096 == 4095 && cancelled())
            return fail_cancelled(err);
        result = add_file(scan, err);
    }
    return result;
}

static int sevenzip_scan(const struct input *input, struct builder *builder, struct error *err)
{
    struct sevenzip_header header = {0};
    struct sevenzip_scan scan = {.layout = layout_start(input, builder, sevenzip_engine)};
    int result = sevenzip_read_header(input, &header, err);
    if (header.secret)
        builder_keep_secret(builder);
    result = result ? result : add_files(&scan, &header, err);
    bytes_free(&header.bytes);
    bytes_free(&scan.path);
    streams_free(&scan.streams);
    result = result ? result : layout_finish(&scan.layout, err);
    layout_free(&scan.layout);
    return result;
}

static bool sevenzip_sniff(const unsigned char *head, size_t length)
{
    return starts_with_magic(head, length, SEVENZIP_MAGIC);
}

static int sevenzip_search(const struct input *input, struct error *err)
{
    uint64_t offset;
    return sevenzip_find(input->file, &offset, err);
}

static int sevenzip_open(const struct input *input, struct catalog *catalog, struct reader **out,
                         struct error *err)
{
    return unpack_reader(input, catalog, NULL, sevenzip_engine, out, err);
}

const struct format sevenzip_format = {
    .name = "7z",
    .sniff = sevenzip_sniff,
    .search = sevenzip_search,
    .scan = sevenzip_scan,
    .open = sevenzip_open,
};
