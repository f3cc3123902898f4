/* The LZW of compress(1), in .Z files. It has no checksum and no end marker, so neither damage nor
 * a cut can be relied on to show. */
#include "codec/decoder.h"

#define MAGIC "\x1f\x9d"
#define WIDTH_MIN 9
#define WIDTH_MAX 16
#define CODES (1 << WIDTH_MAX)
#define CODE_CLEAR 256
#define NO_CODE CODES
#define GROUP 8 /* codes are written in eights, and a change of width wastes the rest */

struct compress {
    struct decoder decoder;
    unsigned widest; /* 0 before the header */
    bool clears;
    unsigned width, next_code, previous;
    uint8_t initial; /* of the previous code's string */

    uint8_t group[WIDTH_MAX + 4];
    unsigned group_used, group_length; /* in codes */

    size_t pending; /* bytes at the end of `string` that are still to go out */
    uint8_t string[CODES];
    uint8_t suffix[CODES];
    uint16_t prefix[CODES];
};

static int start(struct decoder *decoder, struct error *err)
{
    (void)err;
    struct compress *lzw = (struct compress *)decoder;
    lzw->widest = 0;
    lzw->pending = 0;
    return 0;
}

static void set_width(struct compress *lzw, unsigned width)
{
    lzw->width = width;
    lzw->group_used = lzw->group_length = 0;
}

static void clear_table(struct compress *lzw)
{
    set_width(lzw, WIDTH_MIN);
    lzw->next_code = CODE_CLEAR + lzw->clears;
    lzw->previous = NO_CODE;
}

static int read_header(struct compress *lzw, struct error *err)
{
    uint8_t header[3];
    int result = feed_read(&lzw->decoder.feed, header, sizeof header, err);
    if (result)
        return result;
    lzw->widest = header[2] & 0x1f;
    lzw->clears = header[2] & 0x80;
    if (memcmp(header, MAGIC, 2) != 0 || lzw->widest < WIDTH_MIN || lzw->widest > WIDTH_MAX)
        return decoder_fail(&lzw->decoder, "invalid header", err);
    clear_table(lzw);
    return 0;
}

static int read_code(struct compress *lzw, unsigned *code, struct error *err)
{
    if (lzw->next_code >> lzw->width && lzw->width < lzw->widest)
        set_width(lzw, lzw->width + 1);
    if (lzw->group_used == lzw->group_length) {
        struct feed *feed = &lzw->decoder.feed;
        size_t length = min_u64(lzw->width * GROUP / 8, feed->size - feed->offset);
        int result = feed_read(feed, lzw->group, length, err);
        if (result)
            return result;
        lzw->group_used = 0;
        lzw->group_length = (unsigned)length * 8 / lzw->width;
        if (!lzw->group_length)
            return length ? DECODE_CUT_OFF : DECODE_END;
    }
    unsigned bit = lzw->group_used++ * lzw->width;
    *code = load_le32(lzw->group + bit / 8) >> bit % 8 & ((1U << lzw->width) - 1);
    return 0;
}

/* A prefix is always a lower code, so no string is longer than the table. */
static int expand(struct compress *lzw, unsigned code, struct error *err)
{
    if (code > lzw->next_code || (lzw->previous == NO_CODE && code > UINT8_MAX))
        return decoder_fail(&lzw->decoder, "invalid compressed data", err);
    uint8_t *at = lzw->string + CODES;
    unsigned walk = code;
    if (code == lzw->next_code) {
        *--at = lzw->initial;
        walk = lzw->previous;
    }
    for (; walk > UINT8_MAX; walk = lzw->prefix[walk])
        *--at = lzw->suffix[walk];
    *--at = lzw->initial = (uint8_t)walk;
    lzw->pending = (size_t)(lzw->string + CODES - at);
    if (lzw->previous != NO_CODE && !(lzw->next_code >> lzw->widest)) {
        lzw->prefix[lzw->next_code] = (uint16_t)lzw->previous;
        lzw->suffix[lzw->next_code++] = lzw->initial;
    }
    lzw->previous = code;
    return 0;
}

static int run(struct decoder *decoder, struct output *out, struct error *err)
{
    struct compress *lzw = (struct compress *)decoder;
    int result = lzw->widest ? 0 : read_header(lzw, err);
    while (!result) {
        size_t length = min_u64(lzw->pending, out->room);
        memcpy(out->at, lzw->string + CODES - lzw->pending, length);
        output_advance(out, length);
        lzw->pending -= length;
        if (!out->room)
            break;
        unsigned code = 0;
        result = read_code(lzw, &code, err);
        if (!result && code == CODE_CLEAR && lzw->clears)
            clear_table(lzw);
        else if (!result)
            result = expand(lzw, code, err);
    }
    return result;
}

static bool sniff(const uint8_t *head, size_t length)
{
    return length >= 3 && memcmp(head, MAGIC, 2) == 0;
}

const struct decoder_type compress_decoder = {
    .name = "compress",
    .size = sizeof(struct compress),
    .sniff = sniff,
    .start = start,
    .run = run,
};
