/* The daemon's side of the commands: see control_protocol.h. */
#pragma once

#include "view/view.h"

struct control;

/* What write-back adds to the commands. */
struct control_writer {
    uint64_t (*dirty_files)(void *arg);
    uint64_t (*dirty_bytes)(void *arg);
    int (*flush)(void *arg, struct error *err); /* writes everything back, or says why not */
    void *arg;
};

/* `writer` is NULL on a read-only mount. NULL without memory. */
struct control *control_create(struct view *view, const char *mountpoint,
                               const struct control_writer *writer);

/* No call may be in progress. Accepts NULL. */
void control_destroy(struct control *control);

/* Answers one ioctl by `caller` on the view's node `id`, which is 0 for a file that only write-back
 * knows. Gives the reply in `out`. -ENOTTY if the command is not ours; -EPERM unless the caller
 * owns the mount. Warming blocks until it is done or the thread is cancelled. Any thread. */
int control_handle(struct control *control, uint64_t id, uid_t caller, unsigned command,
                   const void *in, size_t in_length, struct bytes *out);

/* Whether the name of an extended attribute, which may be NULL, is for control_query(). */
bool control_is_query(const char *name);

/* Answers such a getxattr(), likewise. -ENODATA for a query of a later release. */
int control_query(struct control *control, uid_t caller, const char *name, struct bytes *out);
