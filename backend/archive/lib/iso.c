/* ISO 9660, with Joliet and Rock Ridge. Files are read in place, but for those that zisofs has
 * compressed, which libarchive decodes: a piece's note is the number of its entry. */
#include "archive/lib/entries.h"
#include "archive/lib/formats.h"
#include "archive/unpack/layout.h"
#include "archive/unpack/reader.h"

#define SECTOR (2 * KIB)
#define DESCRIPTORS_AT (16 * SECTOR)
#define ZISOFS_MAGIC "\x37\xe4\x53\x96\xc9\xdb\xd6\x07"

struct iso_scan {
    struct entries entries;
    struct layout layout;
    struct bytes stretches;
    size_t cut_off; /* files */
};

static bool has_descriptor(const unsigned char *head, size_t length, const char *name)
{
    for (size_t at = DESCRIPTORS_AT + 1; at < length; at += SECTOR)
        if (starts_with_magic(head + at, length - at, name))
            return true;
    return false;
}

static bool starts_with_descriptor(const unsigned char *head, size_t length, const char *name)
{
    return has_descriptor(head, min_u64(length, DESCRIPTORS_AT + SECTOR), name);
}

static bool has_udf(const unsigned char *head, size_t length)
{
    return has_descriptor(head, length, "NSR02") || has_descriptor(head, length, "NSR03");
}

static bool sniff(const unsigned char *head, size_t length)
{
    return starts_with_descriptor(head, length, "CD001") ||
           (starts_with_descriptor(head, length, "BEA01") && has_udf(head, length));
}

static int check_descriptors(struct source *file, struct builder *builder, struct error *err)
{
    size_t length = min_u64(file->size, FORMAT_HEAD_SIZE);
    AUTO_FREE unsigned char *head = malloc(length);
    int result = head ? source_read(file, head, length, 0, err) : fail_memory(err);
    if (result || !has_udf(head, length))
        return result;
    if (!starts_with_descriptor(head, length, "CD001"))
        return fail_method(err, "it is a UDF image, which is not supported");
    builder_warn(builder, "only its ISO 9660 side is shown: UDF is not supported");
    return 0;
}

static int zisofs_engine(const struct pieces *pieces, const struct piece *first,
                         const char *password, struct engine **out, struct error *err)
{
    (void)first, (void)password;
    size_t weight = MIB + (size_t)pieces->summary.count * KIB;
    return libreader_engine(LIB_ISO, pieces->volumes[0], PIECES_BY_NOTE, weight, out, err);
}

/* 1, 0 or an error. */
static int is_zisofs(struct source *file, uint64_t offset, struct error *err)
{
    char start[sizeof ZISOFS_MAGIC - 1];
    if (!range_fits(offset, sizeof start, file->size))
        return 0;
    int result = source_read(file, start, sizeof start, offset, err);
    return result ? result : starts_with_magic(start, sizeof start, ZISOFS_MAGIC);
}

static int add_in_place(struct iso_scan *scan, struct libreader *reader, struct new_member *member,
                        struct error *err)
{
    int result = libreader_locate(reader, member->size, &scan->stretches, err);
    if (result)
        return result;
    const struct stretch *stretches = (const void *)scan->stretches.data;
    size_t count = scan->stretches.length / sizeof *stretches;
    if (!count) {
        builder_warn(scan->entries.builder, "%s is left out: its data overlaps another file's",
                     member->path);
        return 0;
    }
    const struct stretch *last = &stretches[count - 1];
    if (range_fits(last->offset, last->length, scan->entries.input->file->size))
        return layout_in_place(&scan->layout, member, stretches, count, NULL, err);
    scan->cut_off++;
    return 0;
}

static int take(struct entries *entries, struct libreader *reader, struct new_member *member,
                struct error *err)
{
    struct iso_scan *scan = (struct iso_scan *)entries;
    if (!member->size || member->hard_link)
        return layout_bare(&scan->layout, member, err);
    int result =
        libreader_saw_zisofs(reader) ? is_zisofs(entries->input->file, member->offset, err) : 0;
    if (result <= 0)
        return result ? result : add_in_place(scan, reader, member, err);
    layout_group(&scan->layout, member->size);
    struct piece piece = {.size = member->size, .note = entries->count};
    return layout_piece(&scan->layout, &piece, member, err);
}

static int scan(const struct input *input, struct builder *builder, struct error *err)
{
    struct iso_scan scan = {.entries = {.input = input, .builder = builder, .take = take},
                            .layout = layout_start(input, builder, zisofs_engine)};
    int result = check_descriptors(input->file, builder, err);
    result = result ? result : entries_walk_file(&scan.entries, LIB_ISO, err);
    if (scan.cut_off)
        builder_warn(builder, "it is cut off; only what is whole is shown");
    scan.layout.summary.stride = libreader_stride(scan.entries.count);
    result = result ? result : layout_finish(&scan.layout, err);
    layout_free(&scan.layout);
    bytes_free(&scan.stretches);
    return result;
}

static int open_reader(const struct input *input, struct catalog *catalog, struct reader **out,
                       struct error *err)
{
    return unpack_reader(input, catalog, NULL, zisofs_engine, out, err);
}

const struct format iso_format = {.name = "iso", .sniff = sniff, .scan = scan, .open = open_reader};
