#include "archive/iso/descriptors.h"

#include "archive/unpack/engine.h"

#define DESCRIPTORS_AT (16 * ISO_SECTOR)
#define ESCAPES_AT 88
#define BLOCK_SIZE_AT 128
#define ROOT_EXTENT_AT 158
#define RECORD_LENGTH_AT 10

enum {
    TYPE_PRIMARY = 1,
    TYPE_SUPPLEMENTARY = 2,
    TYPE_END = 255
};

static bool is_named(const unsigned char *head, size_t length, size_t at, const char *name)
{
    return at < length && starts_with_magic(head + at + 1, length - at - 1, name);
}

static bool has_udf(const unsigned char *head, size_t length)
{
    for (size_t at = DESCRIPTORS_AT; at < length; at += ISO_SECTOR)
        if (is_named(head, length, at, "NSR02") || is_named(head, length, at, "NSR03"))
            return true;
    return false;
}

bool iso_sniff(const unsigned char *head, size_t length)
{
    return is_named(head, length, DESCRIPTORS_AT, "CD001") ||
           (is_named(head, length, DESCRIPTORS_AT, "BEA01") && has_udf(head, length));
}

int iso_read_dot(struct source *file, uint64_t offset, uint8_t record[UINT8_MAX], uint64_t *length,
                 struct error *err)
{
    if (!range_fits(offset, UINT8_MAX, file->size))
        return fail_damaged(err, "it is cut off");
    int result = source_read(file, record, UINT8_MAX, offset, err);
    if (result)
        return result;
    *length = load_le32(record + RECORD_LENGTH_AT);
    return record[0] < ISO_RECORD_MIN ? fail_damaged(err, "a directory is damaged") : 0;
}

/* NULL if there is none. */
static const unsigned char *find(const unsigned char *head, size_t length, bool joliet)
{
    for (size_t at = DESCRIPTORS_AT; at + ISO_SECTOR <= length && head[at] != TYPE_END;
         at += ISO_SECTOR)
        if (joliet ? head[at] == TYPE_SUPPLEMENTARY && memcmp(head + at + ESCAPES_AT, "%/", 2) == 0
                   : head[at] == TYPE_PRIMARY)
            return head + at;
    return NULL;
}

static uint64_t take_root(const unsigned char *descriptor, struct iso_volume *volume)
{
    volume->block_size = load_le16(descriptor + BLOCK_SIZE_AT);
    return load_le32(descriptor + ROOT_EXTENT_AT) * volume->block_size;
}

int iso_choose_tree(struct source *file, struct builder *builder, struct iso_volume *volume,
                    uint64_t *root, struct error *err)
{
    size_t length = min_u64(file->size, FORMAT_HEAD_SIZE);
    AUTO_FREE unsigned char *head = malloc(length);
    int result = head ? source_read(file, head, length, 0, err) : fail_memory(err);
    if (result)
        return result;
    const unsigned char *primary = find(head, length, false), *joliet = find(head, length, true);
    if (!primary && has_udf(head, length))
        return fail_method(err, "it is a UDF image, which is not supported");
    if (!primary)
        return fail_damaged(err, "its primary volume descriptor is missing");
    if (has_udf(head, length))
        builder_warn(builder, "only its ISO 9660 side is shown: UDF is not supported");

    *volume = (struct iso_volume){.file = file};
    *root = take_root(primary, volume);
    uint8_t dot[UINT8_MAX];
    uint64_t root_length;
    result = iso_read_dot(file, *root, dot, &root_length, err);
    if (result)
        return result;
    iso_find_rock_ridge(volume, fields_of(dot, dot[0]));
    volume->joliet = joliet && !volume->rock_ridge;
    if (volume->joliet)
        *root = take_root(joliet, volume);
    return 0;
}
