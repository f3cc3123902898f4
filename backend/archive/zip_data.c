#include "archive/zip_data.h"

#include "archive/checked.h"
#include "archive/volume_set.h"
#include "base/text.h"

#include <inttypes.h>
#include <isa-l/crc.h>

int fail_zip_table(struct zip_data *data, struct error *err)
{
    /* The catalog answers a read past its table by dropping itself. */
    return catalog_read_table(data->catalog, NULL, 1, UINT64_MAX, err);
}

static int read_summary(struct zip_data *data, struct error *err)
{
    struct zip_summary *summary = &data->summary;
    int result = catalog_read_table(data->catalog, summary, sizeof *summary, 0, err);
    if (result)
        return result;
    zip_summary_swap(summary);
    uint64_t groups = (uint64_t)summary->group_counts[0] + summary->group_counts[1];
    uint64_t size = sizeof *summary + summary->entry_count * sizeof(struct zip_entry) +
                    groups * sizeof(struct zip_group);
    bool sound =
        size == catalog_table_size(data->catalog) && summary->probe_count <= ZIP_PROBES_MAX;
    return sound ? 0 : fail_zip_table(data, err);
}

int zip_data_open(const struct input *input, struct catalog *catalog, struct zip_data **out,
                  struct error *err)
{
    struct zip_data *data = malloc(sizeof *data);
    if (!data)
        return fail_memory(err);
    *data = (struct zip_data){.refs = 1,
                              .context = input->context,
                              .codecs = input->codecs,
                              .key = strdup(input->key),
                              .name = strdup(input->name),
                              .catalog = catalog ? catalog_ref(catalog) : NULL};
    int result = data->key && data->name ? volume_join(input->volumes, input->volume_count,
                                                       input->key, &data->file, err)
                                         : fail_memory(err);
    if (!result && catalog)
        result = read_summary(data, err);
    if (result)
        zip_data_unref(&data);
    *out = data;
    return result;
}

struct zip_data *zip_data_ref(struct zip_data *data)
{
    data->refs++;
    return data;
}

void zip_data_unref(struct zip_data **data)
{
    struct zip_data *held = TAKE(*data);
    if (!held || --held->refs)
        return;
    source_unref(&held->file);
    catalog_unref(&held->catalog);
    free(held->key);
    free(held->name);
    free(held);
}

static bool entry_is_sound(const struct zip_data *data, const struct zip_entry *entry)
{
    if (entry->route >= ZIP_EMPTY)
        return entry->route <= ZIP_MISPLACED;
    bool fits_image = range_fits(entry->place, entry->size, CHUNK_SIZE) &&
                      range_fits(entry->header_max, entry->packed, CHUNK_SIZE);
    return entry->size && entry->cipher < ZIP_STRONG && entry->header_max >= ZIP_LOCAL_SIZE &&
           range_fits(entry->offset, entry->packed, data->file->size) &&
           zip_entry_end(entry) <= data->file->size && (entry->route >= ZIP_IMAGES || fits_image);
}

int zip_read_entries(struct zip_data *data, uint32_t first, uint32_t count, struct zip_entry *out,
                     struct error *err)
{
    if (!range_fits(first, count, data->summary.entry_count))
        return fail_zip_table(data, err);
    int result = catalog_read_table(data->catalog, out, count * sizeof *out,
                                    sizeof data->summary + first * sizeof *out, err);
    for (uint32_t i = 0; !result && i < count; i++) {
        zip_entry_swap(&out[i]);
        if (!entry_is_sound(data, &out[i]))
            result = fail_zip_table(data, err);
    }
    return result;
}

static const struct method {
    uint16_t number;
    enum codec codec;
    const char *unsupported;
} methods[] = {
    {8, CODEC_DEFLATE, NULL},
    {ZIP_STORED, CODEC_NONE, NULL},
    {9, CODEC_DEFLATE64, NULL},
    {12, CODEC_BZIP2, NULL},
    {14, CODEC_ZIP_LZMA, NULL},
    {20, CODEC_ZSTD, NULL},
    {93, CODEC_ZSTD, NULL},
    {95, CODEC_XZ, NULL},
    {2, .unsupported = "Reduce"},
    {3, .unsupported = "Reduce"},
    {4, .unsupported = "Reduce"},
    {5, .unsupported = "Reduce"},
    {10, .unsupported = "DCL Implode"},
    {94, .unsupported = "MP3"},
    {96, .unsupported = "JPEG"},
    {97, .unsupported = "WavPack"},
};

