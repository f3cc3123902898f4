/* What HTTP and S3 trees share: files that are reached by URL. Any thread. */
#pragma once

#include "base/tree.h"
#include "origin/client.h"
#include "origin/sums.h"

#define REMOTE_FILE (S_IFREG | 0644)
#define REMOTE_FOLDER (S_IFDIR | 0755)

enum root_kind {
    ROOT_UNKNOWN,
    ROOT_FILE,
    ROOT_FOLDER,
};

struct remote {
    struct tree tree;
    struct client client;
    struct sums_store sums;

    /* The URL of a file. With `afresh`, it was not found there: ask where its folder is now. */
    int (*locate)(struct remote *remote, const char *path, bool afresh, char **url,
                  struct error *err);
    bool verbatim; /* bodies are the stored bytes, whatever encoding they are labelled with */

    /* What has been learnt of the server. */
    _Atomic enum root_kind root; /* other paths lie below a folder, and beside a file */
    atomic_bool refuses_head, serves_ranges;
    atomic_bool weak_tags_lie; /* a file changed, and its weak ETag did not */
};

/* For a zeroed struct; see client_init(). Destroy it even on failure. */
int remote_init(struct remote *remote, struct context *context, const struct tree_ops *ops,
                const char *cacert_variable, struct error *err);
void remote_destroy(struct remote *remote);

/* A one-way fingerprint of `secrets`, for tree->scope: "" if there are none. It is the same on
 * every machine, and slow to compute, so that guessing a password from it is slow. */
int remote_set_scope(struct remote *remote, const char *site, const struct bytes *secrets,
                     struct error *err);

/* Whether a name says that the file is in gzip format. */
bool name_is_gzip(const char *name);
