/* A folder view that takes writes. Files are changed in a local copy and written back later, each
 * in one step; everything else is done in the origin at once. docs/write-back.md has the rules.
 *
 * What lies in the origin's folders is an *inode*, whose id stays the same through writes, renames
 * and write-backs. Only a change by somebody else gives its name a new id. Archives and their
 * members keep the view's ids, and cannot be changed.
 *
 * Every call is safe from any thread and may block. As in a kernel's VFS, the caller does not run
 * two changes to one folder's names at once, nor two renames between folders. */
#pragma once

#include "view/view.h"

#include <sys/statvfs.h>

struct writeback;
struct handle; /* one open file */

/* Whether an id is an inode's, and not the view's. The root is one. */
static inline bool writeback_owns(uint64_t id)
{
    return id == VIEW_ROOT || id >> 63;
}

/* Call before the source is opened, which may ask for a password or scan for long. ERROR_USAGE if
 * it is no folder, or the settings rule out writing. */
int writeback_admit(const struct settings *settings, const char *source, struct error *err);

/* Refuses what is not a folder (ERROR_USAGE) and a second writer (ERROR_CACHE). Finishes what an
 * earlier mount left, as far as the origin allows; ERROR_SOURCE if that was a mounted filesystem,
 * and is missing. */
int writeback_open(struct view *view, struct writeback **out, struct error *err);

/* Writes back everything, open files too, and frees it all. No call may be in progress. What fails
 * is kept for the next mount. -EBUSY: a thread is stuck in the origin, so the view must stay. */
int writeback_close(struct writeback *wb, struct error *err);

/* For a read-only mount: logs a warning if its source has unwritten files. */
void writeback_warn_of_leftovers(struct view *view);

/* Writes back every closed file now. Gives up after --timeout without progress. */
int writeback_flush(struct writeback *wb, struct error *err);

uint64_t writeback_dirty_files(struct writeback *wb);
uint64_t writeback_dirty_bytes(struct writeback *wb);

/* The origin's. */
int writeback_statfs(struct writeback *wb, struct statvfs *out, struct error *err);

/* Stops trusting what is known of clean files, because the view was told to forget. */
void writeback_distrust(struct writeback *wb);

/* ---- Looking ---- */

/* As view_lookup(). The reference goes back to whoever owns out->id. */
int writeback_lookup(struct writeback *wb, uint64_t parent, const char *name, struct node *out,
                     struct error *err);

/* The same on behalf of a thread, which may be trying an open again: see writeback_note_open(). */
int writeback_lookup_for(struct writeback *wb, pid_t thread, uint64_t parent, const char *name,
                         struct node *out, struct error *err);
void writeback_release(struct writeback *wb, uint64_t id, uint64_t references);
int writeback_stat(struct writeback *wb, uint64_t id, struct node *out, struct error *err);
int writeback_readlink(struct writeback *wb, uint64_t id, struct bytes *out, struct error *err);

/* The view's node for the origin's version of an inode, with a reference. */
int writeback_resolve(struct writeback *wb, uint64_t id, struct node *out, struct error *err);

struct roster_entry {
    char *name;
    uint64_t ino;
    mode_t type;
    bool local; /* known from memory, not from the origin */
};

/* A folder's names at one moment: "." and "..", then the rest in natural order. */
struct roster {
    struct roster_entry *entries;
    size_t count, capacity;
};

/* Replaces what `out` holds, which starts as {0}. */
int writeback_list(struct writeback *wb, uint64_t id, struct roster *out, struct error *err);
void roster_free(struct roster *roster); /* leaves it zeroed */

/* ---- Names. Those with an `out` give one reference. ---- */

int writeback_create(struct writeback *wb, uint64_t parent, const char *name, mode_t mode,
                     struct node *out, struct handle **handle, struct error *err);
int writeback_mkdir(struct writeback *wb, uint64_t parent, const char *name, mode_t mode,
                    struct node *out, struct error *err);
int writeback_symlink(struct writeback *wb, uint64_t parent, const char *name, const char *link,
                      struct node *out, struct error *err);

/* unlink(), or rmdir() if it is a folder. */
int writeback_remove(struct writeback *wb, uint64_t parent, const char *name, struct error *err);

int writeback_rename(struct writeback *wb, uint64_t parent, const char *name, uint64_t new_parent,
                     const char *new_name, struct error *err);

/* ---- Attributes ---- */

struct attributes {
    bool set_mode, set_mtime;
    mode_t mode;
    struct timespec mtime;
};

int writeback_change(struct writeback *wb, uint64_t id, const struct attributes *change,
                     struct error *err);

/* Writes back the files in a folder, and syncs it in the origin. */
int writeback_sync_folder(struct writeback *wb, uint64_t id, struct error *err);

/* ---- Open files ---- */

/* Heeds the access mode and O_TRUNC. -ESTALE: look the name up again. */
int handle_open(struct writeback *wb, uint64_t id, int flags, struct handle **out,
                struct error *err);

/* Call with the result of handle_open(). After -ESTALE, the file that the thread looks up next can
 * be opened even if it is replaced or removed through the mount meanwhile. */
void writeback_note_open(struct writeback *wb, pid_t thread, int result);

/* For the caller's own use. */
void handle_set_opener(struct handle *handle, pid_t opener);
pid_t handle_opener(const struct handle *handle);

/* Whether it is the file's first since writeback_distrust(). */
bool handle_is_distrusted(const struct handle *handle);

/* As view_read(). */
int handle_read(struct handle *handle, void *buffer, size_t *length, uint64_t offset,
                struct error *err);

/* These wait for room while write-backs can make some, then fail with -ENOSPC. */
int handle_write(struct handle *handle, const void *buffer, size_t length, uint64_t offset,
                 struct error *err);
int handle_truncate(struct handle *handle, uint64_t size, struct error *err);

/* Returns once the origin has what was written so far. */
int handle_sync(struct handle *handle, struct error *err);

/* Whether it has changed the file since it was last synced or announced to be closing. */
bool handle_has_written(struct handle *handle);

/* Announces what may be the last close(). From now on the content outlasts a kill, unless this
 * handle writes again. */
int handle_closing(struct handle *handle, struct error *err);

/* Frees the handle even on failure. */
int handle_close(struct handle *handle, struct error *err);
