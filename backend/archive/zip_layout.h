/* Decides how each member of a zip is read. The result depends on the entries alone. */
#pragma once

#include "archive/zip_table.h"
#include "base/bytes.h"

struct zip_layout {
    struct zip_entry *entries;
    size_t count;
    struct zip_summary summary;
    struct bytes groups[ZIP_IMAGES]; /* of struct zip_group, in stored byte order */
    size_t misplaced;
    size_t latest; /* where zip_layout_find() ended */
};

/* Sorts the entries, drops exact repeats, and fills in all the rest. No member may reach past
 * `limit` or into the next, so that no byte is decoded for two of them. */
int zip_lay_out(struct zip_layout *layout, uint64_t limit, struct error *err);

/* The laid-out entry for one as the directory has it, or NULL. Fastest in stored order. */
const struct zip_entry *zip_layout_find(struct zip_layout *layout, const struct zip_entry *entry);
