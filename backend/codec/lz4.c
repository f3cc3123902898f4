/* LZ4 frames, and the legacy format of `lz4 -l`. The end of each frame is a boundary, and so is
 * that of each legacy block; there a point's detail says what may follow. */
#include "codec/decoder.h"

#include <lz4.h>
#include <lz4frame.h>

#define FRAME_MAGIC 0x184D2204
#define LEGACY_MAGIC 0x184C2102
#define LEGACY_BLOCK (8 << 20)
#define LEGACY_PACKED_MAX LZ4_COMPRESSBOUND(LEGACY_BLOCK)
#define FRAME_MEMORY (9 * MIB) /* two of the largest blocks */

enum {
    BETWEEN_FRAMES,
    IN_LEGACY,
    AFTER_SHORT_BLOCK
};

struct lz4 {
    struct decoder decoder;
    LZ4F_dctx *stream;
    bool in_frame;
    char *block;            /* a legacy block: decoded, then as it was read */
    size_t length, yielded; /* of the decoded block */
};

static int start(struct decoder *decoder, struct error *err)
{
    struct lz4 *lz4 = (struct lz4 *)decoder;
    lz4->in_frame = false;
    lz4->length = lz4->yielded = 0;
    if (!lz4->stream && LZ4F_isError(LZ4F_createDecompressionContext(&lz4->stream, LZ4F_VERSION)))
        return fail_memory(err);
    LZ4F_resetDecompressionContext(lz4->stream);
    return 0;
}

static int run_frame(struct lz4 *lz4, struct output *out, struct error *err)
{
    struct feed *feed = &lz4->decoder.feed;
    int starved = feed_need(feed, 1, err);
    if (starved < 0)
        return starved;
    size_t used = feed->available, made = out->room;
    size_t code = LZ4F_decompress(lz4->stream, out->at, &made, feed->at, &used, NULL);
    if (LZ4F_isError(code)) {
        /* The numbers of its errors are not part of the shared library's interface. */
        const char *name = LZ4F_getErrorName(code);
        if (strstr(name, "allocation"))
            return fail_memory(err);
        bool checksum = strstr(name, "Checksum");
        return decoder_fail(&lz4->decoder,
                            checksum ? "its checksum does not match" : "invalid compressed data",
                            err);
    }
    feed_take(feed, used);
    output_advance(out, made);
    if (code)
        return starved && !made ? DECODE_CUT_OFF : 0;
    lz4->in_frame = false;
    return decoder_boundary(&lz4->decoder);
}

static int read_legacy_block(struct lz4 *lz4, struct error *err)
{
    struct decoder *decoder = &lz4->decoder;
    struct feed *feed = &decoder->feed;
    /* Linux's build appends the decoded size to the last block. */
    uint64_t left = feed->size - feed->offset;
    if (!left || (left == 4 && decoder->point.detail == AFTER_SHORT_BLOCK))
        return DECODE_END;
    int result = feed_need(feed, 4, err);
    if (result)
        return result;
    uint32_t size = load_le32(feed->at);
    if (!size || size > LEGACY_PACKED_MAX) {
        decoder->point.detail = BETWEEN_FRAMES;
        return 0;
    }
    feed_take(feed, 4);
    result = decoder_reserve(decoder, FRAME_MEMORY + LEGACY_BLOCK + LEGACY_PACKED_MAX, err);
    if (!result && !lz4->block) {
        lz4->block = malloc(LEGACY_BLOCK + LEGACY_PACKED_MAX);
        result = lz4->block ? 0 : fail_memory(err);
    }
    if (!result)
        result = feed_read(feed, lz4->block + LEGACY_BLOCK, size, err);
    if (result)
        return result;
    int made = LZ4_decompress_safe(lz4->block + LEGACY_BLOCK, lz4->block, (int)size, LEGACY_BLOCK);
    if (made < 0)
        return decoder_fail(decoder, "invalid compressed data", err);
    lz4->length = (size_t)made;
    lz4->yielded = 0;
    decoder->point.detail = made < LEGACY_BLOCK ? AFTER_SHORT_BLOCK : IN_LEGACY;
    return 0;
}

static int begin_frame(struct lz4 *lz4, struct error *err)
{
    struct decoder *decoder = &lz4->decoder;
    uint32_t magic = 0;
    int result = decoder_find_frame(&decoder->feed, &magic, err);
    if (result)
        return result;
    if (magic == LEGACY_MAGIC) {
        feed_take(&decoder->feed, 4);
        decoder->point.detail = IN_LEGACY;
        return 0;
    }
    if (magic != FRAME_MAGIC)
        return decoder_fail(decoder, "invalid frame header", err);
    lz4->in_frame = true;
    return decoder_reserve(decoder, FRAME_MEMORY, err);
}

static int run(struct decoder *decoder, struct output *out, struct error *err)
{
    struct lz4 *lz4 = (struct lz4 *)decoder;
    if (lz4->in_frame)
        return run_frame(lz4, out, err);
    if (lz4->yielded == lz4->length)
        return decoder->point.detail ? read_legacy_block(lz4, err) : begin_frame(lz4, err);
    size_t length = min_u64(out->room, lz4->length - lz4->yielded);
    memcpy(out->at, lz4->block + lz4->yielded, length);
    output_advance(out, length);
    lz4->yielded += length;
    return lz4->yielded == lz4->length ? decoder_boundary(decoder) : 0;
}

static void destroy(struct decoder *decoder)
{
    struct lz4 *lz4 = (struct lz4 *)decoder;
    LZ4F_freeDecompressionContext(lz4->stream);
    free(lz4->block);
}

static bool sniff(const uint8_t *head, size_t length)
{
    uint32_t magic = decoder_first_frame(head, length);
    return magic == FRAME_MAGIC || magic == LEGACY_MAGIC;
}

const struct decoder_type lz4_decoder = {
    .name = "lz4",
    .size = sizeof(struct lz4),
    .sniff = sniff,
    .start = start,
    .run = run,
    .destroy = destroy,
};
