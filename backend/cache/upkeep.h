/* Work on a whole cache folder, hot or cold, while any number of mounts use it. Files that Larder
 * did not name, and unwritten --rw data, are left alone. Failures are ERROR_CACHE. */
#pragma once

#include "base/context.h"

/* Everything cached for one location. */
struct upkeep_source {
    const char *location;
    uint64_t bytes, entries, pinned_bytes;
    int64_t last_use; /* by clock_wall() */
};

struct upkeep_report {
    uint64_t entries, bytes; /* that remain */
    uint64_t removed_entries, removed_bytes;
};

/* Each acts on settings.cache_dir. A folder that does not exist is empty, and is not made. */

/* In natural order of location. */
int upkeep_list(struct context *context,
                void (*each)(void *arg, const struct upkeep_source *source), void *arg,
                struct error *err);

/* Checks every byte, and removes the entries that fail. */
int upkeep_verify(struct context *context, struct upkeep_report *out, struct error *err);

/* Applies cache_size, min_free and max_idle, and removes what dead writers left. Pins stay. */
int upkeep_prune(struct context *context, struct upkeep_report *out, struct error *err);

/* Removes every entry, pinned ones too. */
int upkeep_clear(struct context *context, struct upkeep_report *out, struct error *err);
