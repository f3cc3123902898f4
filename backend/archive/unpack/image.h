/* The image of pieces.h as a costly source. */
#pragma once

#include "archive/unpack/group.h"

/* `unpacker` lasts as long as the source. The arguments are those of unpack_reader(). */
int image_open(const struct input *input, struct catalog *catalog, const struct bytes *draft,
               engine_open_fn *open_engine, struct source **out, struct unpacker **unpacker,
               struct error *err);
