/* The files and folders that the kernel knows, or that hold unwritten data. Each has one name at
 * most. A regular file goes round:
 *
 *     CLEAN --write--> CHANGED --close or fsync--> OWED (it has a job) --write-back--> CLEAN
 *                         ^--------write----------'     the job keeps the closed edition
 *
 * Whoever needs paths to stay as they are *enters* a folder, which keeps it and those above from
 * being renamed. Whoever changes an inode *claims* it, having entered its folder. */
#pragma once

#include "writeback/state.h"

struct inode {
    uint64_t id, refs;
    struct inode *parent; /* referenced; NULL for the root, and once it has lost its name */
    char *name;
    char *former_name; /* before it was last renamed in the origin, or NULL */
    struct inode *next_by_id, *next_by_name;
    struct link children, sibling, dirty;

    struct stat stat;   /* as shown */
    struct stamp stamp; /* what the origin has under its name */
    int64_t fresh_until;
    uint64_t backing; /* the view's node, referenced, or 0 */
    bool backed;      /* `backing` has the content */
    unsigned distrusts;
    bool claimed;
    bool writable; /* the origin has not objected: see lookup_writable() */
    bool unlinked; /* it lost its name through the mount, not to a change in the origin */

    /* Folders */
    unsigned visitors;
    bool moving;
    bool ghost; /* the origin may lack it */
    bool written_in;
    unsigned misses; /* see census.h */

    /* Files */
    struct blob *blob; /* the content, where it is held locally */
    int kept;          /* or else the origin's file, after it lost its name; or -1 */
    struct job *job;
    bool changed; /* since the latest edition */
    bool own_mode;
    int64_t due; /* of those changes */
    unsigned handles, writers;
    unsigned authors; /* handles that have changed it in this round, and are not closing */
    uint64_t round;   /* editions made so far, plus one */
};

int inodes_init(struct writeback *wb, struct error *err);
void inodes_free(struct writeback *wb); /* once there are no jobs and no other threads */

uint64_t name_hash(const struct inode *parent, const char *name);

/* The id that a new inode of that name would get: the same in each mount, unless it is taken. */
uint64_t inode_next_id(const struct writeback *wb, const struct inode *parent, const char *name);

/* With one reference. NULL without memory. */
struct inode *inode_create(struct writeback *wb, struct inode *parent, const char *name,
                           mode_t mode);
struct inode *inode_ref(struct inode *inode);
void inode_unref(struct writeback *wb, struct inode *inode, uint64_t count); /* accepts NULL */
void inode_dispose(struct writeback *wb, struct inode *inode);               /* without the lock */

/* Neither gives a reference. */
struct inode *inode_by_id(const struct writeback *wb, uint64_t id);
struct inode *inode_by_name(const struct writeback *wb, const struct inode *parent,
                            const char *name);

void inode_detach(struct writeback *wb, struct inode *inode);
void inode_move(struct writeback *wb, struct inode *inode, struct inode *parent,
                char *name); /* takes `name` */

/* Of the inode, or of `name` in it unless that is NULL. -ESTALE or -ENOENT if it has none. */
int inode_path(const struct inode *inode, const char *name, char **out, struct error *err);
bool inode_is_below(const struct inode *inode, const struct inode *folder);

/* Whether what is in memory counts, whatever the origin says. */
bool inode_is_local(const struct inode *inode);
bool inode_holds_local(const struct inode *folder);

/* Call after changing `job`, `changed` or `handles`: keeps the list of dirty inodes, and drops a
 * copy that is no longer needed. It may drop the last reference. */
void inode_review(struct writeback *wb, struct inode *inode);

/* Sets the ctime, and with `modified` the mtime, to now. */
void inode_touch(struct inode *inode, bool modified);
void inode_describe(const struct inode *inode, struct node *out);

/* Enters one folder, or two at once; either may be NULL. Pauses. */
int folders_enter(struct writeback *wb, struct inode *first, struct inode *second,
                  struct error *err);
void folder_leave(struct writeback *wb, struct inode *folder); /* accepts NULL */

struct claim {
    struct writeback *wb;
    struct inode *inode, *folder;
};

#define AUTO_CLAIM __attribute__((cleanup(claim_drop)))

/* Enters the inode's folder and claims it. Pauses. */
int claim_take(struct writeback *wb, struct inode *inode, struct claim *out, struct error *err);

/* The same for one who has entered already. */
int claim_take_inside(struct writeback *wb, struct inode *inode, struct claim *out,
                      struct error *err);
void claim_drop(struct claim *claim); /* accepts {0} */
