/* An rpm is a lead, two headers and a payload, which is a cpio archive, mostly a compressed one.
 * The table is the payload's own, then its offset (8) and whether it is compressed (1). */
#include "archive/compressed.h"
#include "archive/lib/entries.h"
#include "archive/lib/formats.h"
#include "base/slice.h"

#define LEAD_SIZE 96
#define HEADER_MAGIC "\x8e\xad\xe8\x01"
#define INDEX_ENTRY_SIZE 16
#define TABLE_SIZE 9

/* Moves *offset past the header that starts there. */
static int pass_header(struct source *file, uint64_t *offset, struct error *err)
{
    unsigned char start[16];
    if (!range_fits(*offset, sizeof start, file->size))
        return fail_cut_off(err);
    int result = source_read(file, start, sizeof start, *offset, err);
    if (result)
        return result;
    if (!starts_with_magic(start, sizeof start, HEADER_MAGIC))
        return fail_damaged(err, "its rpm header is damaged");
    uint64_t entries = __builtin_bswap32(load_le32(start + 8));
    *offset += sizeof start + entries * INDEX_ENTRY_SIZE + __builtin_bswap32(load_le32(start + 12));
    return 0;
}

/* The caller lets go of out->file. */
static int open_payload(const struct input *input, uint64_t offset, struct input *out,
                        struct error *err)
{
    *out = *input;
    out->name = "payload";
    out->file = NULL;
    if (offset >= input->file->size)
        return fail_cut_off(err);
    return source_slice(input->file, input->file->size - offset, offset, &out->file, err);
}

static int scan(const struct input *input, struct builder *builder, struct error *err)
{
    uint64_t offset = LEAD_SIZE;
    int result = pass_header(input->file, &offset, err);
    offset = divide_up(offset, 8) * 8;
    result = result ? result : pass_header(input->file, &offset, err);
    struct input payload;
    result = result ? result : open_payload(input, offset, &payload, err);
    if (result)
        return result;
    int compressed = compressed_format.search(&payload, err);
    result = compressed < 0 ? compressed
             : compressed   ? compressed_format.scan(&payload, builder, err)
                            : cpio_format.scan(&payload, builder, err);
    source_unref(&payload.file);
    fields_put(builder_table(builder), offset, 8);
    fields_put(builder_table(builder), compressed > 0, 1);
    return result;
}

static int open_reader(const struct input *input, struct catalog *catalog, struct reader **out,
                       struct error *err)
{
    uint8_t table[TABLE_SIZE];
    uint64_t size = catalog_table_size(catalog);
    int result = size < TABLE_SIZE
                     ? fail_table(err)
                     : catalog_read_table(catalog, table, TABLE_SIZE, size - TABLE_SIZE, err);
    struct input payload;
    result = result ? result : open_payload(input, load_le64(table), &payload, err);
    if (result)
        return result;
    result = (table[8] ? &compressed_format : &cpio_format)->open(&payload, catalog, out, err);
    source_unref(&payload.file);
    return result;
}

static bool sniff(const unsigned char *head, size_t length)
{
    return starts_with_magic(head, length, "\xed\xab\xee\xdb");
}

const struct format rpm_format = {.name = "rpm", .sniff = sniff, .scan = scan, .open = open_reader};
