/* The direct source that the keeper puts in front of a costly one. It has no state of its own. */
#pragma once

#include "cache/readahead.h"

int wrapper_create(struct tiers *tiers, struct readahead *ahead, struct source *costly,
                   struct source **out, struct error *err);
