/* Passwords, one a line, from files as base/lines.h reads them.
 *
 * A line is tried exactly as it is. Where an editor may have changed it, the likely original is
 * tried after all the exact ones: without blanks at its ends, and a line that is not UTF-8 as
 * Windows-1252. A wrong guess costs one try, and can misread nothing. */
#pragma once

#include "base/context.h"

/* Adds to `out` what is worth trying for these lines, at most PASSWORDS_MAX. */
int password_candidates(const struct string_list *lines, struct string_list *out,
                        struct error *err);

/* Adds the file's passwords to the context. Failures are ERROR_USAGE. */
int password_file_load(struct context *context, const char *path, struct error *err);
