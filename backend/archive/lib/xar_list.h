/* libarchive 3.6 loops for ever on a xar that marks one file as a hard link twice. */
#pragma once

#include "archive/format.h"

/* Refuses a list of files that is too large, is not well formed, or could cause that. */
int xar_check_list(const struct input *input, struct error *err);
