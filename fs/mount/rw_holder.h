/* Whether a close() is the last one of an open file. The kernel reports every close(), of a
 * duplicate or in a child too, and says which was the last only after close() has returned. That
 * is too late for a file that must outlast a kill from then on, so we look in /proc. */
#pragma once

#include "base/pool.h"

#include <sys/types.h>

/* Whether one of the two threads is seen to have that inode open for writing. The look is taken on
 * `pool` and soon given up, since /proc can wait for an exec() that waits for our answer. */
bool is_still_held(struct pool *pool, uint64_t ino, pid_t opener, pid_t closer);
