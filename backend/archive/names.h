/* Member names that are not UTF-8, turned into it with no regard for the locale. One thread at a
 * time. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

struct names;

/* Adds a name to those from which an encoding is detected. It ignores valid UTF-8, and stops at a
 * size that is enough. */
void names_sample(struct bytes *sample, const char *name, size_t length);

/* A decoder for `encoding` (the setting), or with NULL for the one that fits `sample` best, which
 * may be NULL too; code page 437 is the last resort. An unknown encoding is ERROR_USAGE. */
int names_open(const char *encoding, const struct bytes *sample, struct names **out,
               struct error *err);
void names_close(struct names *names); /* accepts NULL */

/* Replaces the contents of `out`. Valid UTF-8 stays as it is. A byte that the encoding does not
 * have becomes %XX, so that different names stay different. */
int names_decode(struct names *names, const char *name, size_t length, struct bytes *out,
                 struct error *err);
