/* A file that is compressed as a whole: a tar, a cpio archive, or else one lone file. */
#pragma once

#include "archive/format.h"

extern const struct format compressed_format;
