/* One source as a tree of nodes: the origin's folders and files, archives opened as directories,
 * the cache beneath them, and the rules of freshness. Every call is safe from any thread, may
 * block, and gives up with -EINTR when the thread is cancelled. Messages name the path.
 *
 * A node is one version: when a file or an archive changes, looking it up gives a new id, and the
 * old one serves its own bytes or -ESTALE. A directory of the origin keeps its id. An id is valid
 * while it has references, which view_lookup() and view_list() give out. */
#pragma once

#include "base/bytes.h"
#include "base/context.h"
#include "base/tree.h"

struct view;
struct cache;

/* Always valid. Every other id is below 2^63, and is never 0. */
#define VIEW_ROOT UINT64_C(1)

#define TIME_FOREVER INT64_MAX

struct node {
    uint64_t id; /* in a listing, 0 if only the type is known */
    struct stat stat;
    int64_t name_ttl; /* how much longer its name surely leads to it */
    int64_t stat_ttl; /* how much longer `stat` holds */
    bool in_archive;  /* an archive shown as a directory, or something inside one */
    bool archive;     /* the former: going inside opens it */
    uint64_t order;   /* among the files of one archive, grows in stored order */
};

/* Told when something that the view gave out is no longer true. No lock is held, but a request
 * may be in progress on the calling thread. */
struct view_watcher {
    void (*name_changed)(void *arg, uint64_t parent, const char *name);
    void (*content_changed)(void *arg, uint64_t id); /* a listing, or forgotten data */
    void (*tidying)(void *arg); /* optional: now and then, for it to let go of what is idle */
    void *arg;
};

/* Opens the cache and the source. An archive as the source is opened now, so this may take long,
 * report progress and ask for a password. Borrows the context, which serves one view only. */
int view_open(struct context *context, const char *source, struct view **out, struct error *err);

/* The same for an origin of the caller's own, which it takes even on failure. */
int view_open_tree(struct context *context, struct tree *tree, struct view **out,
                   struct error *err);

/* Stops the context's pools, and waits 10 s at most for them. No call may be in progress. Returns
 * false if a worker is stuck in the origin: then neither view nor context may be freed. */
bool view_close(struct view *view);

struct context *view_context(struct view *view);
struct cache *view_cache(struct view *view);
const struct tree *view_tree(struct view *view);

/* Whether the source is a directory of the origin, rather than an archive or a lone file. */
bool view_is_folder(struct view *view);

/* For statfs(): what an archive holds, or else what is cached and how many names are known. */
void view_totals(struct view *view, uint64_t *bytes, uint64_t *files);

/* NULL stops the calls, and waits for those in progress. */
void view_watch(struct view *view, const struct view_watcher *watcher);

/* Gives one reference. On -ENOENT, out->name_ttl says how long that holds. */
int view_lookup(struct view *view, uint64_t parent, const char *name, struct node *out,
                struct error *err);

/* Whether this is an archive that nothing has gone inside yet. Does not block. */
bool view_is_unopened(struct view *view, uint64_t id);

/* view_lookup() along a path from the root. Symlinks are not followed. name_ttl is the shortest on
 * the way. */
int view_resolve(struct view *view, const char *path, struct node *out, struct error *err);

/* One more reference to a node that the caller holds. */
void view_retain(struct view *view, uint64_t id);
void view_release(struct view *view, uint64_t id, uint64_t references);

int view_stat(struct view *view, uint64_t id, struct node *out, struct error *err);

/* The st_ino of the directory that holds this one. */
uint64_t view_parent_ino(struct view *view, uint64_t id);

/* Gets one entry, and the cookie that continues after it. Returning true takes the entry, with a
 * reference if node->id is not 0. Returning false ends the listing before it. */
typedef bool view_entry_fn(void *arg, const char *name, const struct node *node, uint64_t cookie);

/* Lists in natural order, from the start with cookie 0. Cookies lie between 3 and 2^63. */
int view_list(struct view *view, uint64_t id, uint64_t cookie, view_entry_fn *each, void *arg,
              struct error *err);

/* Reads all of the range that the file has, and sets *length to how much that is. */
int view_read(struct view *view, uint64_t id, void *buffer, size_t *length, uint64_t offset,
              struct error *err);

/* Lends the start of that range: see source_borrow(). Release it before closing the view. */
int view_borrow(struct view *view, uint64_t id, size_t length, uint64_t offset, struct span *out,
                struct error *err);

/* A regular file as a source, for reads that skip the view's bookkeeping. If one fails, repeat it
 * with view_read(), which mends what it can. Release it before closing the view. */
int view_source(struct view *view, uint64_t id, struct source **out, struct error *err);

struct upcoming {
    uint64_t id, size;
};

/* Up to `count` files that a walk of the archive would read after this member, and how many there
 * are. A reference to any member of an archive keeps all of its ids valid. */
size_t view_upcoming(struct view *view, uint64_t id, struct upcoming *out, size_t count);

int view_readlink(struct view *view, uint64_t id, struct bytes *out, struct error *err);

int view_xattrs(struct view *view, uint64_t id,
                void (*each)(void *arg, const char *name, const void *value, size_t length),
                void *arg, struct error *err);

/* lseek()'s SEEK_DATA or SEEK_HOLE from *offset. */
int view_seek(struct view *view, uint64_t id, int whence, uint64_t *offset, struct error *err);

/* TEND_WARM or TEND_PIN for a range of a file, or for a directory's own listing or catalog. A pin
 * also keeps what leads to it, so that it can be read offline. */
int view_warm(struct view *view, uint64_t id, enum tending how, uint64_t length, uint64_t offset,
              struct error *err);

/* Drops what is cached of a node and of all below it, pins too, and tells the watcher. */
int view_forget(struct view *view, uint64_t id, struct error *err);

/* Drops the cached bytes of a file's version, and nothing else. */
void view_forget_bytes(struct view *view, uint64_t id);

/* Closes the origin's files at and below this path, which the caller is about to rename, replace
 * or remove. NFS and FUSE origins would keep an open one under a hidden name. */
void view_close_files(struct view *view, const char *path);

/* Stops trusting what the origin said about this path, what is below it and its folder's listing,
 * because the caller has just changed it there. Does not tell the watcher. */
void view_expire(struct view *view, const char *path);
