/* xz. liblzma decodes the blocks; the container is walked here, so that any block can be a start.
 * A point's detail is 0 between streams, and in one its kind of check plus 1. Its tally sums up
 * the sizes of the stream's blocks so far, for comparing with the index. */
#include "codec/liblzma.h"

#define MAGIC "\xfd\x37zXZ" /* and the NUL */

struct xz {
    struct liblzma lzma;
    lzma_block block;
};

static int fail_container(struct error *err, const char *part)
{
    return fail_damaged(err, "damaged xz data: invalid %s", part);
}

static uint32_t tally_block(uint32_t tally, uint64_t unpadded_size, uint64_t decoded_size)
{
    const uint64_t sizes[] = {htole64(unpadded_size), htole64(decoded_size)};
    return lzma_crc32((const uint8_t *)sizes, sizeof sizes, tally);
}

static int read_stream_header(struct feed *feed, struct point *point, struct error *err)
{
    uint8_t header[LZMA_STREAM_HEADER_SIZE];
    int result = decoder_find_stream(feed, MAGIC, sizeof MAGIC, err);
    if (!result)
        result = feed_read(feed, header, sizeof header, err);
    if (result && result != DECODE_STRAY)
        return result;
    lzma_stream_flags flags;
    if (result || lzma_stream_header_decode(&flags, header) != LZMA_OK)
        return fail_container(err, "stream header");
    if (!lzma_check_is_supported(flags.check))
        return fail_as(err, ERROR_FORMAT, -ENOTSUP, "its xz data has an unknown kind of checksum");
    point->detail = flags.check + 1;
    point->tally = 0;
    return 0;
}

static int read_number(struct feed *feed, lzma_vli *value, uint32_t *crc, struct error *err)
{
    int result = feed_need(feed, LZMA_VLI_BYTES_MAX, err);
    if (result)
        return result; /* in a whole stream, more than that follows any number */
    size_t length = 0;
    if (lzma_vli_decode(value, NULL, feed->at, &length, feed->available) != LZMA_OK)
        return fail_container(err, "index");
    *crc = lzma_crc32(feed->at, length, *crc);
    feed_take(feed, length);
    return 0;
}

static int read_index(struct feed *feed, uint32_t expected_tally, struct error *err)
{
    uint64_t first = feed->offset;
    uint32_t crc = 0, tally = 0;
    lzma_vli indicator = 0, count = 0;
    int result = read_number(feed, &indicator, &crc, err);
    if (!result)
        result = read_number(feed, &count, &crc, err);
    for (; !result && count; count--) {
        lzma_vli unpadded_size = 0, decoded_size = 0;
        result = read_number(feed, &unpadded_size, &crc, err);
        if (!result)
            result = read_number(feed, &decoded_size, &crc, err);
        tally = tally_block(tally, unpadded_size, decoded_size);
    }
    uint8_t tail[3 + 4];
    size_t padding = (first - feed->offset) % 4;
    if (!result)
        result = feed_read(feed, tail, padding + 4, err);
    if (result)
        return result;
    if (lzma_crc32(tail, padding, crc) != load_le32(tail + padding) || tally != expected_tally)
        return fail_container(err, "index");
    return 0;
}

static int read_stream_end(struct feed *feed, struct point *point, struct error *err)
{
    uint64_t first = feed->offset;
    int result = read_index(feed, point->tally, err);
    uint64_t index_size = feed->offset - first;
    uint8_t footer[LZMA_STREAM_HEADER_SIZE];
    if (!result)
        result = feed_read(feed, footer, sizeof footer, err);
    if (result)
        return result;
    lzma_stream_flags flags;
    if (lzma_stream_footer_decode(&flags, footer) != LZMA_OK || flags.backward_size != index_size ||
        flags.check + 1 != point->detail)
        return fail_container(err, "stream footer");
    point->detail = 0;
    return 0;
}

/* Moves on to the next block's header, makes all of it available, and prepares `block` for it. */
static int find_block(struct feed *feed, struct point *point, lzma_block *block, struct error *err)
{
    for (;;) {
        int result = point->detail ? 0 : read_stream_header(feed, point, err);
        if (!result)
            result = feed_need(feed, 1, err);
        if (!result && feed->at[0]) {
            *block = (lzma_block){.header_size = lzma_block_header_size_decode(feed->at[0]),
                                  .check = (lzma_check)(point->detail - 1)};
            return feed_need(feed, block->header_size, err);
        }
        if (!result)
            result = read_stream_end(feed, point, err);
        if (result)
            return result;
    }
}

static void free_filters(lzma_block *block)
{
    for (lzma_filter *filter = TAKE(block->filters); filter->id != LZMA_VLI_UNKNOWN; filter++)
        free(filter->options);
}

static int start_block(struct xz *xz, struct error *err)
{
    struct decoder *decoder = &xz->lzma.decoder;
    lzma_block *block = &xz->block;
    int result = find_block(&decoder->feed, &decoder->point, block, err);
    if (result)
        return result;
    lzma_filter filters[LZMA_FILTERS_MAX + 1];
    block->filters = filters;
    lzma_ret code = lzma_block_header_decode(block, NULL, decoder->feed.at);
    if (code != LZMA_OK) {
        block->filters = NULL;
        return liblzma_check(decoder, code, err);
    }
    feed_take(&decoder->feed, block->header_size);
    uint64_t memory = lzma_raw_decoder_memusage(filters);
    result = memory == UINT64_MAX ? liblzma_check(decoder, LZMA_OPTIONS_ERROR, err)
                                  : decoder_reserve(decoder, memory, err);
    if (!result)
        result = liblzma_check(decoder, lzma_block_decoder(&xz->lzma.stream, block), err);
    free_filters(block);
    xz->lzma.inside = !result;
    return result;
}

static void count_block(struct point *point, const lzma_block *block)
{
    point->tally =
        tally_block(point->tally, lzma_block_unpadded_size(block), block->uncompressed_size);
}

static int run(struct decoder *decoder, struct output *out, struct error *err)
{
    struct xz *xz = (struct xz *)decoder;
    if (!xz->lzma.inside)
        return start_block(xz, err);
    int status = liblzma_run(&xz->lzma, out, err);
    if (status != DECODE_END)
        return status;
    count_block(&decoder->point, &xz->block);
    return decoder_boundary(decoder);
}

/* Compressors that use threads put each block's sizes in its header. */
static bool skip(struct feed *feed, struct point *point)
{
    lzma_block block;
    if (feed_seek(feed, point->packed / 8) || find_block(feed, point, &block, NULL))
        return false;
    lzma_filter filters[LZMA_FILTERS_MAX + 1];
    block.filters = filters;
    if (lzma_block_header_decode(&block, NULL, feed->at) != LZMA_OK)
        return false;
    free_filters(&block);
    if (block.compressed_size == LZMA_VLI_UNKNOWN || block.uncompressed_size == LZMA_VLI_UNKNOWN ||
        feed_seek(feed, feed->offset + lzma_block_total_size(&block)))
        return false;
    count_block(point, &block);
    point->packed = feed->offset * 8;
    return true;
}

static bool sniff(const uint8_t *head, size_t length)
{
    return length >= sizeof MAGIC && memcmp(head, MAGIC, sizeof MAGIC) == 0;
}

const struct decoder_type xz_decoder = {
    .name = "xz",
    .size = sizeof(struct xz),
    .slow = true,
    .sniff = sniff,
    .start = liblzma_start,
    .run = run,
    .destroy = liblzma_destroy,
    .skip = skip,
};
