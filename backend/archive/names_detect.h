/* Guessing the encoding of an archive's names. */
#pragma once

#include "base/error.h"

/* iconv's name for the encoding of `sample`, which is names, each with a newline after it. */
int names_detect(const char *sample, size_t length, const char **encoding, struct error *err);
