/* The commands. Each gets its parsed options, prints what it has to say, and returns the exit
 * code. */
#pragma once

#include "base/options.h"

int command_mount(struct options *options);
int command_unmount(struct options *options);
int command_status(struct options *options);
int command_warm(struct options *options);
int command_forget(struct options *options);
int command_cache(struct options *options);

/* Unmounts the Larder mount at `path` if its daemon is gone. Returns the exit code too. */
int unmount_if_stale(const char *path);
