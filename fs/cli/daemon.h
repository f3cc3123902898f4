/* Going into the background. The child does all the work, on the caller's terminal until the mount
 * is ready, and the parent only waits to pass on the outcome.
 *
 *   parent: daemon_fork() ... exits 0 when told, or as the child did
 *   child:       `-> opens the source, mounts, daemon_detach() ... serves */
#pragma once

#include "base/error.h"

/* Returns in the child only, or on failure. No thread may exist yet. */
int daemon_fork(struct error *err);

/* Closes what the caller left open, which a daemon would hold for months: locks, pipes. */
void daemon_close_inherited(void);

/* Leaves the terminal, and lets the parent exit with 0. */
void daemon_detach(void);
