#include "archive/rar/header.h"

#include "archive/dos_time.h"
#include "archive/unpack/layout.h"

#include <inttypes.h>
#include <isa-l/crc.h>
#include <sys/stat.h>

#define HEADER_SIZE_MAX (2 * MIB)
#define WINDOW_LOG2_MIN 17
#define HOST_UNIX 1

enum {
    TYPE_MAIN = 1,
    TYPE_FILE,
    TYPE_SERVICE,
    TYPE_CIPHER,
    TYPE_END
};
enum {
    HAS_EXTRA = 1,
    HAS_DATA = 2,
    SPLIT_BEFORE = 8,
    SPLIT_AFTER = 0x10
};
enum {
    MAIN_VOLUME = 1,
    MAIN_SOLID = 4,
    END_MORE_VOLUMES = 1
};
enum {
    FILE_DIRECTORY = 1,
    FILE_TIME = 2,
    FILE_CRC = 4,
    FILE_UNKNOWN_SIZE = 8
};
enum {
    EXTRA_CIPHER = 1,
    EXTRA_HASH,
    EXTRA_TIME,
    EXTRA_VERSION,
    EXTRA_REDIRECT
};
enum {
    CIPHER_CHECK = 1,
    CIPHER_MASKED = 2
};
enum {
    TIME_UNIX = 1,
    TIME_MODIFIED = 2,
    TIME_OTHERS = 0xc,
    TIME_NANOSECONDS = 0x10
};
enum {
    TO_UNIX_SYMLINK = 1,
    TO_WINDOWS_SYMLINK,
    TO_JUNCTION,
    TO_HARD_LINK,
    TO_COPY
};

static uint64_t take_vint(struct fields *fields)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint8_t byte = fields_byte(fields);
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    fields_skip(fields, UINT64_MAX);
    return 0;
}

static size_t measure(struct fields start)
{
    size_t available = start.left;
    fields_skip(&start, 4);
    uint64_t size = take_vint(&start);
    return start.failed || size < 2 || size > HEADER_SIZE_MAX ? 0 : available - start.left + size;
}

/* A Unix name that is not UTF-8 has U+FFFE in it, and its high bytes moved to U+E080 and up. */
static void take_name(struct fields *fields, struct bytes *out)
{
    static const char mark[] = "\xef\xbf\xbe";
    struct fields name = fields_part(fields, take_vint(fields));
    out->length = 0;
    if (!name.left || !memmem(name.at, name.left, mark, 3)) {
        bytes_add(out, name.at, name.left);
        return;
    }
    bytes_add(out, "", 0);
    while (name.left) {
        bool moved = name.left >= 3 && name.at[0] == 0xee && (name.at[1] & 0xfe) == 0x82;
        if (moved)
            fields_put(out, (unsigned)name.at[1] << 6 | (name.at[2] & 0x3f), 1);
        if (moved || (name.left >= 3 && memcmp(name.at, mark, 3) == 0))
            fields_skip(&name, 3);
        else
            fields_put(out, fields_byte(&name), 1);
    }
}

static void take_cipher(struct fields *fields, bool has_iv, struct rar_data *data)
{
    struct rar_cipher *cipher = &data->cipher;
    bool known = take_vint(fields) == 0;
    uint64_t flags = take_vint(fields);
    cipher->rounds_log2 = fields_byte(fields);
    if (!known)
        cipher->rounds_log2 = UINT8_MAX;
    fields_copy(fields, cipher->salt, sizeof cipher->salt);
    if (has_iv)
        fields_copy(fields, cipher->iv, sizeof cipher->iv);
    if (flags & CIPHER_CHECK)
        fields_copy(fields, cipher->check, sizeof cipher->check);
    cipher->has_check = load_le64(cipher->check) != 0;
    data->encrypted = true;
    data->masked = flags & CIPHER_MASKED;
}

static void take_time(struct fields *fields, struct timespec *mtime)
{
    unsigned flags = (unsigned)take_vint(fields);
    if (!(flags & TIME_MODIFIED))
        return;
    if (!(flags & TIME_UNIX)) {
        *mtime = windows_time(fields_number(fields, 8));
        return;
    }
    *mtime = (struct timespec){.tv_sec = fields_u32(fields)};
    if (flags & TIME_NANOSECONDS) {
        fields_skip(fields, 4 * (uint64_t)__builtin_popcount(flags & TIME_OTHERS));
        mtime->tv_nsec = (fields_u32(fields) & 0x3fffffff) % 1000000000;
    }
}

