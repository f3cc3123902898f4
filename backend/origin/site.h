/* Where the paths of an HTTP tree lie, and what its folders hold. Any thread. */
#pragma once

#include "origin/page.h"
#include "origin/remote.h"

#define MOVES_MAX 256

enum dialect {
    DIALECT_UNKNOWN,
    DIALECT_PAGES, /* folders are listed by GET */
    DIALECT_DAV,   /* by PROPFIND */
};

struct site {
    struct remote remote;
    char *url; /* of the root, with its query, which goes with every path below it too */

    /* What has been learnt of the server. */
    _Atomic enum dialect dialect;
    atomic_bool adds_slashes; /* it redirects a folder's name to its URL */

    pthread_mutex_t lock;
    struct move {
        char *path, *url;
    } moves[MOVES_MAX]; /* under lock; folders that redirect elsewhere */
    size_t next_move;   /* under lock; the oldest is replaced */
};

/* The URL of a path, below the root or, if that is a file, beside it. NULL without memory. */
char *site_url(struct site *site, const char *path, bool as_folder);

/* Whether the folder's URL answers HEAD. Learns where it has moved. */
int site_touch(struct site *site, const char *path, struct error *err);

/* Lists a folder by GET or PROPFIND. Returns an enum page_kind, or with *unchanged set
 * PAGE_LISTING and no entries. `etag` may be NULL. The caller frees `out` either way. */
int site_list(struct site *site, const char *path, const char *etag, bool *unchanged,
              struct listing *out, struct error *err);

/* Whether PROPFIND calls it a collection: 1, 0, or the failure to get any answer. */
int site_is_collection(struct site *site, const char *path, struct error *err);

/* Whether a response of this type could be a listing. */
bool site_may_be_page(const struct response *response);
