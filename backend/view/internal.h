/* What the files of view/ share. Nothing outside includes it. */
#pragma once

#include "archive/archive.h"
#include "view/fresh.h"
#include "view/slot.h"
#include "view/view.h"

struct view {
    struct context *context;
    struct cache *cache;
    struct tree *tree;
    struct fresh *fresh;
    struct neighbours *neighbours;

    struct slot *root;
    bool root_is_archive;
    atomic_uint expiries; /* an answer that one of these overtook is not trusted for long */

    pthread_rwlock_t watcher_lock;
    struct view_watcher watcher; /* under watcher_lock */

    pthread_t janitor;
    bool has_janitor;

    /* Under the slots' lock. */
    struct slot *root_archive; /* the version that the root shows */
    pthread_cond_t opened;     /* a slot has stopped opening */
    struct link contents;      /* longest unused first */
    size_t content_count;
    pthread_cond_t wake_janitor;
    bool closing;

    struct slots slots;
};

static inline void view_lock(struct view *view)
{
    pthread_mutex_lock(&view->slots.lock);
}

static inline void view_unlock(struct view *view)
{
    pthread_mutex_unlock(&view->slots.lock);
}

/* A reference to a slot that ends with its scope. */
struct held {
    struct view *view;
    struct slot *slot;
};

#define AUTO_HELD __attribute__((cleanup(held_release)))

static inline void held_release(struct held *held)
{
    if (held->slot)
        slot_unref(&held->view->slots, TAKE(held->slot), 1);
}

/* changes.c: telling the watcher */

void view_tell_name(struct view *view, uint64_t parent, const char *name);
void view_tell_content(struct view *view, uint64_t id);
void view_tell_tidying(struct view *view);
void view_tell_slot(struct view *view, const struct slot *slot); /* its name, in the origin */
void view_origin_changed(void *arg, enum question question, const char *path);

/* Makes the next lookup ask. */
void slot_expire(struct view *view, struct slot *slot);

/* A read found that the slot's version is gone from the origin. */
void view_found_stale(struct view *view, struct slot *slot);

/* origin_node.c: the origin's folders and files */

/* Sets the owner, permissions and sizes that every node shows. */
void node_fill(struct view *view, struct node *node, uint32_t mode, uint64_t size, uint64_t stored,
               struct timespec mtime);

/* Describes a slot itself. Does not block, and gives no reference. */
void slot_describe(struct view *view, struct slot *slot, struct node *out);

/* The current slot of a name in a folder, or of the holder's file, with a reference. */
int origin_child(struct view *view, struct slot *parent, const char *name, enum need need,
                 struct slot **out, int64_t *ttl, struct error *err);

int origin_lookup(struct view *view, struct slot *parent, const char *name, struct node *out,
                  struct error *err);
int origin_stat(struct view *view, struct slot *slot, struct node *out, struct error *err);
int origin_list(struct view *view, struct slot *slot, uint64_t cookie, view_entry_fn *each,
                void *arg, struct error *err);

/* Whether a regular file of this name, in this slot, shows as a directory. */
bool opens_as_directory(struct view *view, const struct slot *parent, const char *name);

/* member_node.c: what is inside archives */

/* A member of an open archive. */
struct place {
    struct view *view;
    struct slot *slot;
    struct archive *archive;
    struct catalog *catalog;
    struct member member;
};

typedef int place_fn(struct place *place, void *arg, struct error *err);

/* Opens the archive and calls `act` on a member: again, if the catalog had to be made anew. */
int member_visit(struct view *view, struct slot *slot, uint32_t index, place_fn *act, void *arg,
                 struct error *err);

/* The member's path, after the archive's own; NULL on failure. */
char *member_path(const struct place *place, const struct member *member);

int member_lookup(struct view *view, struct slot *slot, uint32_t index, const char *name,
                  struct node *out, struct error *err);
int member_stat(struct view *view, struct slot *slot, uint32_t index, struct node *out,
                struct error *err);
int member_list(struct view *view, struct slot *slot, uint32_t index, uint64_t cookie,
                view_entry_fn *each, void *arg, struct error *err);

/* root.c */

/* Finds out what the source is, and opens it if it is an archive. */
int root_open(struct view *view, bool is_url, struct error *err);

/* The slot that an id stands for, with a reference, and the member's index in it. */
struct held view_locate(struct view *view, uint64_t id, uint32_t *index);

/* Moves the root on to a new version of its archive, if there is one that opens. */
void root_refresh(struct view *view);

/* data.c */

int data_tend(struct view *view, uint64_t id, enum tending how, uint64_t length, uint64_t offset,
              struct error *err);

/* node.c */

/* What a call does with its result: names the path in a failure, and follows up on -ESTALE. */
int view_conclude(struct view *view, struct slot *slot, uint32_t index, int result,
                  struct error *err);
