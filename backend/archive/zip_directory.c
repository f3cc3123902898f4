#include "archive/zip_directory.h"

#include "archive/dos_time.h"
#include "base/cancel.h"

#include <isa-l/crc.h>
#include <sys/stat.h>

#define WINDOW_SIZE (96 * KIB)

#define EXTRA_NTFS 0x000a
#define EXTRA_PKWARE_UNIX 0x000d
#define EXTRA_TIMES 0x5455
#define EXTRA_OLD_UNIX 0x5855
#define EXTRA_UNICODE_PATH 0x7075
#define EXTRA_AES 0x9901

#define METHOD_AES 99
#define METHOD_FLAGS 0x06
#define HOST_UNIX 3
#define HOST_DARWIN 19
#define DOS_DIRECTORY 0x10
#define DOS_HAS_UNIX_MODE 0x8000 /* as 7-Zip marks it */
#define SIGNATURE_MAGIC "PK\5\5"

struct zip_field zip_extra_find(struct zip_field extras, uint16_t id)
{
    for (size_t at = 0; at + 4 <= extras.length;) {
        size_t length = load_le16(extras.data + at + 2);
        if (!range_fits(at + 4, length, extras.length))
            break;
        if (load_le16(extras.data + at) == id)
            return (struct zip_field){extras.data + at + 4, length};
        at += 4 + length;
    }
    return (struct zip_field){0};
}

/* The zip64 field holds just those numbers that did not fit. */
static uint64_t widen(uint32_t value, struct zip_field *zip64)
{
    if (value != UINT32_MAX || zip64->length < 8)
        return value;
    zip64->data += 8;
    zip64->length -= 8;
    return load_le64(zip64->data - 8);
}

static void read_place(const struct zip_cursor *cursor, const unsigned char *record,
                       struct zip_field extras, struct zip_entry *entry)
{
    struct zip_field zip64 = zip_extra_find(extras, ZIP_EXTRA_ZIP64);
    entry->size = widen(load_le32(record + 24), &zip64);
    entry->packed = widen(load_le32(record + 20), &zip64);
    entry->offset = widen(load_le32(record + 42), &zip64) + cursor->end->shift;
    uint32_t disk = load_le16(record + 34);
    if (disk == UINT16_MAX && zip64.length >= 4)
        disk = load_le32(zip64.data);
    if (cursor->end->last_disk)
        entry->offset =
            disk < cursor->disks->count ? entry->offset + cursor->disks->starts[disk] : UINT64_MAX;
}

static void read_cipher(const unsigned char *record, struct zip_field extras,
                        struct zip_entry *entry)
{
    uint16_t flags = load_le16(record + 8);
    if (!(flags & ZIP_FLAG_ENCRYPTED))
        return;
    entry->cipher =
        flags & ZIP_FLAG_STRONG || entry->method == METHOD_AES ? ZIP_STRONG : ZIP_CRYPTO;
    /* A writer that streams does not know the CRC yet, and takes a byte of the time. */
    entry->check = flags & ZIP_FLAG_DESCRIPTOR ? record[13] : record[19];
    struct zip_field aes = zip_extra_find(extras, EXTRA_AES);
    if (entry->method != METHOD_AES || aes.length < 7 || aes.data[4] < 1 || aes.data[4] > 3)
        return;
    entry->cipher = (uint8_t)(ZIP_AES_128 + aes.data[4] - 1);
    entry->has_crc = load_le16(aes.data) == 1;
    entry->method = load_le16(aes.data + 5);
}

static struct timespec read_time(const unsigned char *record, struct zip_field extras)
{
    struct zip_field field = zip_extra_find(extras, EXTRA_NTFS);
    if (field.length >= 32 && load_le16(field.data + 4) == 1 && load_le64(field.data + 8))
        return windows_time(load_le64(field.data + 8));
    struct timespec dos = dos_time(load_le32(record + 12));
    const unsigned char *stamp = NULL;
    field = zip_extra_find(extras, EXTRA_TIMES);
    if (field.length >= 5 && field.data[0] & 1) {
        stamp = field.data + 1;
    } else {
        field = zip_extra_find(extras, EXTRA_OLD_UNIX);
        field = field.data ? field : zip_extra_find(extras, EXTRA_PKWARE_UNIX);
        stamp = field.length >= 8 ? field.data + 4 : NULL;
    }
    if (!stamp)
        return dos;
    /* With its top bit set it is before 1970 or after 2038, and the DOS time tells which. */
    uint32_t seconds = load_le32(stamp);
    return (struct timespec){.tv_sec = dos.tv_sec > INT32_MAX / 2 ? (int64_t)seconds
                                                                  : (int64_t)(int32_t)seconds};
}

