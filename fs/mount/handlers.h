/* The handlers of a read-only mount. Node ids are the view's, and the kernel's lookup counts are
 * the view's references, so there is no inode table here. Files and directories are opened without
 * a message wherever the kernel allows it. */
#pragma once

#include "mount/request.h"

extern const struct fuse_lowlevel_ops read_only_handlers;

/* The part of INIT that every mount shares. */
void tune_connection(struct fuse_conn_info *connection);
