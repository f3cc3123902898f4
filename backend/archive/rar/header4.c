#include "archive/rar/header.h"

#include "archive/dos_time.h"
#include "archive/unpack/layout.h"
#include "archive/utf16.h"

#include <isa-l/crc.h>
#include <sys/stat.h>

#define COMMON_SIZE 7
#define METHOD_STORED 0x30
#define WINDOW_LOG2 22

enum {
    TYPE_MAIN = 0x73,
    TYPE_FILE = 0x74,
    TYPE_SERVICE = 0x7a,
    TYPE_END = 0x7b
};
enum {
    HAS_DATA = 0x8000,
    END_MORE_VOLUMES = 1
};
enum {
    MAIN_VOLUME = 1,
    MAIN_COMMENT = 2,
    MAIN_SOLID = 8,
    MAIN_ENCRYPTED = 0x80
};
enum {
    HOST_UNIX = 3,
    HOST_BEOS = 5
};
enum {
    FILE_SPLIT_BEFORE = 1,
    FILE_SPLIT_AFTER = 2,
    FILE_ENCRYPTED = 4,
    FILE_COMMENT = 8,
    FILE_SOLID = 0x10,
    FILE_DIRECTORY = 0xe0,
    FILE_LARGE = 0x100,
    FILE_UNICODE = 0x200,
    FILE_SALT = 0x400,
    FILE_EXACT_TIME = 0x1000,
};

static size_t measure(struct fields start)
{
    fields_skip(&start, 5);
    size_t size = fields_number(&start, 2);
    return size < COMMON_SIZE ? 0 : size;
}

/* Two bits say where each unit comes from: a byte, a byte under the common high one, two bytes, or
 * a run of the plain name's bytes, which may be shifted. */
static void unpack_unicode(struct fields plain, struct fields packed, struct bytes *units)
{
    unsigned high = (unsigned)fields_byte(&packed) << 8, choices = 0;
    for (size_t step = 0; packed.left; step++, choices <<= 2) {
        if (step % 4 == 0)
            choices = fields_byte(&packed);
        unsigned choice = choices >> 6 & 3;
        unsigned value = (unsigned)fields_number(&packed, choice == 2 ? 2 : 1);
        if (packed.failed)
            return;
        if (choice < 3) {
            fields_put(units, value | (choice == 1 ? high : 0), 2);
            continue;
        }
        bool shifted = value & 0x80;
        unsigned shift = shifted ? fields_byte(&packed) : 0;
        size_t at = units->length / 2, end = min_u64(at + (value & 0x7f) + 2, plain.left);
        for (; at < end; at++)
            fields_put(units, ((plain.at[at] + shift) & 0xff) | (shifted ? high : 0), 2);
    }
}

static void take_name(struct fields field, bool unicode, struct rar_header *out)
{
    const uint8_t *end = field.left ? memchr(field.at, 0, field.left) : NULL;
    struct fields plain = fields_part(&field, end ? (size_t)(end - field.at) : field.left);
    AUTO_BYTES struct bytes units = {0};
    if (unicode && fields_skip(&field, 1))
        unpack_unicode(plain, field, &units);
    out->name->failed |= units.failed;
    if (units.length)
        utf16_decode((uint8_t *)units.data, units.length / 2, false, out->name);
    else
        bytes_add(out->name, plain.at, plain.left);
    out->legacy_name = !units.length;
}

static void take_exact_time(struct fields *fields, struct timespec *mtime)
{
    unsigned flags = (unsigned)fields_number(fields, 2) >> 12;
    if (!(flags & 8))
        return;
    uint64_t ticks = fields_number(fields, flags & 3) << 8 * (3 - (flags & 3));
    mtime->tv_sec += flags >> 2 & 1;
    mtime->tv_nsec = (long)(ticks % 10000000 * 100);
}

