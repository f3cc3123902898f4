/* What removing a name and renaming over it have in common. The inode is claimed, or NULL where
 * the name is free. */
#pragma once

#include "writeback/job.h"

/* What the origin is expected to have under a name that is about to go. */
struct doomed {
    struct stamp base, sent;
    bool littered;
    uint64_t tag;
};

/* Refuses a folder with unwritten files, keeps an open file readable, and holds its job. Follow
 * with doomed_bury() or doomed_spare(), even on failure. Pauses. */
int doomed_prepare(struct writeback *wb, struct inode *inode, struct doomed *out,
                   struct error *err);

/* Removes our temporary file, and with `protect` keeps a version that we have not seen. Call
 * without the lock. */
int doomed_clear(const struct doomed *doomed, const struct place *place, bool protect,
                 struct error *err);

/* Takes its name, and drops what was owed to that. Pauses. */
void doomed_bury(struct writeback *wb, struct inode *inode);
void doomed_spare(struct inode *inode);

/* Refuses the names of temporary files, and paths that are too long. Gives the path. */
int name_admit(const struct inode *folder, const char *name, char **path, struct error *err);
