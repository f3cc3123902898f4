/* Making the FUSE session and attaching it to the mount point. */
#pragma once

#include "mount/request.h"

/* Sets mount->session. What libfuse has to say goes into `err`, and later into the log. */
int session_create(struct mount *mount, const struct fuse_lowlevel_ops *handlers,
                   struct error *err);

int session_mount(struct mount *mount, struct error *err);

/* Unmounts, if that is still needed. Requests that are left fail. */
void session_unmount(struct mount *mount);

void session_destroy(struct mount *mount);
