/* The codecs over a cache in memory, with a keeper in between that a test can bend. Everything is
 * released when the test ends. */
#pragma once

#include "codec/codec.h"
#include "support/harness.h"

struct blob {
    uint8_t *data;
    size_t length;
};

struct decoding {
    struct keeper keeper;
    struct context *context;
    struct cache *cache;
    struct keeper *real;
    uint64_t counted;

    bool refuses_offers; /* so that reads after a scan have to decode */
    bool loses_records;
    void (*spoil)(struct blob record); /* changes a record before it is saved */
    _Atomic uint64_t record_calls, last_record_size;
    atomic_uint last_record_flags;
};

struct decoding *decoding_start(uint64_t cache_size);

/* How many bytes were decoded since the last call, once all work in the background is done. */
uint64_t decoding_cost(struct decoding *decoding);

struct blob blob_of_text(size_t length, uint64_t seed);
struct blob blob_join(struct blob first, struct blob second);

/* What a shell command makes of `plain`, which it finds on its stdin and in the file "plain". */
struct blob blob_through(const char *command, struct blob plain);

/* A source with a copy of the bytes. Equal bytes get equal keys. */
struct source *blob_source(struct blob blob);

struct scanned {
    int result;
    struct error error;
    struct blob plain; /* up to the failure, if any */
    bool cut_off, stray_tail;
};

/* Fails the test if there are more than `limit` bytes. */
struct scanned decoding_scan(struct decoding *decoding, enum codec codec, struct blob packed,
                             size_t limit);

/* To be released by the caller. */
struct source *decoding_open(struct decoding *decoding, struct stream_spec spec,
                             struct blob packed);

void assert_source_holds(struct source *source, struct blob plain, size_t length, uint64_t offset);
