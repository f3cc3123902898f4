/* Members' offsets are in the decoded stream. The table is the codec and the decoded size, as two
 * little-endian 64-bit numbers. */
#include "archive/compressed.h"

#include "archive/lib/formats.h"
#include "archive/tar.h"
#include "base/text.h"

#include <sys/stat.h>

#define TABLE_SIZE 16

static const char *const file_extensions[] = {".gz",  ".gzip", ".xz",  ".zst", ".zstd", ".pzstd",
                                              ".bz2", ".bz",   ".lz4", ".lz",  ".lzma", ".z"};
static const char *const tar_extensions[] = {".tgz", ".txz",  ".tzst", ".tbz2", ".tbz", ".tb2",
                                             ".tlz", ".tlz4", ".taz",  ".tz",   ".cbt", ".tar"};

/* A scan as a tape. */
struct decoded {
    struct tape tape;
    struct scan *scan;
    const char *data;
    size_t length;
    uint64_t offset; /* of `data` */
    bool ended;
};

static int decoded_at(struct tape *tape, uint64_t offset, const char **data, size_t *length,
                      struct error *err)
{
    struct decoded *decoded = (struct decoded *)tape;
    while (!decoded->ended && offset >= decoded->offset + decoded->length) {
        decoded->offset += decoded->length;
        decoded->length = 0;
        int result = decoded->scan->next(decoded->scan, &decoded->data, &decoded->length, err);
        if (result)
            return result;
        decoded->ended = !decoded->length;
    }
    *data = decoded->ended ? "" : decoded->data + (offset - decoded->offset);
    *length = decoded->ended ? 0 : decoded->offset + decoded->length - offset;
    return 0;
}

/* Afterwards decoded->offset is the size, and every checksum has held. */
static int decode_rest(struct decoded *decoded, struct error *err)
{
    const char *data;
    size_t length;
    return decoded_at(&decoded->tape, UINT64_MAX, &data, &length, err);
}

/* The length of the one among `extensions` that `name` has; 0 if none. */
static size_t extension_length(const char *name, const char *const *extensions, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (text_ends_with_nocase(name, extensions[i]) && strlen(name) > strlen(extensions[i]))
            return strlen(extensions[i]);
    return 0;
}

static char *inner_name(const char *name)
{
    size_t cut = extension_length(name, file_extensions, COUNT_OF(file_extensions));
    return strndup(name, strlen(name) - cut);
}

/* Zeros alone could be anything, so there the name decides. */
static bool holds_tar(const unsigned char *head, size_t length, const char *name)
{
    if (tar_format.sniff(head, length))
        return true;
    return extension_length(name, tar_extensions, COUNT_OF(tar_extensions)) &&
           tar_starts_blank(head, length, length < CHUNK_SIZE);
}

static int add_lone_file(struct decoded *decoded, const char *name, struct timespec mtime,
                         struct builder *builder, struct error *err)
{
    int result = decode_rest(decoded, err);
    if (result)
        return result;
    if (decoded->scan->cut_off)
        return fail_damaged(err, "it is cut off, so the file in it is not whole");
    struct new_member member = {
        .path = name, .mode = S_IFREG | 0644, .size = decoded->offset, .mtime = mtime};
    return builder_add(builder, &member, err);
}

static int scan_contents(const struct input *input, struct decoded *decoded,
                         struct builder *builder, struct error *err)
{
    AUTO_FREE char *name = inner_name(input->name);
    const char *head;
    size_t length;
    int result = name ? decoded_at(&decoded->tape, 0, &head, &length, err) : fail_memory(err);
    if (result)
        return result;
    if (holds_tar((const unsigned char *)head, length, name))
        result = tar_scan(&decoded->tape, input, builder, err);
    else if (cpio_format.sniff((const unsigned char *)head, length))
        result = cpio_scan(&decoded->tape, input, builder, err);
    else
        result = add_lone_file(decoded, name, input->mtime, builder, err);
    return result ? result : decode_rest(decoded, err);
}

static int find_codec(const struct input *input, enum codec *codec, struct error *err)
{
    size_t length = min_u64(input->file->size, FORMAT_HEAD_SIZE);
    AUTO_FREE char *head = malloc(length);
    int result = head ? source_read(input->file, head, length, 0, err) : fail_memory(err);
    *codec = result ? CODEC_NONE : input->codecs->sniff(head, length);
    return result;
}

/* A format's sniff() has no codecs to ask. */
static int search(const struct input *input, struct error *err)
{
    enum codec codec;
    int result = find_codec(input, &codec, err);
    return result ? result : codec != CODEC_NONE;
}

static int scan(const struct input *input, struct builder *builder, struct error *err)
{
    struct stream_spec spec = {.packed = input->file};
    struct decoded decoded = {.tape = {decoded_at, UINT64_MAX}};
    int result = find_codec(input, &spec.codec, err);
    if (!result)
        result = input->codecs->scan(input->context, &spec, &decoded.scan, err);
    if (result)
        return result;
    result = scan_contents(input, &decoded, builder, err);
    if (decoded.scan->cut_off)
        builder_warn(builder, "its compressed data is cut off, so its last checksum is missing");
    if (decoded.scan->stray_tail)
        builder_warn(builder, "other bytes follow its compressed data, and are ignored");
    decoded.scan->close(decoded.scan);
    const uint64_t table[] = {htole64(spec.codec), htole64(decoded.offset)};
    bytes_add(builder_table(builder), table, TABLE_SIZE);
    return result;
}

static int open_reader(const struct input *input, struct catalog *catalog, struct reader **out,
                       struct error *err)
{
    uint8_t table[TABLE_SIZE];
    int result = catalog_read_table(catalog, table, sizeof table, 0, err);
    if (result)
        return result;
    struct stream_spec spec = {
        .codec = (enum codec)load_le64(table), .packed = input->file, .size = load_le64(table + 8)};
    AUTO_SOURCE struct source *data = NULL;
    result = input->codecs->stream(input->context, &spec, &data, err);
    return result ? result : tar_reader_open(data, out, err);
}

const struct format compressed_format = {
    .name = "compressed", .search = search, .scan = scan, .open = open_reader};
