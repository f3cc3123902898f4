/* Brings a node and all below it into the cache: on several threads, and inside an archive in the
 * order of storing, so that a solid one is decoded once. */
#pragma once

#include "view/view.h"

/* Start from {0}. Others may read it while the work goes on. */
struct warm_progress {
    atomic_bool counted; /* until then the totals grow */
    _Atomic uint64_t files, bytes;
    _Atomic uint64_t files_done, bytes_done;
    bool in_place; /* at the end: most of it needs no cache, and was not copied */
};

/* `how` is TEND_WARM or TEND_PIN. Returns once the data is in the hot tier. A file that cannot be
 * read does not stop the others; the first such failure is returned in the end. -ENOSPC if the data
 * cannot fit; -EINTR once the thread is cancelled. */
int warm_node(struct view *view, uint64_t id, enum tending how, struct warm_progress *progress,
              struct error *err);
