/* How reads reach the policy. A reader leaves a note in a buffer of its own shard, at most a few
 * for each entry in each epoch; the notes are handed over in order before anything is evicted,
 * and at each tick. So no policy makes a hit take a global lock. Any thread. */
#pragma once

#include "cache/entry.h"
#include "cache/policy.h"

struct uses;

/* `crowded` asks for uses_drain() to be called soon. NULL without memory. */
struct uses *uses_create(void (*crowded)(void *arg), void *arg);
void uses_destroy(struct uses *uses); /* accepts NULL */

void uses_note(struct uses *uses, struct entry *entry, size_t length, uint64_t offset);

/* `apply` gets the notes, oldest first, if there are any. */
void uses_drain(struct uses *uses, void (*apply)(void *arg, const struct use *notes, size_t count),
                void *arg);

/* Each starts a new epoch: after a commit, and after a stretch of time. */
void uses_advance(struct uses *uses);
void uses_tick(struct uses *uses);

/* Has an entry that nobody has read yet count as seen now. */
void uses_welcome(struct uses *uses, struct entry *entry);

/* How many ticks ago the entry was last read. */
uint64_t uses_idle_ticks(struct uses *uses, const struct entry *entry);