int zip_codec(const struct zip_entry *entry, enum codec *out, struct error *err)
{
    if (entry->cipher >= ZIP_STRONG)
        return fail_as(err, ERROR_ENCRYPTION, -EIO, "PKWARE's strong encryption is not supported");
    size_t i = 0;
    while (i < COUNT_OF(methods) && methods[i].number != entry->method)
        i++;
    const char *unsupported = i < COUNT_OF(methods) ? methods[i].unsupported : "unknown";
    if (unsupported)
        return fail_as(err, ERROR_FORMAT, -EIO, "compression method %u (%s) is not supported",
                       entry->method, unsupported);
    *out = methods[i].codec;
    return 0;
}

int zip_header_length(const struct zip_entry *entry, const void *header, size_t *length,
                      struct error *err)
{
    const char *fields = header;
    *length = (size_t)ZIP_LOCAL_SIZE + load_le16(fields + 26) + load_le16(fields + 28);
    if (!zip_magic_is(header, ZIP_LOCAL_MAGIC))
        return fail_damaged(err, "damaged: its local header is missing");
    if (*length > entry->header_max)
        return fail_damaged(err, "damaged: it overlaps another member");
    return 0;
}

int zip_decode(struct zip_data *data, const struct zip_entry *entry, const void *in, size_t length,
               void *out, struct error *err)
{
    enum codec codec;
    int result = zip_codec(entry, &codec, err);
    if (result)
        return result;
    if (codec != CODEC_NONE)
        result = data->codecs->decode(data->context, codec, in, length, out, entry->size, err);
    else if (length == entry->size)
        memcpy(out, in, length);
    else
        result = fail_damaged(err, "damaged: it is stored, but its two sizes differ");
    if (!result && entry->has_crc && crc32_gzip_refl(0, out, entry->size) != entry->crc)
        return fail_checksum(err);
    return result;
}

struct packed {
    struct source source;
    struct source *file;
    struct zip_entry entry;
    _Atomic uint64_t start; /* 0 until the local header has been read */
};

static int find_start(struct packed *packed, uint64_t *start, struct error *err)
{
    *start = packed->start;
    if (*start)
        return 0;
    char header[ZIP_LOCAL_SIZE];
    size_t length = 0;
    int result = source_read(packed->file, header, sizeof header, packed->entry.offset, err);
    result = result ? result : zip_header_length(&packed->entry, header, &length, err);
    if (!result)
        packed->start = *start = packed->entry.offset + length;
    return result;
}

static int packed_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    struct packed *packed = (struct packed *)source;
    uint64_t start;
    int result = find_start(packed, &start, err);
    return result ? result : source_read(packed->file, buffer, length, start + offset, err);
}

static int packed_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                         struct error *err)
{
    struct packed *packed = (struct packed *)source;
    uint64_t start;
    int result = find_start(packed, &start, err);
    return result ? result : source_borrow(packed->file, length, start + offset, out, err);
}

/* It covers wherever the range may lie, and the header too, without which none of it is found. */
static int packed_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                       struct error *err)
{
    struct packed *packed = (struct packed *)source;
    const struct zip_entry *entry = &packed->entry;
    int result = offset && how != TEND_PREFETCH
                     ? source_tend(packed->file, how, ZIP_LOCAL_SIZE, entry->offset, err)
                     : 0;
    return result ? result
                  : source_tend(packed->file, how, entry->header_max + length,
                                entry->offset + offset, err);
}

static void packed_destroy(struct source *source)
{
    struct packed *packed = (struct packed *)source;
    source_unref(&packed->file);
    free(packed);
}

int zip_packed_open(struct zip_data *data, const struct zip_entry *entry, struct source **out,
                    struct error *err)
{
    static const struct source_ops ops = {.read = packed_read,
                                          .borrow = packed_borrow,
                                          .tend = packed_tend,
                                          .destroy = packed_destroy};
    AUTO_FREE struct packed *packed = malloc(sizeof *packed);
    char *key = packed ? text_format("%s\nzip %" PRIu64 "+%" PRIu64, data->key, entry->offset,
                                     entry->packed)
                       : NULL;
    if (!key)
        return fail_memory(err);
    *packed = (struct packed){.file = source_ref(data->file), .entry = *entry};
    source_init(&packed->source, &ops, key, entry->packed, data->file->flags & SOURCE_INHERITED);
    *out = &TAKE(packed)->source;
    return 0;
}
