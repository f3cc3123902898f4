/* A view, served to the kernel. One mount a process. */
#pragma once

#include "view/view.h"

struct mount;

/* Mounts on an existing, absolute `mountpoint`, as the view's settings say, and returns once
 * requests are being answered. The mount's type is fuse.larder and its device is the origin's
 * location. Failures that concern the mount point or FUSE are ERROR_MOUNTPOINT. */
int mount_start(struct view *view, const char *mountpoint, struct mount **out, struct error *err);

/* Returns when it has been unmounted, or on SIGINT, SIGTERM or SIGHUP. */
void mount_wait(struct mount *mount);

/* Unmounts if need be, writes back what --rw holds, and frees the mount. Fails if some data could
 * not be written back, or with -EBUSY if a request is stuck: then the view must not be closed. */
int mount_finish(struct mount *mount, struct error *err);
