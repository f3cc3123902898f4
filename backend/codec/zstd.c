/* Zstandard (RFC 8878). The end of each frame is a boundary. */
#include "codec/decoder.h"

#include <zstd.h>
#include <zstd_errors.h>

#define TABLES_SIZE (512 * KIB)
/* Finding a frame's end means reading it. For a longer one, that would keep the decoder waiting. */
#define SKIP_MAX (16 * MIB)

struct zstd {
    struct decoder decoder;
    ZSTD_DCtx *stream;
    bool in_frame;
};

struct frame {
    size_t header_size;
    uint64_t window; /* or the content's size, if that is less */
    bool has_checksum;
};

/* Moves on to the next frame, and leaves its header in the feed. */
static int find_frame(struct feed *feed, struct frame *frame, struct error *err)
{
    uint32_t magic = 0;
    int result = decoder_find_frame(feed, &magic, err);
    if (!result && magic != ZSTD_MAGICNUMBER)
        return fail_damaged(err, "damaged zstd data: invalid frame header");
    if (!result)
        result = feed_need(feed, 5, err);
    if (result)
        return result;
    unsigned flags = feed->at[4];
    bool one_segment = flags & 0x20;
    size_t size_width = flags >> 6 ? (size_t)1 << (flags >> 6) : one_segment;
    size_t dictionary_width = ((size_t)1 << (flags & 3)) / 2;
    frame->header_size = 5 + !one_segment + dictionary_width + size_width;
    frame->has_checksum = flags & 4;
    result = feed_need(feed, frame->header_size, err);
    if (result)
        return result;
    uint8_t field[8] = {0};
    memcpy(field, feed->at + frame->header_size - size_width, size_width);
    frame->window = size_width ? load_le64(field) + (size_width == 2 ? 256 : 0) : UINT64_MAX;
    if (!one_segment) {
        uint64_t base = KIB << (feed->at[5] >> 3);
        frame->window = min_u64(frame->window, base + base / 8 * (feed->at[5] & 7));
    }
    return 0;
}

static int start(struct decoder *decoder, struct error *err)
{
    struct zstd *zstd = (struct zstd *)decoder;
    if (!zstd->stream)
        zstd->stream = ZSTD_createDCtx();
    if (!zstd->stream)
        return fail_memory(err);
    zstd->in_frame = false;
    ZSTD_DCtx_reset(zstd->stream, ZSTD_reset_session_only);
    ZSTD_DCtx_setParameter(zstd->stream, ZSTD_d_windowLogMax,
                           ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
    return 0;
}

static int describe(const struct decoder *decoder, size_t code, struct error *err)
{
    switch (ZSTD_getErrorCode(code)) {
    case ZSTD_error_memory_allocation:
        return fail_memory(err);
    case ZSTD_error_dictionary_wrong:
        return fail_as(err, ERROR_FORMAT, -ENOTSUP, "its zstd data needs a separate dictionary");
    case ZSTD_error_checksum_wrong:
        return decoder_fail(decoder, "its checksum does not match", err);
    default:
        return decoder_fail(decoder, ZSTD_getErrorName(code), err);
    }
}

static int run(struct decoder *decoder, struct output *out, struct error *err)
{
    struct zstd *zstd = (struct zstd *)decoder;
    struct feed *feed = &decoder->feed;
    if (!zstd->in_frame) {
        struct frame frame;
        int result = find_frame(feed, &frame, err);
        if (!result)
            result = decoder_reserve(decoder, min_u64(frame.window, INT64_MAX) + TABLES_SIZE, err);
        zstd->in_frame = !result;
        return result;
    }
    int starved = feed_need(feed, 1, err);
    if (starved < 0)
        return starved;
    ZSTD_inBuffer from = {feed->at, feed->available, 0};
    ZSTD_outBuffer to = {out->at, out->room, 0};
    size_t code = ZSTD_decompressStream(zstd->stream, &to, &from);
    if (ZSTD_isError(code))
        return describe(decoder, code, err);
    feed_take(feed, from.pos);
    output_advance(out, to.pos);
    if (code)
        return starved && !to.pos ? DECODE_CUT_OFF : 0;
    zstd->in_frame = false;
    return decoder_boundary(decoder);
}

static void destroy(struct decoder *decoder)
{
    ZSTD_freeDCtx(((struct zstd *)decoder)->stream);
}

static bool skip(struct feed *feed, struct point *point)
{
    struct frame frame;
    if (feed_seek(feed, point->packed / 8) || find_frame(feed, &frame, NULL))
        return false;
    uint64_t limit = feed->offset + SKIP_MAX;
    feed_take(feed, frame.header_size);
    for (bool last = false; !last;) {
        uint8_t field[4] = {0};
        if (feed->offset > limit || feed_read(feed, field, 3, NULL))
            return false;
        uint32_t header = load_le32(field);
        bool one_byte_repeated = (header >> 1 & 3) == 1;
        last = header & 1;
        if (feed_seek(feed, feed->offset + (one_byte_repeated ? 1 : header >> 3)))
            return false;
    }
    point->packed = (feed->offset + (frame.has_checksum ? 4 : 0)) * 8;
    return true;
}

static bool sniff(const uint8_t *head, size_t length)
{
    uint32_t magic = decoder_first_frame(head, length);
    return magic ? magic == ZSTD_MAGICNUMBER : length >= 8 && frame_is_skippable(load_le32(head));
}

const struct decoder_type zstd_decoder = {
    .name = "zstd",
    .size = sizeof(struct zstd),
    .sniff = sniff,
    .start = start,
    .run = run,
    .destroy = destroy,
    .skip = skip,
};
