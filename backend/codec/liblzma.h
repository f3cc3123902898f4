/* What the formats that liblzma decodes have in common. */
#pragma once

#include "codec/decoder.h"

#include <lzma.h>

/* The first member of their states. */
struct liblzma {
    struct decoder decoder;
    lzma_stream stream;
    bool inside; /* a block or member, for which the stream is set up */
};

/* These two serve as a decoder_type's operations. */
int liblzma_start(struct decoder *decoder, struct error *err);
void liblzma_destroy(struct decoder *decoder);

/* Turns what the library returned into 0 or a failure. */
int liblzma_check(const struct decoder *decoder, lzma_ret code, struct error *err);

/* Runs the stream over the feed. DECODE_END is the end of what it was set up for. */
int liblzma_run(struct liblzma *lzma, struct output *out, struct error *err);
