/* The kernel's list of mounts. Reading it touches none of them, so a dead one cannot block. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

#include <sys/types.h>

struct mounted {
    const char *path, *source;
    dev_t device;
    bool larder, writable;
    uid_t owner; /* of a FUSE mount */
};

struct mount_table {
    struct mounted *mounts; /* oldest first */
    size_t count;
    struct bytes text;
};

#define AUTO_MOUNT_TABLE __attribute__((cleanup(mount_table_free)))

/* Into a zeroed table, which must be freed on failure too. */
int mount_table_read(struct mount_table *table, struct error *err);
void mount_table_free(struct mount_table *table);

/* The Larder mount that `path` is the root of, or with `inside` lies anywhere in. Fails with
 * ERROR_MOUNTPOINT if there is none. */
int mount_table_find(const struct mount_table *table, const char *path, bool inside,
                     const struct mounted **out, struct error *err);
