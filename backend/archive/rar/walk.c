#include "archive/rar/walk.h"

#include "archive/rar/key.h"
#include "archive/sfx.h"
#include "base/cancel.h"
#include "base/slice.h"

#include <inttypes.h>

/* Most headers fit. */
#define FIRST_READ 256

static const struct rar_syntax *syntax_of(const unsigned char *start, size_t length)
{
    if (length < RAR5_SIGNATURE_SIZE)
        return NULL;
    return start[6] == 0 ? &rar4_syntax : start[6] == 1 && start[7] == 0 ? &rar5_syntax : NULL;
}

/* A self-extractor has the signature in its code too, but no header after it. */
static bool starts_archive(const unsigned char *start, size_t length)
{
    const struct rar_syntax *syntax = syntax_of(start, length);
    if (!syntax)
        return false;
    struct fields fields = fields_of(start, length);
    fields_skip(&fields, syntax->signature_size);
    size_t size = syntax->measure(fields);
    AUTO_BYTES struct bytes name = {0};
    struct rar_header header = {.name = &name, .target = &name};
    if (!size)
        return false;
    /* The CRC of a main header leaves out the comment that makes it so long. */
    return syntax->parse(fields_part(&fields, min_u64(size, fields.left)), &header) &&
           (header.kind == RAR_MAIN || header.kind == RAR_CIPHER);
}

int rar_walk_enter(struct rar_walk *walk, struct source *volume, struct error *err)
{
    uint64_t offset;
    int result = sfx_find(volume, RAR_MAGIC, starts_archive, &offset, err);
    if (result <= 0)
        return result;
    unsigned char signature[RAR5_SIGNATURE_SIZE];
    size_t length = min_u64(volume->size - offset, sizeof signature);
    result = source_read(volume, signature, length, offset, err);
    walk->syntax = result ? NULL : syntax_of(signature, length);
    if (!walk->syntax)
        return result;
    walk->volume = volume;
    walk->position = offset + walk->syntax->signature_size;
    walk->encrypted = false;
    return 1;
}

static int fail_header(const struct rar_walk *walk, bool cut_off, struct error *err)
{
    return fail_damaged(err, "the header at byte %" PRIu64 " is %s", walk->position,
                        cut_off ? "cut off" : "damaged");
}

static int read_more(struct rar_walk *walk, struct source *source, uint64_t offset, size_t size,
                     struct error *err)
{
    size_t have = walk->raw.length;
    if (size <= have)
        return 0;
    void *more = bytes_extend(&walk->raw, size - have);
    return more ? source_read(source, more, size - have, offset + have, err) : fail_memory(err);
}

/* Returns the header's size. */
static int read_header(struct rar_walk *walk, struct source *source, uint64_t offset,
                       struct rar_header *header, struct error *err)
{
    uint64_t available = source->size - offset;
    walk->raw.length = walk->name.length = walk->target.length = 0;
    int result = read_more(walk, source, offset, min_u64(available, FIRST_READ), err);
    if (result)
        return result;
    size_t size = walk->syntax->measure(fields_of(walk->raw.data, walk->raw.length));
    if (!size || size > available)
        return fail_header(walk, size || available < AES_BLOCK, err);
    result = read_more(walk, source, offset, size, err);
    if (result)
        return result;
    *header = (struct rar_header){.name = &walk->name, .target = &walk->target};
    bool sound = walk->syntax->parse(fields_of(walk->raw.data, size), header);
    if (walk->name.failed || walk->target.failed)
        return fail_memory(err);
    return sound ? (int)size : fail_header(walk, false, err);
}

static int read_encrypted(struct rar_walk *walk, const char *password, struct rar_header *header,
                          struct error *err)
{
    bool rar5 = walk->syntax == &rar5_syntax;
    size_t prefix = walk->syntax->prefix_size;
    uint64_t start = walk->position + prefix;
    AUTO_SOURCE struct source *encrypted = NULL, *plain = NULL;
    int result = source_read(walk->volume, rar5 ? walk->cipher.iv : walk->cipher.salt, prefix,
                             walk->position, err);
    if (!result)
        result = source_slice(walk->volume, walk->volume->size - start, start, &encrypted, err);
    result = result ? result : rar_decrypt(encrypted, rar5, &walk->cipher, password, &plain, err);
    result = result ? result : read_header(walk, plain, 0, header, err);
    return result < 0 ? result : (int)(prefix + divide_up(result, AES_BLOCK) * AES_BLOCK);
}

static int find_password(struct rar_walk *walk, struct rar_header *header, struct error *err)
{
    for (size_t tried = 0;; tried++) {
        const char *password = context_password(walk->input->context, tried, walk->input->name);
        if (!password)
            return fail_password(err, tried);
        struct error cause;
        int result = read_encrypted(walk, password, header, &cause);
        /* Without a check value, only a header that has a CRC can vouch for the password. */
        bool vouched = walk->cipher.has_check;
        if (result > 0 && (vouched || header->kind != RAR_OTHER || walk->name.length)) {
            walk->password = password;
            return result;
        }
        if (result < 0 && cause.kind != ERROR_WRONG_PASSWORD &&
            (vouched || cause.kind != ERROR_DAMAGED))
            return error_copy(err, &cause);
    }
}

int rar_walk_next(struct rar_walk *walk, struct rar_header *header, struct error *err)
{
    if (walk->position >= walk->volume->size)
        return 0;
    if (cancelled())
        return fail_cancelled(err);
    int size = !walk->encrypted ? read_header(walk, walk->volume, walk->position, header, err)
               : walk->password ? read_encrypted(walk, walk->password, header, err)
                                : find_password(walk, header, err);
    if (size < 0)
        return size;
    if (header->encrypts_headers) {
        walk->encrypted = true;
        walk->cipher = header->data.cipher;
        walk->cipher.has_salt = true;
    }
    walk->data_at = walk->position + (uint64_t)size;
    walk->position = walk->data_at + min_u64(header->data.packed_size, INT64_MAX);
    return 1;
}

void rar_walk_free(struct rar_walk *walk)
{
    bytes_free(&walk->raw);
    bytes_free(&walk->name);
    bytes_free(&walk->target);
}
