/* gzip (RFC 1952) and raw deflate, on ISA-L. Neither has boundaries worth keeping, so both restart
 * from snapshots. For gzip, a point's tally and detail are the member's CRC and length so far. */
#include "codec/decoder.h"

#include <isa-l.h>
#include <link.h>
#include <xxhash.h>

#define MAGIC "\x1f\x8b"
#define METHOD_DEFLATE 8

enum {
    FLAG_HEADER_CRC = 1 << 1,
    FLAG_EXTRA = 1 << 2,
    FLAG_NAME = 1 << 3,
    FLAG_COMMENT = 1 << 4,
    FLAGS_RESERVED = 0xe0,
};

/* A snapshot is the state up to the end of what its last field holds. */
#define STATE_FIXED offsetof(struct inflate_state, tmp_out_buffer)

struct gzip {
    struct decoder decoder;
    bool in_member;
    struct inflate_state state;
};

static int start(struct decoder *decoder, struct error *err)
{
    (void)err;
    struct gzip *gzip = (struct gzip *)decoder;
    gzip->in_member = false;
    isal_inflate_init(&gzip->state);
    return 0;
}

static int run_deflate(struct decoder *decoder, struct output *out, struct error *err)
{
    struct inflate_state *state = &((struct gzip *)decoder)->state;
    struct feed *feed = &decoder->feed;
    int starved = feed_need(feed, 1, err);
    if (starved < 0)
        return starved;
    static const uint8_t nothing[1];
    state->next_in = (uint8_t *)(starved ? nothing : feed->at);
    state->avail_in = (uint32_t)min_u64(feed->available, GIB);
    state->next_out = out->at;
    state->avail_out = (uint32_t)min_u64(out->room, GIB);
    uint64_t end = feed->offset + state->avail_in;
    int result = isal_inflate(state);
    size_t made = (size_t)(state->next_out - out->at);
    output_advance(out, made);
    if (result < 0)
        return decoder_fail(decoder, "invalid compressed data", err);
    /* At the end, whole bytes in its bit buffer belong to what follows. */
    bool finished = state->block_state == ISAL_BLOCK_FINISH;
    feed_seek(feed, end - state->avail_in - (finished ? (uint64_t)state->read_in_length / 8 : 0));
    if (finished)
        return DECODE_END;
    return starved && !made ? DECODE_CUT_OFF : 0;
}

static int pass_string(struct feed *feed, struct error *err)
{
    for (;;) {
        int result = feed_need(feed, 1, err);
        if (result)
            return result;
        const uint8_t *end = memchr(feed->at, 0, feed->available);
        feed_take(feed, end ? (size_t)(end - feed->at) + 1 : feed->available);
        if (end)
            return 0;
    }
}

static int read_header(struct decoder *decoder, struct error *err)
{
    struct feed *feed = &decoder->feed;
    uint8_t header[10];
    int result = decoder_find_stream(feed, MAGIC, 2, err);
    if (!result)
        result = feed_read(feed, header, sizeof header, err);
    if (result)
        return result;
    unsigned flags = header[3];
    if (header[2] != METHOD_DEFLATE || flags & FLAGS_RESERVED)
        return decoder_fail(decoder, "invalid header", err);
    if (flags & FLAG_EXTRA) {
        result = feed_need(feed, 2, err);
        if (!result)
            result = feed_seek(feed, feed->offset + 2 + load_le16(feed->at));
    }
    if (!result && flags & FLAG_NAME)
        result = pass_string(feed, err);
    if (!result && flags & FLAG_COMMENT)
        result = pass_string(feed, err);
    if (!result && flags & FLAG_HEADER_CRC)
        result = feed_seek(feed, feed->offset + 2);
    return result;
}

static int read_trailer(struct decoder *decoder, struct error *err)
{
    uint8_t trailer[8];
    int result = feed_read(&decoder->feed, trailer, sizeof trailer, err);
    if (result)
        return result;
    if (load_le32(trailer) != decoder->point.tally)
        return decoder_fail(decoder, "its checksum does not match", err);
    if (load_le32(trailer + 4) != decoder->point.detail)
        return decoder_fail(decoder, "its length does not match", err);
    return 0;
}

