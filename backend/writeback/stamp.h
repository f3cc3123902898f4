/* What tells one version of an origin's file from another. Device and inode numbers are left out:
 * network filesystems hand out new ones after a remount. */
#pragma once

#include "base/util.h"

#include <sys/stat.h>

/* {0} means that there is no file. A ctime of zero is not known, and matches any. */
struct stamp {
    bool exists;
    uint64_t size;
    struct timespec mtime, ctime;
};

static inline struct stamp stamp_of(const struct stat *stat)
{
    return (struct stamp){true, (uint64_t)stat->st_size, stat->st_mtim, stat->st_ctim};
}

/* What stays true of the file when it is renamed, linked or given another mode. */
static inline struct stamp stamp_loosen(struct stamp stamp)
{
    stamp.ctime = (struct timespec){0};
    return stamp;
}

static inline bool time_equal(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static inline bool stamp_matches(const struct stamp *known, const struct stat *found)
{
    return known->exists && known->size == (uint64_t)found->st_size &&
           time_equal(known->mtime, found->st_mtim) &&
           (known->ctime.tv_sec == 0 || time_equal(known->ctime, found->st_ctim));
}
