/* The keeper's records: see base/keeper.h. They bypass the table, so each load sees what any
 * process saved last. */
#pragma once

#include "cache/tiers.h"

bool record_load(struct tiers *tiers, const char *key, unsigned flags, struct source **out);
int record_save(struct tiers *tiers, const char *key, unsigned flags, const struct iovec *parts,
                size_t count, struct source **out, struct error *err);
