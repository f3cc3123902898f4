/* Small text files as editors save them: in UTF-8, UTF-16 or UTF-32, with or without a byte-order
 * mark, with LF, CRLF or CR. They may hold secrets, so memory is wiped before it is freed. */
#pragma once

#include "base/error.h"
#include "base/settings.h"

#define LINES_FILE_MAX MIB
#define AUTO_LINES __attribute__((cleanup(lines_free)))

/* Adds every line, empty ones too. Wide text becomes UTF-8; other bytes stay as they are. Failures
 * are ERROR_USAGE. */
int lines_decode(const void *data, size_t length, struct string_list *out, struct error *err);

/* The same for a file or a pipe, which the message names. */
int lines_read(const char *path, struct string_list *out, struct error *err);

int lines_add(struct string_list *list, const char *text, size_t length, struct error *err);
void lines_drop_first(struct string_list *list);
void lines_free(struct string_list *list);

/* Moves *text past leading blanks, and returns its length without trailing ones. */
size_t line_trim(const char **text);

/* NULL for text of single bytes. Without a mark, the place of the zero bytes tells. */
const char *line_wide_encoding(const char *data, size_t length);

/* Text in `encoding` as a UTF-8 string to free; NULL if it is not valid in that encoding. */
char *line_recode(const char *encoding, const void *data, size_t length);
