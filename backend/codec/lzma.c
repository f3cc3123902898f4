/* The three wrappings of a bare LZMA stream: .lzma, lzip, and method 14 of zip. */
#include "codec/liblzma.h"

#include <isa-l/crc.h>

#define LZIP_MAGIC "LZIP"
#define LZIP_PROPERTIES 0x5d
#define ALONE_HEADER_SIZE 13

struct bare {
    struct liblzma lzma;
    uint64_t first;  /* where the member starts in the input */
    uint64_t length; /* decoded from it so far */
    uint64_t limit;  /* what it decodes to; UINT64_MAX if only a marker ends it */
    uint32_t crc;
};

static bool parse_properties(unsigned byte, lzma_options_lzma *options)
{
    *options = (lzma_options_lzma){.lc = byte % 9, .lp = byte / 9 % 5, .pb = byte / 45};
    return options->pb <= LZMA_PB_MAX && options->lc + options->lp <= LZMA_LCLP_MAX;
}

static int begin(struct bare *bare, unsigned properties, uint32_t dictionary, uint64_t limit,
                 struct error *err)
{
    struct decoder *decoder = &bare->lzma.decoder;
    lzma_options_lzma options;
    if (!parse_properties(properties, &options))
        return liblzma_check(decoder, LZMA_OPTIONS_ERROR, err);
    options.dict_size = (uint32_t)max_u64(min_u64(dictionary, limit), LZMA_DICT_SIZE_MIN);
    const lzma_filter filters[] = {{LZMA_FILTER_LZMA1, &options}, {LZMA_VLI_UNKNOWN, NULL}};
    int result = decoder_reserve(decoder, lzma_raw_decoder_memusage(filters), err);
    if (!result)
        result = liblzma_check(decoder, lzma_raw_decoder(&bare->lzma.stream, filters), err);
    bare->lzma.inside = !result;
    bare->length = bare->crc = 0;
    bare->limit = limit;
    return result;
}

/* A stream of stated size may or may not end with a marker, so it is not read past that size. */
static int run_to_limit(struct bare *bare, struct output *out, struct error *err)
{
    struct output part = {out->at, min_u64(out->room, bare->limit - bare->length)};
    int status = part.room ? liblzma_run(&bare->lzma, &part, err) : 0;
    bare->length += (size_t)(part.at - out->at);
    output_advance(out, (size_t)(part.at - out->at));
    if (status >= 0 && bare->length == bare->limit)
        return DECODE_END;
    if (status == DECODE_END && bare->limit != UINT64_MAX)
        return decoder_fail(&bare->lzma.decoder, "it is shorter than its stated size", err);
    return status;
}

static int run_alone(struct decoder *decoder, struct output *out, struct error *err)
{
    struct bare *bare = (struct bare *)decoder;
    if (bare->lzma.inside)
        return run_to_limit(bare, out, err);
    uint8_t header[ALONE_HEADER_SIZE];
    int result = feed_read(&decoder->feed, header, sizeof header, err);
    if (result)
        return result;
    return begin(bare, header[0], load_le32(header + 1), load_le64(header + 5), err);
}

/* There is no magic: take only what compressors write. */
static bool sniff_alone(const uint8_t *head, size_t length)
{
    lzma_options_lzma options;
    if (length <= ALONE_HEADER_SIZE || !parse_properties(head[0], &options))
        return false;
    uint32_t dictionary = load_le32(head + 1);
    uint32_t lowest_bit = dictionary & -dictionary;
    bool round = dictionary == lowest_bit || dictionary == 3 * lowest_bit || lowest_bit >= MIB;
    uint64_t size = load_le64(head + 5);
    bool usual = head[0] == LZIP_PROPERTIES;
    return round && dictionary >= LZMA_DICT_SIZE_MIN && head[ALONE_HEADER_SIZE] == 0 &&
           (size == UINT64_MAX || (usual && size < 256 * GIB));
}

static int run_zip(struct decoder *decoder, struct output *out, struct error *err)
{
    struct bare *bare = (struct bare *)decoder;
    if (bare->lzma.inside)
        return run_to_limit(bare, out, err);
    uint8_t header[9];
    int result = feed_read(&decoder->feed, header, sizeof header, err);
    if (result)
        return result;
    if (load_le16(header + 2) != 5)
        return decoder_fail(decoder, "invalid header", err);
    return begin(bare, header[4], load_le32(header + 5), decoder->size, err);
}

static int begin_lzip(struct bare *bare, struct error *err)
{
    struct decoder *decoder = &bare->lzma.decoder;
    uint8_t header[6];
    int result = decoder_find_stream(&decoder->feed, LZIP_MAGIC, 4, err);
    bare->first = decoder->feed.offset;
    if (!result)
        result = feed_read(&decoder->feed, header, sizeof header, err);
    if (result)
        return result;
    if (header[4] != 1)
        return fail_as(err, ERROR_FORMAT, -ENOTSUP, "lzip version %d is not supported", header[4]);
    uint32_t base = UINT32_C(1) << (header[5] & 31);
    return begin(bare, LZIP_PROPERTIES, base - base / 16 * (header[5] >> 5), UINT64_MAX, err);
}

static int run_lzip(struct decoder *decoder, struct output *out, struct error *err)
{
    struct bare *bare = (struct bare *)decoder;
    if (!bare->lzma.inside)
        return begin_lzip(bare, err);
    uint8_t *first = out->at;
    int status = run_to_limit(bare, out, err);
    bare->crc = crc32_gzip_refl(bare->crc, first, (uint64_t)(out->at - first));
    if (status != DECODE_END)
        return status;
    uint8_t trailer[20];
    status = feed_read(&decoder->feed, trailer, sizeof trailer, err);
    if (status)
        return status;
    if (load_le32(trailer) != bare->crc)
        return decoder_fail(decoder, "its checksum does not match", err);
    if (load_le64(trailer + 4) != bare->length ||
        load_le64(trailer + 12) != decoder->feed.offset - bare->first)
        return decoder_fail(decoder, "its length does not match", err);
    return decoder_boundary(decoder);
}

static bool sniff_lzip(const uint8_t *head, size_t length)
{
    return length >= 6 && memcmp(head, LZIP_MAGIC, 4) == 0 && head[4] <= 1;
}

const struct decoder_type lzma_decoder = {
    .name = "lzma",
    .size = sizeof(struct bare),
    .slow = true,
    .sniff = sniff_alone,
    .start = liblzma_start,
    .run = run_alone,
    .destroy = liblzma_destroy,
};

const struct decoder_type zip_lzma_decoder = {
    .name = "LZMA",
    .size = sizeof(struct bare),
    .slow = true,
    .start = liblzma_start,
    .run = run_zip,
    .destroy = liblzma_destroy,
};

const struct decoder_type lzip_decoder = {
    .name = "lzip",
    .size = sizeof(struct bare),
    .slow = true,
    .sniff = sniff_lzip,
    .start = liblzma_start,
    .run = run_lzip,
    .destroy = liblzma_destroy,
};