static int run_gzip(struct decoder *decoder, struct output *out, struct error *err)
{
    struct gzip *gzip = (struct gzip *)decoder;
    struct point *point = &decoder->point;
    if (!gzip->in_member) {
        int result = read_header(decoder, err);
        if (result)
            return result;
        isal_inflate_init(&gzip->state);
        point->tally = point->detail = 0;
        gzip->in_member = true;
    }
    uint8_t *first = out->at;
    int status = run_deflate(decoder, out, err);
    point->tally = crc32_gzip_refl(point->tally, first, (uint64_t)(out->at - first));
    point->detail += (uint32_t)(out->at - first);
    if (status != DECODE_END)
        return status;
    gzip->in_member = false;
    return read_trailer(decoder, err);
}

static void save(const struct decoder *decoder, struct bytes *out)
{
    const struct gzip *gzip = (const struct gzip *)decoder;
    size_t first = out->length;
    bytes_add(out, &gzip->state, STATE_FIXED + (size_t)gzip->state.tmp_out_valid);
    bytes_add(out, &(uint8_t){gzip->in_member}, 1);
    if (out->failed)
        return;
    memset(out->data + first + offsetof(struct inflate_state, next_in), 0, sizeof(void *));
    memset(out->data + first + offsetof(struct inflate_state, next_out), 0, sizeof(void *));
}

static bool within(int64_t value, size_t limit)
{
    return value >= 0 && (uint64_t)value <= limit;
}

/* The pointers are set before each use; here every field that serves as an offset is checked. */
static bool restore(struct decoder *decoder, const void *data, size_t length)
{
    struct gzip *gzip = (struct gzip *)decoder;
    struct inflate_state *state = &gzip->state;
    if (length <= STATE_FIXED || length - 1 - STATE_FIXED > sizeof state->tmp_out_buffer)
        return false;
    memcpy(state, data, length - 1);
    gzip->in_member = ((const uint8_t *)data)[length - 1];
    size_t held = length - 1 - STATE_FIXED;
    return (size_t)state->tmp_out_valid == held && within(state->tmp_out_processed, held) &&
           within(state->tmp_in_size, sizeof state->tmp_in_buffer) &&
           within(state->read_in_length, 64) && within(state->type0_block_len, UINT16_MAX) &&
           within(state->block_state, ISAL_BLOCK_FINISH) && !state->crc_flag &&
           !state->write_overflow_len && !state->copy_overflow_length;
}

static bool holds_inflate(const struct dl_phdr_info *object)
{
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        uintptr_t offset = (uintptr_t)isal_inflate - object->dlpi_addr - segment->p_vaddr;
        if (segment->p_type == PT_LOAD && offset < segment->p_memsz)
            return true;
    }
    return false;
}

/* The notes of the loaded library include its build id. */
static int hash_notes(struct dl_phdr_info *object, size_t size, void *arg)
{
    (void)size;
    uint64_t *hash = arg;
    if (!holds_inflate(object))
        return 0;
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        // NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives addresses as integers
        const void *contents = (const void *)(object->dlpi_addr + segment->p_vaddr);
        if (segment->p_type == PT_NOTE)
            *hash = XXH3_64bits_withSeed(contents, segment->p_memsz, *hash);
    }
    return 1;
}

static uint64_t build(void)
{
    uint64_t hash = (uint64_t)ISAL_VERSION << 32 | sizeof(struct inflate_state);
    dl_iterate_phdr(hash_notes, &hash);
    return hash;
}

static bool whole_deflate(const void *in, size_t in_length, void *out, size_t out_length)
{
    if (!in_length || !out_length || in_length > GIB || out_length > GIB)
        return false;
    struct inflate_state state;
    isal_inflate_init(&state);
    state.next_in = (uint8_t *)in;
    state.avail_in = (uint32_t)in_length;
    state.next_out = out;
    state.avail_out = (uint32_t)out_length;
    return isal_inflate_stateless(&state) == ISAL_DECOMP_OK && !state.avail_out;
}

static bool sniff(const uint8_t *head, size_t length)
{
    return length >= 3 && memcmp(head, MAGIC, 2) == 0 && head[2] == METHOD_DEFLATE;
}

const struct decoder_type gzip_decoder = {
    .name = "gzip",
    .size = sizeof(struct gzip),
    .sniff = sniff,
    .start = start,
    .run = run_gzip,
    .save = save,
    .restore = restore,
    .build = build,
};

const struct decoder_type deflate_decoder = {
    .name = "deflate",
    .size = sizeof(struct gzip),
    .start = start,
    .run = run_deflate,
    .save = save,
    .restore = restore,
    .build = build,
    .whole = whole_deflate,
};
