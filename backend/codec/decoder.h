/* One interface for every compression format. A new format is a file that defines a
 * `struct decoder_type`, its declaration below, and a row in the table in decoder.c.
 *
 * Decoding can be taken up in mid-stream in two ways. At a *boundary*, such as between xz blocks,
 * a `struct point` is all the state there is. Formats without boundaries may offer *snapshots*:
 * a point and a copy of the decoder's state. A decoder belongs to one thread at a time. */
#pragma once

#include "base/bytes.h"
#include "base/codecs.h"
#include "codec/feed.h"

/* The most that one decoder may hold: the window of `zstd --long=31`, and its tables. */
#define DECODER_MEMORY_MAX (2 * GIB + 16 * MIB)

/* What decoding can meet, besides failure. */
enum decode_status {
    DECODE_CUT_OFF = FEED_SHORT, /* the input ended in mid-stream */
    DECODE_END,                  /* every checksum held */
    DECODE_STRAY,                /* the same, but bytes of some other kind follow */
    DECODE_BOUNDARY,
};

/* A place in a stream. All zeros is its start. */
struct point {
    uint64_t decoded;
    uint64_t packed;        /* in bits */
    uint32_t detail, tally; /* the format's own, such as a block size and a running checksum */
    uint32_t crc;           /* of all decoded bytes, if the stream as a whole has one */
};

struct output {
    uint8_t *at;
    size_t room;
};

static inline void output_advance(struct output *out, size_t length)
{
    out->at += length;
    out->room -= length;
}

/* The first member of each format's state. */
struct decoder {
    const struct decoder_type *type;
    struct context *context;
    struct feed feed;
    struct point point; /* `packed` is current only at a boundary or a snapshot */
    uint64_t size;      /* decoded, for formats that do not mark their end */
    bool keeps_crc;
    int ending;        /* the status that ended the stream, or 0 */
    uint64_t reserved; /* see decoder_reserve() */
};

struct decoder_type {
    const char *name; /* in keys and messages */
    size_t size;      /* of the state, which starts out zeroed */
    bool slow;        /* decoding costs far more than caching its result */

    /* Optional: whether a file starts like this format. */
    bool (*sniff)(const uint8_t *head, size_t length);

    /* Gets ready to decode from decoder->point, where the feed is. Called again to reuse it. */
    int (*start)(struct decoder *decoder, struct error *err);

    /* Makes some progress, given room for a byte at least. 0, a decode_status or an error. */
    int (*run)(struct decoder *decoder, struct output *out, struct error *err);

    /* Optional: frees what the state points to. */
    void (*destroy)(struct decoder *decoder);

    /* Optional: moves `point` to the boundary that run() would report next, without decoding and
     * with no regard for `decoded`. False if it cannot tell. A wrong guess costs only time. */
    bool (*skip)(struct feed *feed, struct point *point);

    /* Optional, as a pair: snapshots, between calls of run(). restore() comes after start(), and is
     * false if the bytes make no sense. */
    void (*save)(const struct decoder *decoder, struct bytes *out);
    bool (*restore)(struct decoder *decoder, const void *data, size_t length);

    /* Optional: a number that changes whenever older snapshots become unusable. */
    uint64_t (*build)(void);

    /* Optional: a shortcut for a whole in memory. False leaves it to run() to say what is wrong. */
    bool (*whole)(const void *in, size_t in_length, void *out, size_t out_length);
};

extern const struct decoder_type bzip2_decoder;
extern const struct decoder_type compress_decoder;
extern const struct decoder_type deflate_decoder;
extern const struct decoder_type deflate64_decoder;
extern const struct decoder_type gzip_decoder;
extern const struct decoder_type lz4_decoder;
extern const struct decoder_type lzip_decoder;
extern const struct decoder_type lzma_decoder;
extern const struct decoder_type xz_decoder;
extern const struct decoder_type zip_lzma_decoder;
extern const struct decoder_type zstd_decoder;

/* For the users of decoders. */

/* ERROR_FORMAT if there is none. */
int decoder_type_find(enum codec codec, const struct decoder_type **out, struct error *err);
enum codec decoder_sniff(const void *head, size_t length);

/* Copies `feed`, which must be unused. decoder_start() comes next. NULL without memory. */
struct decoder *decoder_create(const struct decoder_type *type, struct context *context,
                               const struct feed *feed, uint64_t size);
void decoder_destroy(struct decoder *decoder); /* accepts NULL */

int decoder_start(struct decoder *decoder, const struct point *point, struct error *err);

/* Decodes until `out` is full (0), or up to a decode_status or an error. */
int decoder_run(struct decoder *decoder, struct output *out, struct error *err);

/* Makes sure that nothing follows the decoder->size bytes decoded, and that trailers agree. */
int decoder_finish(struct decoder *decoder, struct error *err);

/* The failure for a stream that ended, with `status`, before its stated size. */
int decoder_fail_short(const struct decoder *decoder, int status, struct error *err);

/* Adds a snapshot to `out`, and makes decoder->point current. Needs type->save. */
void decoder_snapshot(struct decoder *decoder, struct bytes *out);

/* The memory that it holds. */
size_t decoder_weight(const struct decoder *decoder);

/* For the formats. */

/* Asks to hold `bytes` in all, besides the state, before allocating them. Refuses more than
 * DECODER_MEMORY_MAX, or than twice that among all decoders. */
int decoder_reserve(struct decoder *decoder, uint64_t bytes, struct error *err);

/* Reports a boundary at the feed's position: returns DECODE_BOUNDARY. */
int decoder_boundary(struct decoder *decoder);

/* "damaged gzip data: CAUSE". */
int decoder_fail(const struct decoder *decoder, const char *cause, struct error *err);

/* Between streams: passes zero padding and looks at what follows. 0 if it is `magic`, which stays
 * in the feed. Otherwise DECODE_END, DECODE_STRAY, DECODE_CUT_OFF or an error. */
int decoder_find_stream(struct feed *feed, const void *magic, size_t length, struct error *err);

/* The same for zstd and lz4, which share their skippable frames: passes those too, and gives the
 * next frame's magic number. */
int decoder_find_frame(struct feed *feed, uint32_t *magic, struct error *err);

/* The magic number of the first frame that is not skippable; 0 if `head` does not reach it. */
uint32_t decoder_first_frame(const uint8_t *head, size_t length);

static inline bool frame_is_skippable(uint32_t magic)
{
    return magic >> 4 == 0x184D2A5;
}
