/* Pushes an archive's next files into the kernel's page cache while a program walks through it,
 * which saves a round trip for each.
 *
 * A pushed file is read without our hearing of it, so one in every so many is left out: its read
 * says how far the program has come. The lead is never longer than the run so far, so random
 * access pushes nothing, and no more is pushed in vain than was read. */
#pragma once

#include "mount/rescuer.h"
#include "view/view.h"

struct prefetch;

/* NULL without memory. */
struct prefetch *prefetch_create(struct view *view, struct fuse_session *session,
                                 struct rescuer *rescuer);

/* The kernel is reading this node from its start. Any thread. */
void prefetch_note(struct prefetch *prefetch, uint64_t id);

/* Ends the pushing. A push can wait for a read, so requests must still be being answered. */
void prefetch_stop(struct prefetch *prefetch);

void prefetch_destroy(struct prefetch *prefetch); /* accepts NULL */
