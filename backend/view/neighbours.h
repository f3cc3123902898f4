/* Fetching ahead among the files of a remote folder. When a program reads them in turn, in the
 * listing's order or sorted by bytes as a shell or script does, the next ones are started early.
 * The lead grows with the run, so no more is fetched in vain than was read. Any thread. */
#pragma once

#include "view/internal.h"

/* NULL without memory. */
struct neighbours *neighbours_create(struct view *view);

/* The context's pools must have stopped. Accepts NULL. */
void neighbours_destroy(struct neighbours *neighbours);

/* A file is being read from its start. Does not wait for the origin. */
void neighbours_note(struct neighbours *neighbours, struct slot *file);
