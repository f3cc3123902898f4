/* Keeps the inodes in step with what the view says of the origin, and the view with what we do to
 * the origin. Everything here pauses. */
#pragma once

#include "writeback/job.h"

/* The folder with that id, entered. */
int lookup_enter(struct writeback *wb, uint64_t id, struct inode **out, struct error *err);

/* Gives a reference to what has the name in an entered folder. -EROFS if that is an archive. */
int lookup_child(struct writeback *wb, struct inode *folder, const char *name, struct inode **out,
                 struct error *err);

/* The mount shows everything as its user's, so the kernel lets through changes that could never be
 * written back. This asks the origin, until it has once not refused. The caller keeps the inode's
 * path from changing. Accepts NULL. */
int lookup_writable(struct writeback *wb, struct inode *inode, struct error *err);

/* Finds the view's node for a claimed file's content, and sets `backed` if it has one. */
int lookup_backing(struct writeback *wb, struct inode *inode, struct error *err);

/* Call before the origin's version loses its name. The view closes it, or some origins would keep
 * it under a hidden name, and forgets its bytes: where times are coarse, its successor may look the
 * same. */
void lookup_unback(struct writeback *wb, struct inode *inode);

/* Call after changing `path`, which is `name` in `folder`, in the origin. */
void lookup_changed(struct writeback *wb, struct inode *folder, const char *name, const char *path);

/* The same after a write-back. It also asks the view anew, so that the next caller need not. */
void lookup_landed(struct job *job);

/* Takes its name from an inode that turned out to be outdated. */
void lookup_outdated(struct writeback *wb, struct inode *inode, const char *path);