static uint32_t read_mode(const unsigned char *record, uint64_t size)
{
    uint32_t attributes = load_le32(record + 38);
    bool from_unix =
        record[5] == HOST_UNIX || record[5] == HOST_DARWIN || attributes & DOS_HAS_UNIX_MODE;
    uint32_t mode = from_unix ? attributes >> 16 : 0;
    if (!(mode & S_IFMT) && attributes & DOS_DIRECTORY && !size)
        mode |= S_IFDIR;
    /* What was zipped from a pipe or a device is a file of what came out. */
    return S_ISDIR(mode) || S_ISLNK(mode) ? mode : S_IFREG | (mode & ALLPERMS);
}

/* The field counts only if the name has not been changed since by a tool that ignores it. */
static void read_unicode_path(struct zip_field extras, struct zip_record *out)
{
    struct zip_field field = zip_extra_find(extras, EXTRA_UNICODE_PATH);
    if (field.length <= 5 || field.data[0] != 1 ||
        load_le32(field.data + 1) !=
            crc32_gzip_refl(0, (const unsigned char *)out->name, out->name_length))
        return;
    out->name = (const char *)field.data + 5;
    out->name_length = field.length - 5;
}

static void parse(const struct zip_cursor *cursor, const unsigned char *record,
                  struct zip_record *out)
{
    out->name = (const char *)record + ZIP_CENTRAL_SIZE;
    out->name_length = load_le16(record + 28);
    struct zip_field extras = {record + ZIP_CENTRAL_SIZE + out->name_length,
                               load_le16(record + 30)};
    out->entry = (struct zip_entry){
        .method = load_le16(record + 10), .crc = load_le32(record + 16), .has_crc = true};
    out->entry.options = record[8] & METHOD_FLAGS;
    read_place(cursor, record, extras, &out->entry);
    read_cipher(record, extras, &out->entry);
    read_unicode_path(extras, out);
    out->mode = read_mode(record, out->entry.size);
    out->mtime = read_time(record, extras);
}

/* Lends the next `length` bytes of the directory. */
static int peek(struct zip_cursor *cursor, size_t length, const unsigned char **out,
                struct error *err)
{
    if (!range_fits(cursor->at - cursor->window_at, length, cursor->window.length)) {
        uint64_t left = cursor->end->start + cursor->end->size - cursor->at;
        if (length > left)
            return fail_damaged(err, "damaged: its central directory ends in mid-record");
        if (cancelled())
            return fail_cancelled(err);
        size_t size = min_u64(max_u64(length, WINDOW_SIZE), left);
        cursor->window.length = 0;
        cursor->window_at = cursor->at;
        void *buffer = bytes_extend(&cursor->window, size);
        int result =
            buffer ? source_read(cursor->source, buffer, size, cursor->at, err) : fail_memory(err);
        if (result)
            return result;
    }
    *out = (const unsigned char *)cursor->window.data + (cursor->at - cursor->window_at);
    return 0;
}

/* It goes by the directory's size, since some writers let the count wrap at 65,536. */
int zip_cursor_next(struct zip_cursor *cursor, struct zip_record *out, struct error *err)
{
    if (cursor->at == cursor->end->start + cursor->end->size)
        return 0;
    const unsigned char *record;
    int result = peek(cursor, 4, &record, err);
    if (result || zip_magic_is(record, SIGNATURE_MAGIC))
        return result;
    if (!zip_magic_is(record, ZIP_CENTRAL_MAGIC))
        return fail_damaged(err, "damaged: its central directory holds something else");
    result = peek(cursor, ZIP_CENTRAL_SIZE, &record, err);
    if (result)
        return result;
    size_t length = (size_t)ZIP_CENTRAL_SIZE + load_le16(record + 28) + load_le16(record + 30) +
                    load_le16(record + 32);
    result = peek(cursor, length, &record, err);
    if (result)
        return result;
    parse(cursor, record, out);
    cursor->at += length;
    return 1;
}
