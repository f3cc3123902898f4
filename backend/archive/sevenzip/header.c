#include "archive/sevenzip/header.h"

#include "archive/sevenzip/engine.h"
#include "archive/sevenzip/streams.h"
#include "archive/sfx.h"
#include "base/cancel.h"

#include <inttypes.h>
#include <isa-l/crc.h>

#define ENCODINGS_MAX 4

static bool start_is_sound(const unsigned char *start, size_t length)
{
    return length >= SEVENZIP_START_SIZE &&
           load_le32(start + 8) == crc32_gzip_refl(0, start + 12, SEVENZIP_START_SIZE - 12);
}

int sevenzip_find(struct source *file, uint64_t *offset, struct error *err)
{
    return sfx_find(file, SEVENZIP_MAGIC, start_is_sound, offset, err);
}

static int check_size(uint64_t size, struct error *err)
{
    if (size <= SEVENZIP_HEADER_MAX)
        return 0;
    return fail_as(err, ERROR_OTHER, -EFBIG,
                   "its header of %" PRIu64 " MiB is past the limit of %" PRIu64,
                   divide_up(size, MIB), SEVENZIP_HEADER_MAX / MIB);
}

static int check_crc(const struct bytes *bytes, uint32_t crc, struct error *err)
{
    if (crc32_gzip_refl(0, (uint8_t *)bytes->data, bytes->length) == crc)
        return 0;
    return fail_damaged(err, "the CRC of its 7z header does not match");
}

static int read_stored(struct source *file, struct sevenzip_header *out, struct error *err)
{
    uint64_t offset;
    unsigned char start[SEVENZIP_START_SIZE];
    int result = sevenzip_find(file, &offset, err);
    if (result >= 0)
        result = source_read(file, start, sizeof start, offset, err);
    if (result)
        return result;
    if (!start_is_sound(start, sizeof start))
        return fail_damaged(err, "its 7z start header is damaged, or was never finished");
    out->base = offset + sizeof start;
    uint64_t place = load_le64(start + 12), size = load_le64(start + 20);
    if (!range_fits(place, size, file->size - out->base))
        return fail_damaged(err, "it is cut off, and a 7z archive lists its files at its end");
    result = check_size(size, err);
    if (result)
        return result;
    void *data = bytes_extend(&out->bytes, size);
    result = data ? source_read(file, data, size, out->base + place, err) : fail_memory(err);
    return result ? result : check_crc(&out->bytes, load_le32(start + 28), err);
}

/* The buffer grows as bytes arrive, since the size is only a claim. */
static int decode(const struct input *input, const struct streams *streams,
                  const struct substream *whole, const char *password, struct bytes *out,
                  struct error *err)
{
    AUTO_ENGINE struct engine *engine = NULL;
    struct fields note = fields_of(streams->note.data, streams->note.length);
    int result = sevenzip_unpack(input->context, input->file, note, password, &engine, err);
    if (!result && engine->next)
        result = engine->next(engine, &(struct piece){.size = whole->size}, err);
    for (out->length = 0; !result && out->length < whole->size;) {
        size_t length = min_u64(whole->size - out->length, MIB);
        void *room = bytes_extend(out, length);
        result = room ? engine->read(engine, room, length, err) : fail_memory(err);
        context_progress(input->context, out->length, whole->size);
        if (!result && cancelled())
            result = fail_cancelled(err);
    }
    return result || !whole->has_crc ? result : check_crc(out, whole->crc, err);
}

static bool looks_like_header(const struct bytes *bytes)
{
    return bytes->length >= 2 && bytes->data[0] == TAG_HEADER &&
           (uint8_t)bytes->data[1] <= TAG_FILES && bytes->data[bytes->length - 1] == TAG_END;
}

static int decrypt(const struct input *input, const struct streams *streams,
                   const struct substream *whole, struct bytes *out, struct error *err)
{
    for (size_t tried = 0;; tried++) {
        const char *password = context_password(input->context, tried, input->name);
        if (!password)
            return fail_password(err, tried);
        struct error cause;
        int result = decode(input, streams, whole, password, out, &cause);
        if (!result && (whole->has_crc || looks_like_header(out)))
            return 0;
        if (result && cause.kind != ERROR_DAMAGED)
            return error_copy(err, &cause);
    }
}

/* Replaces a header that only tells how to decode the real one. */
static int unwrap(const struct input *input, struct sevenzip_header *header, struct error *err)
{
    AUTO_BYTES struct bytes outer = header->bytes;
    header->bytes = (struct bytes){0};
    struct fields fields = fields_of(outer.data + 1, outer.length - 1);
    __attribute__((cleanup(streams_free))) struct streams streams = {0};
    struct substream whole;
    if (!streams_parse(&fields, header->base, &streams) || !streams_next(&streams, &whole))
        return fail_malformed(err);
    int result = streams.note.failed ? fail_memory(err) : check_size(whole.size, err);
    if (result)
        return result;
    if (!folder_uses(&streams.folder, METHOD_AES))
        return decode(input, &streams, &whole, NULL, &header->bytes, err);
    header->secret = true;
    return decrypt(input, &streams, &whole, &header->bytes, err);
}

int sevenzip_read_header(const struct input *input, struct sevenzip_header *out, struct error *err)
{
    int result = read_stored(input->file, out, err);
    for (unsigned i = 0; !result && out->bytes.length && out->bytes.data[0] == TAG_ENCODED_HEADER;)
        result = i++ < ENCODINGS_MAX ? unwrap(input, out, err) : fail_malformed(err);
    return result;
}
