/* The zip methods that only an installed 7-Zip decodes. Any thread. */
#pragma once

#include "archive/zip_table.h"
#include "base/context.h"

/* The method's name if it is one of those, else NULL. */
const char *zip_tool_method(const struct zip_entry *entry);

/* What the entry's decrypted bytes decode to, unchecked, as a direct source that reads through the
 * cache. Keeps a reference to `packed`. Does no I/O. */
int zip_tool_open(struct context *context, const struct zip_entry *entry, struct source *packed,
                  struct source **out, struct error *err);