static void take_file(struct fields *fields, unsigned flags, struct rar_header *out)
{
    struct rar_data *data = &out->data;
    out->size = fields_u32(fields);
    unsigned host = fields_byte(fields);
    data->crc = fields_u32(fields);
    out->mtime = dos_time(fields_u32(fields));
    data->version = fields_byte(fields);
    data->level = (uint8_t)(fields_byte(fields) - METHOD_STORED);
    size_t name_size = fields_number(fields, 2);
    uint32_t attributes = fields_u32(fields);
    if (flags & FILE_LARGE) {
        data->packed_size |= (uint64_t)fields_u32(fields) << 32;
        out->size |= (uint64_t)fields_u32(fields) << 32;
    }
    out->unknown_size = out->size == (flags & FILE_LARGE ? UINT64_MAX : UINT32_MAX);
    take_name(fields_part(fields, name_size), flags & FILE_UNICODE, out);
    data->cipher.has_salt = flags & FILE_SALT;
    if (flags & FILE_SALT)
        fields_copy(fields, data->cipher.salt, RAR4_SALT_SIZE);
    if (flags & FILE_EXACT_TIME && fields->left) {
        struct fields times = *fields;
        take_exact_time(&times, &out->mtime);
    }
    data->has_crc = true;
    data->window_log2 = WINDOW_LOG2;
    data->encrypted = flags & FILE_ENCRYPTED;
    out->split_before = flags & FILE_SPLIT_BEFORE;
    out->split_after = flags & FILE_SPLIT_AFTER;
    out->is_solid = flags & FILE_SOLID;

    bool from_unix = host == HOST_UNIX || host == HOST_BEOS;
    bool directory = (flags & FILE_DIRECTORY) == FILE_DIRECTORY ||
                     (!from_unix && data->version < RAR_VERSION_20 && attributes & 0x10);
    uint32_t type = directory ? S_IFDIR : S_ISLNK(attributes) ? S_IFLNK : S_IFREG;
    out->mode =
        from_unix ? type | (attributes & 07777) : mode_from_attributes(attributes, directory);
}

static bool parse(struct fields header, struct rar_header *out)
{
    struct fields fields = header;
    unsigned crc = (unsigned)fields_number(&fields, 2);
    unsigned type = fields_byte(&fields);
    unsigned flags = (unsigned)fields_number(&fields, 2);
    fields_skip(&fields, 2);
    if (flags & HAS_DATA || type == TYPE_FILE || type == TYPE_SERVICE)
        out->data.packed_size = fields_u32(&fields);

    /* The CRC leaves out a comment that an old header has within it. */
    bool has_comment = false;
    if (type == TYPE_MAIN) {
        out->kind = RAR_MAIN;
        out->is_volume = flags & MAIN_VOLUME;
        out->is_solid = flags & MAIN_SOLID;
        out->encrypts_headers = flags & MAIN_ENCRYPTED;
        fields_skip(&fields, 6);
        has_comment = flags & MAIN_COMMENT;
    } else if (type == TYPE_FILE || type == TYPE_SERVICE) {
        out->kind = type == TYPE_FILE ? RAR_FILE : RAR_OTHER;
        take_file(&fields, flags, out);
        has_comment = type == TYPE_FILE && flags & FILE_COMMENT;
    } else if (type == TYPE_END) {
        out->kind = RAR_END;
        out->more_volumes = flags & END_MORE_VOLUMES;
    } else if (type > TYPE_FILE && type < TYPE_SERVICE) {
        /* The extras of RAR 2 each have a rule of their own for the CRC, and are skipped. */
        return !fields.failed;
    }
    if (fields.failed)
        return false;
    size_t covered = header.left - 2;
    return crc == (crc32_gzip_refl(0, header.at + 2, covered) & 0xffff) ||
           (has_comment &&
            crc == (crc32_gzip_refl(0, header.at + 2, covered - fields.left) & 0xffff));
}

const struct rar_syntax rar4_syntax = {measure, parse, RAR4_SIGNATURE_SIZE, RAR4_SALT_SIZE};
