/* libarchive checks a stored block of a cabinet only after it has given out most of it. */
#pragma once

#include "base/source.h"

/* Where the first stored block with a wrong checksum starts, or else the size of the file. */
int cab_sound_length(struct source *file, uint64_t *length, struct error *err);
