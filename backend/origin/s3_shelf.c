/* s3://bucket/prefix as the cold tier. A PUT is seen whole or not at all. */
#include "origin/bucket.h"
#include "origin/origin.h"

struct s3_shelf {
    struct shelf shelf;
    struct bucket *bucket;
};

#define RECEIPT_MAX (64 * KIB)

static int exchange(struct shelf *shelf, const char *name, struct request request, size_t limit,
                    struct reply *reply, struct error *err)
{
    struct bucket *bucket = CONTAINER_OF(shelf, struct s3_shelf, shelf)->bucket;
    AUTO_FREE char *url = bucket_url(bucket, name);
    if (!url)
        return fail_memory(err);
    request.url = url;
    return client_fetch(&bucket->remote.client, &request, limit, NULL, reply, err);
}

static int shelf_get(struct shelf *shelf, const char *name, size_t limit, struct bytes *out,
                     struct error *err)
{
    AUTO_REPLY struct reply reply = {0};
    int result = exchange(shelf, name, (struct request){.method = "GET"}, limit, &reply, err);
    if (result)
        return result;
    bytes_add(out, reply.body.data, reply.body.length);
    return out->failed ? fail_memory(err) : 0;
}

static int shelf_put(struct shelf *shelf, const char *name, const struct iovec *parts, size_t count,
                     struct error *err)
{
    static const struct iovec nothing;
    const struct request request = {
        .method = "PUT", .body = count ? parts : &nothing, .body_count = count};
    AUTO_REPLY struct reply reply = {0};
    return exchange(shelf, name, request, RECEIPT_MAX, &reply, err);
}

static int shelf_remove(struct shelf *shelf, const char *name, struct error *err)
{
    AUTO_REPLY struct reply reply = {0};
    const struct request request = {.method = "DELETE"};
    int result = exchange(shelf, name, request, RECEIPT_MAX, &reply, err);
    return result == -ENOENT ? 0 : result;
}

static void shelf_destroy(struct shelf *shelf)
{
    struct s3_shelf *self = CONTAINER_OF(shelf, struct s3_shelf, shelf);
    bucket_close(self->bucket);
    free(self);
}

int s3_shelf_open(struct context *context, const char *url, struct shelf **out, struct error *err)
{
    AUTO_FREE struct s3_shelf *self = malloc(sizeof *self);
    if (!self)
        return fail_memory(err);
    int result = bucket_open(context, url, NULL, &self->bucket, err);
    if (result)
        return result;
    self->bucket->remote.client.is_origin = false;
    self->shelf = (struct shelf){shelf_get, shelf_put, shelf_remove, shelf_destroy};
    *out = &TAKE(self)->shelf;
    return 0;
}
