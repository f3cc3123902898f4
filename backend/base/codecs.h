/* Decompression as the archive readers see it. `codec/` provides it, and the view passes it on.
 * Bad data is ERROR_DAMAGED. Every decoded byte is counted in COUNT_DECODED_BYTES. Any thread. */
#pragma once

#include "base/context.h"

/* Stored in catalogs: add only at the end. */
enum codec {
    CODEC_NONE,
    CODEC_GZIP,
    CODEC_XZ,
    CODEC_ZSTD,
    CODEC_BZIP2,
    CODEC_LZ4,
    CODEC_LZIP,
    CODEC_LZMA,
    CODEC_COMPRESS,
    CODEC_DEFLATE, /* the last three have no magic, and occur in zips */
    CODEC_DEFLATE64,
    CODEC_ZIP_LZMA,
};

struct stream_spec {
    enum codec codec;
    struct source *packed; /* direct */
    uint64_t size;         /* decoded; a scan ignores this and the CRC */
    bool has_crc;          /* then the last chunk is withheld unless the whole matches `crc` */
    uint32_t crc;
};

/* The first pass over a stream of unknown size. It decodes ahead on other cores, reports
 * progress, and leaves restart points and chunks in the cache for stream(). One thread at a time.
 */
struct scan {
    /* Lends the next bytes until the next call. A length of 0 is the end: every checksum held. */
    int (*next)(struct scan *scan, const char **data, size_t *length, struct error *err);
    void (*close)(struct scan *scan);
    bool cut_off;    /* at the end: the input stopped in mid-stream, after all that was given */
    bool stray_tail; /* at the end: bytes that are no part of the stream follow it */
};

struct codecs {
    /* By magic; CODEC_NONE if it is none of them. */
    enum codec (*sniff)(const void *head, size_t length);
    /* Decodes a small whole, which must give exactly `out_length` bytes. */
    int (*decode)(struct context *context, enum codec codec, const void *in, size_t in_length,
                  void *out, size_t out_length, struct error *err);
    int (*scan)(struct context *context, const struct stream_spec *spec, struct scan **out,
                struct error *err);
    /* The decoded bytes as a direct source, read through the cache. It uses the restart points of
     * an earlier scan, and adds its own as it goes. Does no I/O. TEND_PIN keeps those too. */
    int (*stream)(struct context *context, const struct stream_spec *spec, struct source **out,
                  struct error *err);
};
