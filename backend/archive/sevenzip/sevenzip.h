/* 7z, with encryption. The header is read here, because no library tells which files share a solid
 * block or decrypts one. The decoding is left to libraries: see engine.h. */
#pragma once

#include "archive/format.h"

extern const struct format sevenzip_format;