static void take_redirect(struct fields *fields, struct rar_header *out)
{
    uint64_t type = take_vint(fields);
    take_vint(fields);
    take_name(fields, out->target);
    if (type == TO_WINDOWS_SYMLINK || type == TO_JUNCTION)
        slashes_from_backslashes(out->target);
    out->redirect = type == TO_HARD_LINK ? RAR_HARD_LINK : type == TO_COPY ? RAR_COPY : RAR_SYMLINK;
    if (out->redirect == RAR_SYMLINK)
        out->mode = S_IFLNK | 0777;
}

static bool take_extras(struct fields extras, struct rar_header *out)
{
    while (extras.left) {
        struct fields record = fields_part(&extras, take_vint(&extras));
        uint64_t type = record.left ? take_vint(&record) : 0;
        if (type == EXTRA_CIPHER) {
            take_cipher(&record, true, &out->data);
        } else if (type == EXTRA_HASH && take_vint(&record) == 0) {
            fields_copy(&record, out->data.blake, sizeof out->data.blake);
            out->data.has_blake = true;
        } else if (type == EXTRA_TIME) {
            take_time(&record, &out->mtime);
        } else if (type == EXTRA_VERSION) {
            take_vint(&record);
            bytes_printf(out->name, ";%" PRIu64, take_vint(&record));
        } else if (type == EXTRA_REDIRECT) {
            take_redirect(&record, out);
        }
        if (record.failed)
            return false;
    }
    return true;
}

static void take_method(uint64_t method, struct rar_header *out)
{
    struct rar_data *data = &out->data;
    unsigned version = method & 0x3f;
    data->level = method >> 7 & 7;
    data->window_log2 = WINDOW_LOG2_MIN + (method >> 10 & (version ? 0x1f : 0xf));
    out->is_solid = method & 0x40;
    /* RAR 7 may give the older method a window that lies between two powers of two. */
    if (version == 1 && method & 0x100000) {
        data->window_log2 += (method >> 15 & 0x1f) != 0;
        version = 0;
    }
    data->version = (uint8_t)(RAR_VERSION_50 + version);
}

static void take_file(struct fields *fields, struct rar_header *out)
{
    uint64_t flags = take_vint(fields);
    out->size = take_vint(fields);
    out->unknown_size = flags & FILE_UNKNOWN_SIZE;
    uint32_t attributes = (uint32_t)take_vint(fields);
    if (flags & FILE_TIME)
        out->mtime.tv_sec = fields_u32(fields);
    out->data.has_crc = flags & FILE_CRC;
    if (flags & FILE_CRC)
        out->data.crc = fields_u32(fields);
    take_method(take_vint(fields), out);
    bool directory = flags & FILE_DIRECTORY;
    out->mode = take_vint(fields) == HOST_UNIX
                    ? (directory ? S_IFDIR : S_IFREG) | (attributes & 07777)
                    : mode_from_attributes(attributes, directory);
    take_name(fields, out->name);
}

static bool parse(struct fields fields, struct rar_header *out)
{
    uint32_t crc = fields_u32(&fields);
    if (crc != crc32_gzip_refl(0, fields.at, fields.left))
        return false;
    take_vint(&fields);
    uint64_t type = take_vint(&fields);
    uint64_t flags = take_vint(&fields);
    uint64_t extra_size = flags & HAS_EXTRA ? take_vint(&fields) : 0;
    out->data.packed_size = flags & HAS_DATA ? take_vint(&fields) : 0;
    out->data.rar5 = true;
    struct fields body = fields_part(&fields, fields.left - extra_size);
    if (type == TYPE_MAIN) {
        out->kind = RAR_MAIN;
        flags = take_vint(&body);
        out->is_volume = flags & MAIN_VOLUME;
        out->is_solid = flags & MAIN_SOLID;
    } else if (type == TYPE_CIPHER) {
        out->kind = RAR_CIPHER;
        out->encrypts_headers = true;
        take_cipher(&body, false, &out->data);
    } else if (type == TYPE_END) {
        out->kind = RAR_END;
        out->more_volumes = take_vint(&body) & END_MORE_VOLUMES;
    } else if (type == TYPE_FILE) {
        out->kind = RAR_FILE;
        out->split_before = flags & SPLIT_BEFORE;
        out->split_after = flags & SPLIT_AFTER;
        take_file(&body, out);
        return !body.failed && take_extras(fields, out);
    }
    return !body.failed;
}

const struct rar_syntax rar5_syntax = {measure, parse, RAR5_SIGNATURE_SIZE, AES_BLOCK};
