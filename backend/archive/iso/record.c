#include "archive/iso/record.h"

#include "archive/utf16.h"

#include <sys/stat.h>

#define NAME_SIZE_AT 32
#define TIME_SIZE 7
#define XA_SIZE 14
#define CONTINUATIONS_MAX 32

enum {
    FLAG_DIRECTORY = 2,
    FLAG_ASSOCIATED = 4,
    FLAG_MORE_EXTENTS = 0x80
};
enum {
    PART_CONTINUES = 1,
    PART_CURRENT = 2,
    PART_PARENT = 4,
    PART_ROOT = 8
};
enum {
    TIME_CREATED = 1,
    TIME_MODIFIED = 2,
    TIME_AS_TEXT = 0x80
};

/* What carries over from one of Rock Ridge's entries to the next. */
struct extras {
    struct iso_record *record;
    uint64_t block_size;
    bool named, wants_slash;
    uint64_t more_at, more_length;
};

/* Numbers come in both byte orders. */
static uint32_t take_both(struct fields *fields)
{
    uint32_t value = fields_u32(fields);
    fields_skip(fields, 4);
    return value;
}

static struct timespec take_time(struct fields *fields)
{
    uint8_t at[TIME_SIZE];
    fields_copy(fields, at, sizeof at);
    struct tm parts = {.tm_year = at[0],
                       .tm_mon = at[1] - 1,
                       .tm_mday = at[2],
                       .tm_hour = at[3],
                       .tm_min = at[4],
                       .tm_sec = at[5]};
    return (struct timespec){.tv_sec =
                                 at[1] ? timegm(&parts) - (time_t)(int8_t)at[6] * 15 * 60 : 0};
}

static void take_target(struct extras *extras, struct fields entry)
{
    struct bytes *target = extras->record->target;
    fields_byte(&entry);
    while (entry.left) {
        unsigned flags = fields_byte(&entry);
        struct fields part = fields_part(&entry, fields_byte(&entry));
        bytes_add_text(target, extras->wants_slash || flags & PART_ROOT ? "/" : "");
        bytes_add_text(target, flags & PART_CURRENT ? "." : flags & PART_PARENT ? ".." : "");
        bytes_add(target, part.at, part.left);
        extras->wants_slash = !(flags & (PART_CONTINUES | PART_ROOT));
    }
}

static void take_entry(struct extras *extras, const uint8_t *tag, struct fields entry)
{
    struct iso_record *record = extras->record;
    if (memcmp(tag, "PX", 2) == 0) {
        uint32_t mode = take_both(&entry);
        /* The record's own flag says what is a directory. */
        bool directory = S_ISDIR(record->mode);
        record->mode = directory || S_ISDIR(mode) ? (record->mode & S_IFMT) | (mode & 07777) : mode;
        record->nlink = take_both(&entry);
    } else if (memcmp(tag, "NM", 2) == 0 && fields_byte(&entry) <= PART_CONTINUES && entry.left) {
        record->name->length = extras->named ? record->name->length : 0;
        extras->named = true;
        bytes_add(record->name, entry.at, entry.left);
    } else if (memcmp(tag, "SL", 2) == 0) {
        take_target(extras, entry);
    } else if (memcmp(tag, "TF", 2) == 0) {
        unsigned flags = fields_byte(&entry);
        fields_skip(&entry, flags & TIME_CREATED ? TIME_SIZE : 0);
        if (flags & TIME_MODIFIED && !(flags & TIME_AS_TEXT))
            record->mtime = take_time(&entry);
    } else if (memcmp(tag, "CE", 2) == 0) {
        extras->more_at = take_both(&entry) * extras->block_size;
        extras->more_at += take_both(&entry);
        extras->more_length = take_both(&entry);
    } else if (memcmp(tag, "CL", 2) == 0) {
        record->offset = take_both(&entry) * extras->block_size;
        record->relocated = true;
    } else if (memcmp(tag, "RE", 2) == 0) {
        record->hidden = true;
    } else if (memcmp(tag, "ZF", 2) == 0) {
        fields_skip(&entry, 4);
        record->zisofs = true;
        record->zisofs_size = take_both(&entry);
    }
}

