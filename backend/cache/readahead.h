/* Fills chunks before they are asked for, within one budget for the whole cache.
 *
 * It follows chunks that have been read nearly whole, not single reads. So the order of reads
 * within a chunk does not matter, nor how many threads or wrappers make them; and reading a
 * little here and there starts nothing. Any thread; never blocks. */
#pragma once

#include "cache/tiers.h"

struct readahead;

/* NULL without memory. */
struct readahead *readahead_create(struct tiers *tiers);
void readahead_destroy(struct readahead *ahead); /* once the pools are idle; accepts NULL */

/* Tells of a read from a chunk of `costly`. */
void readahead_note(struct readahead *ahead, struct source *costly, struct entry *entry,
                    size_t length, uint64_t offset);

/* Starts on the chunks from `first` up to `end`, as far as the budget goes. */
void readahead_request(struct readahead *ahead, struct source *costly, struct entry_id first,
                       uint64_t end);
