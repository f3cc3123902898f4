/* RAR, from version 1.5 to 5, with volumes and encryption. The headers are read here, because no
 * library tells where a member lies or decrypts it. The decoding is left to libraries: see
 * repack.h. */
#pragma once

#include "archive/format.h"

extern const struct format rar_format;
