/* s3://bucket/prefix: the URLs of its keys, and a client that signs requests for them. Any thread.
 */
#pragma once

#include "origin/remote.h"
#include "origin/s3_account.h"

#define REGION_MAX 64

struct bucket {
    struct remote remote;
    struct s3_account account;
    char *name;
    char *prefix;   /* with no slash at either end */
    char *endpoint; /* a normal URL with no slash at its end; NULL for AWS */

    pthread_mutex_t lock;
    char region[REGION_MAX]; /* under lock; the server may correct it */
};

/* Sends no request, and names no tree. `ops` may be NULL. */
int bucket_open(struct context *context, const char *url, const struct tree_ops *ops,
                struct bucket **out, struct error *err);
void bucket_close(struct bucket *bucket);

/* The URL of the key that `path` has below the prefix, or beside it; with NULL, of the bucket. NULL
 * without memory. */
char *bucket_url(struct bucket *bucket, const char *path);
