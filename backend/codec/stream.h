/* A decoded stream as a source: stream() of base/codecs.h. */
#pragma once

#include "codec/decoder.h"

int stream_open(struct context *context, const struct stream_spec *spec, struct source **out,
                struct error *err);

/* What its chunks are cached under. The key is NULL without memory. */
char *stream_key(const struct decoder_type *type, const struct stream_spec *spec);
unsigned stream_flags(const struct stream_spec *spec);