static int take_extras(const struct iso_volume *volume, struct fields area, struct iso_record *out,
                       struct error *err)
{
    struct extras extras = {.record = out, .block_size = volume->block_size};
    uint8_t more[ISO_SECTOR];
    for (unsigned hops = 0;; hops++) {
        extras.more_length = 0;
        while (area.left >= 4 && area.at[2] >= 4 && area.at[2] <= area.left &&
               memcmp(area.at, "ST", 2) != 0) {
            struct fields entry = fields_part(&area, area.at[2]);
            const uint8_t *tag = fields_skip(&entry, 4);
            take_entry(&extras, tag, entry);
        }
        if (!extras.more_length)
            return 0;
        if (hops == CONTINUATIONS_MAX || extras.more_length > sizeof more)
            return fail_damaged(err, "a Rock Ridge record has no end");
        int result = source_read(volume->file, more, extras.more_length, extras.more_at, err);
        if (result)
            return result;
        area = fields_of(more, extras.more_length);
    }
}

/* Without the version, and the dot that stands for no extension. */
static void take_name(struct fields name, bool joliet, struct bytes *out)
{
    bytes_add(out, "", 0);
    if (joliet)
        utf16_decode(name.at, name.left / 2, true, out);
    else
        bytes_add(out, name.at, name.left);
    if (out->failed)
        return;
    if (out->length > 2 && memcmp(out->data + out->length - 2, ";1", 2) == 0)
        out->length -= 2;
    if (!joliet && out->length > 1 && out->data[out->length - 1] == '.')
        out->length--;
    out->data[out->length] = '\0';
}

/* Leaves `bytes` at the system area. */
static struct fields split_name(struct fields *bytes)
{
    fields_skip(bytes, NAME_SIZE_AT);
    struct fields name = fields_part(bytes, fields_byte(bytes));
    fields_skip(bytes, name.left % 2 == 0 && bytes->left);
    return name;
}

int iso_record_parse(const struct iso_volume *volume, struct fields bytes, struct iso_record *out,
                     struct error *err)
{
    struct fields area = bytes, name = split_name(&area);
    if (!name.left)
        return fail_damaged(err, "a directory record is damaged");
    *out = (struct iso_record){.name = out->name, .target = out->target};
    out->name->length = out->target->length = 0;
    bytes_add(out->target, "", 0);
    fields_byte(&bytes);
    uint64_t attribute_blocks = fields_byte(&bytes);
    out->offset = (attribute_blocks + take_both(&bytes)) * volume->block_size;
    out->length = take_both(&bytes);
    out->mtime = take_time(&bytes);
    unsigned flags = fields_byte(&bytes);
    out->interleaved = fields_byte(&bytes);
    out->mode = flags & FLAG_DIRECTORY ? S_IFDIR | 0755 : S_IFREG | 0644;
    out->hidden = flags & FLAG_ASSOCIATED;
    out->more_extents = flags & FLAG_MORE_EXTENTS;
    out->is_dot = name.left == 1 && name.at[0] <= 1;
    if (out->is_dot)
        return 0;
    take_name(name, volume->joliet, out->name);
    fields_skip(&area, volume->skip);
    int result = volume->rock_ridge ? take_extras(volume, area, out, err) : 0;
    if (out->relocated)
        out->mode = S_IFDIR | (out->mode & 07777);
    return result ? result : out->name->failed || out->target->failed ? fail_memory(err) : 0;
}

void iso_find_rock_ridge(struct iso_volume *volume, struct fields bytes)
{
    static const char mark[] = "SP\x07\x01\xbe\xef";
    split_name(&bytes);
    bool after_xa = !starts_with_magic(bytes.at, bytes.left, mark);
    fields_skip(&bytes, after_xa ? XA_SIZE : 0);
    volume->rock_ridge = starts_with_magic(bytes.at, bytes.left, mark);
    fields_skip(&bytes, strlen(mark));
    volume->skip = (unsigned)max_u64(fields_byte(&bytes), after_xa ? XA_SIZE : 0);
}
