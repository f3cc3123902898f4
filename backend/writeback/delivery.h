/* One write-back, as the origin sees it: a temporary file is written, synced and renamed into
 * place. The caller notes `sent` between the two steps, so that after a kill it can tell its own
 * file from somebody else's. */
#pragma once

#include "writeback/note.h"
#include "writeback/target.h"

#include <stdatomic.h>

struct delivery {
    struct note note;          /* base and sent follow what happens in the origin */
    int data;                  /* borrowed */
    bool littered;             /* the temporary file may exist */
    _Atomic int64_t *progress; /* set to clock_now() whenever the origin has taken something */
    struct place place;
    bool blocked; /* by a folder */
};

/* Writes the temporary file, and saves a conflicting version. Sets note.sent. */
int delivery_prepare(struct delivery *delivery, const struct target *target, struct error *err);

/* Renames it into place. Sets note.base and clears note.sent. */
int delivery_commit(struct delivery *delivery, struct error *err);

/* After either, whatever came of it. */
void delivery_end(struct delivery *delivery);
