/* bzip2. Blocks start at any bit, and libbz2 reads only whole streams, so each block is shifted
 * into place behind a header of its own. The end of each block is a boundary. A point's detail is
 * the stream's level, or 0 between streams; its tally is the stream's CRC so far. */
#include "codec/decoder.h"

#include "base/pages.h"

#include <bzlib.h>

#define MAGIC "BZh"
#define BLOCK_MARK UINT64_C(0x314159265359)
#define END_MARK UINT64_C(0x177245385090)
#define MARK_BITS 48
#define MARK_MASK ((UINT64_C(1) << MARK_BITS) - 1)
#define MEMORY (4 * MIB)
#define PACKED_BLOCK_MAX (2 * MIB) /* no compressor comes near it */

enum phase {
    BETWEEN_BLOCKS,
    READING,
    WRITING
};

struct bzip2 {
    struct decoder decoder;
    bz_stream stream;
    enum phase phase;

    /* libbz2 makes two allocations for a stream. They are kept from block to block. */
    struct allocation {
        void *memory;
        size_t size;
    } allocations[2];
    unsigned allocated;
};

/* Reads up to 56 bits at any position. */
static int peek(struct feed *feed, uint64_t bit, unsigned count, uint64_t *value, struct error *err)
{
    size_t length = divide_up(bit % 8 + count, 8);
    int result = feed_seek(feed, bit / 8);
    if (!result)
        result = feed_need(feed, length, err);
    if (result)
        return result;
    uint64_t bits = 0;
    memcpy(&bits, feed->at, length);
    *value = be64toh(bits) << bit % 8 >> (64 - count);
    return 0;
}

static bool is_mark(uint64_t bits)
{
    return bits == BLOCK_MARK || bits == END_MARK;
}

static int read_stream_header(struct feed *feed, struct point *point, struct error *err)
{
    feed_seek(feed, divide_up(point->packed, 8));
    uint8_t header[4];
    int result = decoder_find_stream(feed, MAGIC, 3, err);
    if (!result)
        result = feed_read(feed, header, sizeof header, err);
    if (result)
        return result;
    if (header[3] < '1' || header[3] > '9')
        return fail_damaged(err, "damaged bzip2 data: invalid header");
    point->packed = feed->offset * 8;
    point->detail = header[3] - '0';
    point->tally = 0;
    return 0;
}

/* Moves the point on to the next block's mark, and adds that block's CRC to the tally. */
static int find_block(struct feed *feed, struct point *point, struct error *err)
{
    for (;;) {
        uint64_t mark = 0, crc = 0;
        int result = point->detail ? 0 : read_stream_header(feed, point, err);
        if (!result)
            result = peek(feed, point->packed, MARK_BITS, &mark, err);
        if (!result)
            result = peek(feed, point->packed + MARK_BITS, 32, &crc, err);
        if (result)
            return result;
        if (mark == BLOCK_MARK) {
            point->tally = (point->tally << 1 | point->tally >> 31) ^ (uint32_t)crc;
            return 0;
        }
        if (mark != END_MARK)
            return fail_damaged(err, "damaged bzip2 data: invalid block header");
        if (crc != point->tally)
            return fail_damaged(err, "damaged bzip2 data: its checksum does not match");
        point->packed += MARK_BITS + 32;
        point->detail = 0;
    }
}

static void *allocate(void *arg, int count, int size)
{
    struct bzip2 *bzip2 = arg;
    if (bzip2->allocated == COUNT_OF(bzip2->allocations))
        return NULL;
    struct allocation *slot = &bzip2->allocations[bzip2->allocated++];
    size_t needed = (size_t)count * (size_t)size;
    if (slot->size < needed) {
        free(slot->memory);
        slot->memory = pages_alloc(needed);
        slot->size = slot->memory ? needed : 0;
    }
    return slot->memory;
}

static void keep(void *arg, void *memory)
{
    (void)arg;
    (void)memory;
}

static int call(struct bzip2 *bzip2, void *in, size_t in_length, void *out, size_t room,
                struct error *err)
{
    bz_stream *stream = &bzip2->stream;
    stream->next_in = in;
    stream->avail_in = (unsigned)in_length;
    stream->next_out = out;
    stream->avail_out = (unsigned)room;
    int code = BZ2_bzDecompress(stream);
    if (code == BZ_MEM_ERROR)
        return fail_memory(err);
    if (code != BZ_OK)
        return decoder_fail(&bzip2->decoder,
                            "invalid compressed data, or a checksum does not match", err);
    return 0;
}

static int begin_block(struct bzip2 *bzip2, struct error *err)
{
    struct decoder *decoder = &bzip2->decoder;
    int result = find_block(&decoder->feed, &decoder->point, err);
    if (result)
        return result;
    bzip2->allocated = 0;
    bzip2->stream = (bz_stream){.bzalloc = allocate, .bzfree = keep, .opaque = bzip2};
    if (BZ2_bzDecompressInit(&bzip2->stream, 0, 0) != BZ_OK)
        return fail_memory(err);
    bzip2->phase = READING;
    char header[] = {'B', 'Z', 'h', (char)('0' + decoder->point.detail)};
    return call(bzip2, header, sizeof header, NULL, 0, err);
}

