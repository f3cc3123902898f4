/* Open files by path. Each shard of threads keeps those that it opened in the last second, for as
 * long as the view vouches for their paths, so a hit by path takes no lock that the view or another
 * shard takes. Any thread. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "larder.h"
#include "view/view.h"

struct larder_file {
    struct view *view;
    uint64_t id; /* holds a reference */
    struct larder_stat stat;
    struct source *source; /* a short cut past the view's locks */

    struct table_link in_table; /* under its shard's lock */
    struct link in_order;       /* likewise */
    int64_t expires;            /* by clock_now() */
    uint64_t era;               /* in which its path was looked up */
    atomic_uint refs;
    char path[];
};

struct handles;

/* Becomes the view's watcher. NULL without memory. */
struct handles *handles_create(struct view *view);
void handles_destroy(struct handles *handles); /* accepts NULL */

/* A reference to the regular file at `path`. May block. */
int handles_open(struct handles *handles, const char *path, struct larder_file **out,
                 struct error *err);

/* Clears the caller's pointer; accepts NULL. */
void handle_unref(struct larder_file **file);

/* Makes every path be looked up again. */
void handles_expire(struct handles *handles);

struct larder_stat stat_of_node(const struct node *node);
