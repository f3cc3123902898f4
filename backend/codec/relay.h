/* Decodes a whole stream ahead of its one reader, on the context's decoder threads, and hands the
 * result over in order. Memory is bounded.
 *
 * Where the format can find boundaries without decoding, the stream is cut there into *legs*, which
 * are decoded side by side. A leg counts only if the one before it ended at its very start, so a
 * wrong guess at a boundary never gives wrong bytes. */
#pragma once

#include "base/list.h"
#include "codec/decoder.h"

struct piece {
    struct link link;  /* the relay's own */
    char *buffer;      /* from chunk_buffer_get(); the reader may take it */
    size_t length;     /* may be 0 */
    uint64_t consumed; /* how far into the input its decoder had come */

    /* A restart point may follow the last byte. The reader fills in its `decoded`. */
    bool has_point;
    struct point point;
    struct bytes snapshot;
};

struct relay;

/* Keeps a reference to `packed`. NULL without memory. */
struct relay *relay_create(struct context *context, const struct decoder_type *type,
                           struct source *packed);

/* 0 with the next piece; else what ended the stream, a decode_status or an error. May block. */
int relay_next(struct relay *relay, struct piece **out, struct error *err);

/* Takes back a piece, for its buffer to be used again. Accepts NULL. */
void relay_return(struct relay *relay, struct piece *piece);

/* Cancels the workers and waits for them. Accepts NULL. */
void relay_destroy(struct relay *relay);
