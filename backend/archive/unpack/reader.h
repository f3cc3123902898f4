/* Reading what layout.h wrote. Members are slices of the image, a costly source whose decoders are
 * kept between misses, so that a solid block costs linear time in any order of reading. A member
 * that cannot be made is a flaw in its chunk. */
#pragma once

#include "archive/unpack/engine.h"

/* For a format's open(). During a scan, `catalog` is NULL and `draft` is the table so far. */
int unpack_reader(const struct input *input, struct catalog *catalog, const struct bytes *draft,
                  engine_open_fn *open_engine, struct reader **out, struct error *err);
