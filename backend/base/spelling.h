/* Telling what a mistyped word was meant to be. */
#pragma once

#include "base/util.h"

/* Whether one slip (a letter added, dropped or changed, or two swapped) turns `meant` into the
 * first `length` bytes of `typed`. Letter case is ignored, and an underscore counts as a dash. */
bool spelling_is_near(const char *typed, size_t length, const char *meant);
