#include "codec/decoder.h"

#include "base/cancel.h"
#include "base/sweep.h"

#include <inttypes.h>
#include <isa-l/crc.h>

static const struct decoder_type *const types[] = {
    [CODEC_GZIP] = &gzip_decoder,         [CODEC_XZ] = &xz_decoder,
    [CODEC_ZSTD] = &zstd_decoder,         [CODEC_BZIP2] = &bzip2_decoder,
    [CODEC_LZ4] = &lz4_decoder,           [CODEC_LZIP] = &lzip_decoder,
    [CODEC_LZMA] = &lzma_decoder,         [CODEC_COMPRESS] = &compress_decoder,
    [CODEC_DEFLATE] = &deflate_decoder,   [CODEC_DEFLATE64] = &deflate64_decoder,
    [CODEC_ZIP_LZMA] = &zip_lzma_decoder,
};

static _Atomic uint64_t reserved_by_all;

int decoder_type_find(enum codec codec, const struct decoder_type **out, struct error *err)
{
    *out = (size_t)codec < COUNT_OF(types) ? types[codec] : NULL;
    return *out ? 0 : fail_as(err, ERROR_FORMAT, -ENOTSUP, "unknown compression method %d", codec);
}

enum codec decoder_sniff(const void *head, size_t length)
{
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (types[i] && types[i]->sniff && types[i]->sniff(head, length))
            return (enum codec)i;
    return CODEC_NONE;
}

struct decoder *decoder_create(const struct decoder_type *type, struct context *context,
                               const struct feed *feed, uint64_t size)
{
    struct decoder *decoder = calloc(1, type->size);
    if (decoder)
        *decoder = (struct decoder){.type = type, .context = context, .feed = *feed, .size = size};
    return decoder;
}

void decoder_destroy(struct decoder *decoder)
{
    if (!decoder)
        return;
    if (decoder->type->destroy)
        decoder->type->destroy(decoder);
    reserved_by_all -= decoder->reserved;
    feed_free(&decoder->feed);
    free(decoder);
}

int decoder_start(struct decoder *decoder, const struct point *point, struct error *err)
{
    decoder->point = *point;
    decoder->ending = 0;
    feed_seek(&decoder->feed, point->packed / 8);
    return decoder->type->start(decoder, err);
}

int decoder_run(struct decoder *decoder, struct output *out, struct error *err)
{
    uint8_t *first = out->at;
    int status = decoder->ending;
    while (!status && out->room) {
        size_t room = out->room;
        status = decoder->type->run(decoder, out, err);
        decoder->point.decoded += room - out->room;
    }
    size_t made = (size_t)(out->at - first);
    if (decoder->keeps_crc)
        decoder->point.crc = crc32_gzip_refl(decoder->point.crc, first, made);
    counters_add(&decoder->context->counters, COUNT_DECODED_BYTES, made);
    if (status == DECODE_STRAY && !decoder->feed.offset)
        return decoder_fail(decoder, "it does not start as it should", err);
    if (status > 0 && status != DECODE_BOUNDARY)
        decoder->ending = status;
    return status;
}

int decoder_finish(struct decoder *decoder, struct error *err)
{
    uint8_t extra;
    struct output out = {&extra, 1};
    int status = DECODE_BOUNDARY;
    while (status == DECODE_BOUNDARY && out.room)
        status = decoder_run(decoder, &out, err);
    if (status >= 0 && !out.room)
        return decoder_fail(decoder, "it is longer than its stated size", err);
    return status < 0 ? status : 0;
}

int decoder_fail_short(const struct decoder *decoder, int status, struct error *err)
{
    return fail_damaged(err, "damaged %s data: it %s after %" PRIu64 " of %" PRIu64 " bytes",
                        decoder->type->name, status == DECODE_CUT_OFF ? "is cut off" : "ends",
                        decoder->point.decoded, decoder->size);
}

void decoder_snapshot(struct decoder *decoder, struct bytes *out)
{
    decoder->point.packed = decoder->feed.offset * 8;
    decoder->type->save(decoder, out);
}

size_t decoder_weight(const struct decoder *decoder)
{
    return decoder->type->size + FEED_WINDOW + decoder->reserved;
}

static bool reserve_more(uint64_t bytes)
{
    if (atomic_fetch_add(&reserved_by_all, bytes) + bytes <= 2 * DECODER_MEMORY_MAX)
        return true;
    reserved_by_all -= bytes;
    return false;
}

int decoder_reserve(struct decoder *decoder, uint64_t bytes, struct error *err)
{
    if (bytes > DECODER_MEMORY_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG,
                       "its %s data needs %" PRIu64 " MiB of memory, and the limit is %" PRIu64
                       " MiB: pack it again with a smaller window",
                       decoder->type->name, bytes / MIB, DECODER_MEMORY_MAX / MIB);
    if (bytes <= decoder->reserved)
        return 0;
    if (!reserve_more(bytes - decoder->reserved)) {
        sweep_close_idle(clock_now());
        if (!reserve_more(bytes - decoder->reserved))
            return fail_as(err, ERROR_OTHER, -ENOMEM,
                           "too many streams with huge windows are being read at once");
    }
    decoder->reserved = bytes;
    return 0;
}

int decoder_boundary(struct decoder *decoder)
{
    decoder->point.packed = decoder->feed.offset * 8;
    return DECODE_BOUNDARY;
}

int decoder_fail(const struct decoder *decoder, const char *cause, struct error *err)
{
    return fail_damaged(err, "damaged %s data: %s", decoder->type->name, cause);
}

/* 0 if something follows. Padding comes only after a stream. */
static int pass_padding(struct feed *feed, struct error *err)
{
    for (;;) {
        int result = feed_need(feed, 1, err);
        if (result || !feed->offset)
            return result == FEED_SHORT && feed->offset ? DECODE_END : result;
        size_t zeros = 0;
        while (zeros < feed->available && !feed->at[zeros])
            zeros++;
        feed_take(feed, zeros);
        if (feed->available)
            return 0;
    }
}

int decoder_find_stream(struct feed *feed, const void *magic, size_t length, struct error *err)
{
    int result = pass_padding(feed, err);
    if (result)
        return result;
    result = feed_need(feed, length, err);
    if (result >= 0 && memcmp(feed->at, magic, min_u64(length, feed->available)) != 0)
        return DECODE_STRAY;
    return result;
}

int decoder_find_frame(struct feed *feed, uint32_t *magic, struct error *err)
{
    for (;;) {
        int result = pass_padding(feed, err);
        if (!result)
            result = feed_need(feed, 4, err);
        if (result)
            return result;
        *magic = load_le32(feed->at);
        if (!frame_is_skippable(*magic))
            return 0;
        result = feed_need(feed, 8, err);
        if (!result)
            result = feed_seek(feed, feed->offset + 8 + load_le32(feed->at + 4));
        if (result)
            return result;
    }
}

uint32_t decoder_first_frame(const uint8_t *head, size_t length)
{
    struct feed feed;
    feed_from_memory(&feed, head, length);
    uint32_t magic = 0;
    return decoder_find_frame(&feed, &magic, NULL) ? 0 : magic;
}
