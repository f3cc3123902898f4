/* What a mount needs of the system, checked before a scan that may take minutes. Failures are
 * ERROR_MOUNTPOINT, and say what to do. */
#pragma once

#include "base/error.h"

struct mountpoint {
    char *path;    /* absolute, with no symlinks */
    unsigned made; /* how many of its last components had to be made */
    bool occupied; /* it holds files, which the mount will hide */
};

/* Checks that FUSE can be used, and makes the folder if it is missing. */
int mountpoint_prepare(const char *path, struct mountpoint *out, struct error *err);

/* Removes the folders that were made. */
void mountpoint_undo(const struct mountpoint *mountpoint);

/* The path of fusermount3, to free. */
int find_fusermount(char **out, struct error *err);

/* Whether a request that failed with this negative errno met a mount whose daemon is gone. */
bool means_stale(int code);

int fail_stale(struct error *err, const char *path);
