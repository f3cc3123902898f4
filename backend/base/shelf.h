/* Where the cold tier keeps its entries: a folder or a bucket of whole objects. Names are ASCII
 * letters, digits, dots, dashes and slashes. Every call may block, and is safe from any thread. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

#include <sys/uio.h>

struct shelf {
    /* -ENOENT if there is none; -EFBIG past `limit`. */
    int (*get)(struct shelf *shelf, const char *name, size_t limit, struct bytes *out,
               struct error *err);
    /* Others see all of the object or none of it. */
    int (*put)(struct shelf *shelf, const char *name, const struct iovec *parts, size_t count,
               struct error *err);
    /* A missing object is fine. */
    int (*remove)(struct shelf *shelf, const char *name, struct error *err);
    void (*destroy)(struct shelf *shelf);
};
