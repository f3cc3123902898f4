/* The first pass over a stream: scan() of base/codecs.h. */
#pragma once

#include "base/codecs.h"

int scan_open(struct context *context, const struct stream_spec *spec, struct scan **out,
              struct error *err);