/* With no room for output, libbz2 stops taking input at the byte in which the block ends. */
static int read_block(struct bzip2 *bzip2, struct error *err)
{
    struct feed *feed = &bzip2->decoder.feed;
    struct point *point = &bzip2->decoder.point;
    feed_seek(feed, point->packed / 8);
    int result = feed_need(feed, 2, err);
    if (result)
        return result;
    uint8_t shifted[4096];
    size_t length = min_u64(feed->available - 1, sizeof shifted);
    unsigned shift = point->packed % 8;
    for (size_t i = 0; i < length; i++)
        shifted[i] = (uint8_t)(feed->at[i] << shift | feed->at[i + 1] >> (8 - shift));
    result = call(bzip2, shifted, length, NULL, 0, err);
    point->packed += (length - bzip2->stream.avail_in) * 8;
    if (bzip2->stream.avail_in)
        bzip2->phase = WRITING;
    return result;
}

/* The next mark starts within the last byte that was taken, or right after it. */
static int end_block(struct bzip2 *bzip2, struct error *err)
{
    struct decoder *decoder = &bzip2->decoder;
    for (uint64_t bit = decoder->point.packed - 7; bit <= decoder->point.packed; bit++) {
        uint64_t mark = 0;
        int result = peek(&decoder->feed, bit, MARK_BITS, &mark, err);
        if (result)
            return result;
        if (is_mark(mark)) {
            decoder->point.packed = bit;
            bzip2->phase = BETWEEN_BLOCKS;
            return DECODE_BOUNDARY;
        }
    }
    return decoder_fail(decoder, "invalid block header", err);
}

static int run(struct decoder *decoder, struct output *out, struct error *err)
{
    struct bzip2 *bzip2 = (struct bzip2 *)decoder;
    if (bzip2->phase == BETWEEN_BLOCKS)
        return begin_block(bzip2, err);
    if (bzip2->phase == READING)
        return read_block(bzip2, err);
    size_t room = min_u64(out->room, GIB);
    int result = call(bzip2, NULL, 0, out->at, room, err);
    output_advance(out, room - bzip2->stream.avail_out);
    return result || !bzip2->stream.avail_out ? result : end_block(bzip2, err);
}

static int start(struct decoder *decoder, struct error *err)
{
    ((struct bzip2 *)decoder)->phase = BETWEEN_BLOCKS;
    if (decoder->point.detail > 9)
        return decoder_fail(decoder, "invalid header", err);
    return decoder_reserve(decoder, MEMORY, err);
}

static void destroy(struct decoder *decoder)
{
    struct bzip2 *bzip2 = (struct bzip2 *)decoder;
    for (size_t i = 0; i < COUNT_OF(bzip2->allocations); i++)
        free(bzip2->allocations[i].memory);
}

/* Where a mark starts that ends within the last byte of `window`, as bits before the window's end;
 * 0 if there is none. */
static unsigned mark_in(uint64_t window)
{
    for (unsigned shift = 0; shift < 8; shift++)
        if (is_mark(window >> shift & MARK_MASK))
            return MARK_BITS + shift;
    return 0;
}

/* Looks for the next mark. The same bits can occur inside a block, once in 16 TiB. */
static bool skip(struct feed *feed, struct point *point)
{
    if (find_block(feed, point, NULL) || feed_seek(feed, (point->packed + MARK_BITS) / 8))
        return false;
    bool likely[256] = {false}; /* as the byte before the one in which a mark ends */
    for (unsigned shift = 0; shift < 8; shift++)
        likely[BLOCK_MARK << shift >> 8 & 0xff] = likely[END_MARK << shift >> 8 & 0xff] = true;
    uint64_t limit = feed->offset + PACKED_BLOCK_MAX;
    while (feed->offset < limit && !feed_need(feed, 8, NULL)) {
        size_t count = feed->available - 7;
        for (size_t i = 0; i < count; i++) {
            if (!likely[feed->at[i + 6]])
                continue;
            unsigned back = mark_in(__builtin_bswap64(load_le64(feed->at + i)));
            if (back) {
                point->packed = (feed->offset + i + 8) * 8 - back;
                return true;
            }
        }
        feed_take(feed, count);
    }
    return false;
}

static bool sniff(const uint8_t *head, size_t length)
{
    return length >= 10 && memcmp(head, MAGIC, 3) == 0 && head[3] >= '1' && head[3] <= '9' &&
           is_mark(__builtin_bswap64(load_le64(head + 2)) & MARK_MASK);
}

const struct decoder_type bzip2_decoder = {
    .name = "bzip2",
    .size = sizeof(struct bzip2),
    .slow = true,
    .sniff = sniff,
    .start = start,
    .run = run,
    .destroy = destroy,
    .skip = skip,
};
