/* A member as the view sees it: its stored bytes with the holes put back, under its own key. */
#pragma once

#include "archive/catalog.h"

/* Keeps references to the catalog and to `stored`, which is NULL if nothing is stored. Takes `key`,
 * from malloc(), even on failure; NULL stands for a failed allocation. */
int sparse_open(struct catalog *catalog, const struct member *member, struct source *stored,
                char *key, struct source **out, struct error *err);
