/* Strings, with no regard for the locale. Results that are allocated are NULL without memory. */
#pragma once

#include "base/util.h"

char *text_format(const char *format, ...) PRINTF_LIKE(1, 2);

/* "a/b"; just `name` when `folder` is empty. */
char *path_join(const char *folder, const char *name);

/* What follows the last slash. */
const char *path_name(const char *path);

/* The rest of `path` after `folder` and its slash: "" if they are the same, and NULL if it lies
 * elsewhere. The folder "" holds every path. */
const char *path_below(const char *path, const char *folder);

/* What precedes the last slash; "" if there is none. */
char *path_folder(const char *path);

/* Whether this can be one component of a path: 1 to 255 bytes, no slash, not "." or "..". */
bool name_is_valid(const char *name);

bool text_starts_with(const char *text, const char *prefix);

/* Ignores ASCII letter case. */
bool text_ends_with_nocase(const char *text, const char *suffix);

/* The length of the UTF-8 character at `text`, or 0 if there is no valid one. */
size_t utf8_length(const char *text, size_t available);
bool utf8_is_valid(const char *text, size_t length);

/* Makes one line of valid UTF-8 that is safe on a terminal: control characters and stray bytes
 * become \xNN. Cuts what does not fit in `size`. */
void text_escape(char *out, size_t size, const char *text);

/* Natural order: runs of digits by value, ASCII letters without regard to case, ties by bytes.
 * A total order: only equal strings give 0. */
int natural_compare(const char *a, const char *b);
