/* The open side of a slot: a file's source, or an archive. It is opened on first use, once for all
 * who wait, and only so many stay open. Any thread. */
#pragma once

#include "view/internal.h"

struct content {
    atomic_uint refs;
    struct source *source; /* the file's own bytes, direct */
    struct archive *archive;

    /* Under the view's lock. */
    struct link in_view;
    struct slot *slot; /* referenced while it is attached */
    int64_t used;
};

#define AUTO_CONTENT __attribute__((cleanup(content_unref)))

/* May block. -ESTALE if the slot's version can no longer be opened. */
int content_get(struct view *view, struct slot *slot, struct content **out, struct error *err);
void content_unref(struct content **content);

/* Makes the next content_get() open it anew, if it has `only` open (or anything, with NULL). */
void content_drop(struct view *view, struct slot *slot, const struct content *only);

/* Closes what was last used before `time`; the root's archive only when the view is closing. */
void content_close_idle(struct view *view, int64_t time);

/* Whether the volumes that an archive was opened with are still the origin's. May block. */
bool volumes_unchanged(struct view *view, struct slot *slot, enum need need);
