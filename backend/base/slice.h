/* Direct sources that need no I/O of their own. */
#pragma once

#include "base/source.h"

/* Part of a direct source, which it keeps a reference to. ERROR_DAMAGED if it does not fit. */
int source_slice(struct source *whole, uint64_t length, uint64_t offset, struct source **out,
                 struct error *err);

/* Bytes in memory. Takes `data`, from malloc(), even on failure; copies `key`. */
int source_from_memory(const char *key, unsigned flags, void *data, size_t length,
                       struct source **out, struct error *err);
