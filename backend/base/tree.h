/* A tree is an origin as the view sees it: a folder, a web listing, a bucket, or a caller's own.
 * It answers each question by asking the origin; remembering answers is the view's job.
 *
 * Paths are decoded names joined by slashes, and "" is the root. If the root is a file, any other
 * path names a file beside it, such as the next volume. Every call may block, for about
 * --timeout at most, and is safe from any thread. Only -ENOENT means "absent". */
#pragma once

#include "base/source.h"

#include <sys/stat.h>

#define SIZE_UNKNOWN UINT64_MAX

/* The most entries that one listing may have. */
#define LISTING_MAX 2000000

/* Strings come from malloc(). */
struct item {
    char *name;    /* in listings only */
    char *version; /* one line that changes whenever the content does; NULL if not known */
    char *link;    /* a symlink's target */
    uint64_t size; /* exact, or in a listing SIZE_UNKNOWN: then only the type is known */
    struct timespec mtime;
    struct timespec ctime; /* 0 if the origin has no such thing */
    uint32_t mode;         /* type and permissions */
    uint32_t nlink;        /* 0 if not known */
    uint64_t file_id;      /* shared by hard links; 0 if the origin has no such thing */
};

/* Direct children, in any order. Invalid and repeated names are dropped by the view. */
struct listing {
    struct item *items;
    size_t count, capacity;
    char *version; /* for the next request; may be NULL */
};

/* The origin confirmed the version that the caller knows, and `out` is untouched. */
#define TREE_UNCHANGED 1

/* A failure of the whole origin, which no other path would escape. */
#define TREE_UNREACHABLE (-EHOSTUNREACH)

struct tree;

struct tree_ops {
    /* Gives a file its exact size and a version. `known` is an earlier answer or listing entry
     * for the path, or NULL. */
    int (*stat)(struct tree *tree, const char *path, const struct item *known, struct item *out,
                struct error *err);
    int (*list)(struct tree *tree, const char *path, const char *known_version, struct listing *out,
                struct error *err);
    /* The bytes of that version, with tree_key() as key: direct or costly. Does no I/O. Reading
     * fails with -ESTALE once the origin has another version, or none. */
    int (*open)(struct tree *tree, const char *path, const struct item *item, struct source **out,
                struct error *err);
    /* After every source is gone. */
    void (*destroy)(struct tree *tree);
};

struct tree {
    const struct tree_ops *ops;
    char *location; /* of the root: absolute, with no secrets, and no slash at its end */
    char *scope;    /* stands for the credentials, which it does not reveal; "" if none */
    char *name;     /* what the root is called, should it be a file */
    bool remote;    /* answers are slow, so they are kept in the cache */
    bool nearby;    /* remote only by choice: the local defaults of freshness apply */
};

/* Frees the strings and the implementation. Accepts NULL. */
void tree_close(struct tree *tree);

/* The first line of every key that belongs to `path`; NULL without memory. */
char *tree_location(const struct tree *tree, const char *path);

/* The key for one version of a file, or with a fixed word as `version` for a record about it. */
char *tree_key(const struct tree *tree, const char *path, const char *version);

#define AUTO_ITEM __attribute__((cleanup(item_free), unused))

void item_free(struct item *item); /* leaves it zeroed */
int item_copy(struct item *to, const struct item *from, struct error *err);

/* Takes the item's strings, even on failure. Refuses more than LISTING_MAX entries. */
int listing_add(struct listing *listing, struct item *item, struct error *err);
void listing_free(struct listing *listing); /* leaves it zeroed */
