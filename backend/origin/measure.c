#include "origin/measure.h"

#include <inttypes.h>

/* One download from start to end. */
struct pass {
    struct version version;
    char *text, *key; /* of the version, once it has an id */
    struct bytes sums;
    uint64_t size;
    int64_t modified;
    bool unframed;
    bool cache_is_full;
};

static void pass_free(struct pass *pass)
{
    free(pass->text);
    free(pass->key);
    bytes_free(&pass->sums);
    *pass = (struct pass){0};
}

static bool same_sums(const struct bytes *sums, const struct bytes *known)
{
    return sums->length && sums->length <= known->length &&
           memcmp(sums->data, known->data, sums->length) == 0;
}

static int read_chunk(struct remote *remote, struct transfer *body, struct patience *patience,
                      struct chunk_data *chunk, struct error *err)
{
    chunk->buffer = chunk_buffer_get();
    if (!chunk->buffer)
        return fail_memory(err);
    for (size_t length = 1; length && chunk->length < CHUNK_SIZE; chunk->length += length) {
        length = CHUNK_SIZE - chunk->length;
        int result = transfer_read(body, chunk->buffer + chunk->length, &length, patience, err);
        if (result)
            return result;
        counters_add(&remote->client.context->counters, COUNT_ORIGIN_BYTES, length);
    }
    return 0;
}

static int keep_chunk(struct remote *remote, const struct measurement *job,
                      const struct bytes *earlier, struct pass *pass, struct chunk_data *chunk,
                      struct error *err)
{
    if (chunk->index == 0) {
        int result = sums_name(&pass->version, chunk->buffer, chunk->length, err);
        if (result)
            return result;
        pass->text = version_format(&pass->version);
        pass->key = pass->text ? tree_key(&remote->tree, job->path, pass->text) : NULL;
    } else if (chunk->length == 0) {
        return 0;
    }
    /* While it equals what we have, it is likely to be the same file, which is stored already. */
    bool seen = sums_match(earlier, chunk->index, chunk->buffer, chunk->length);
    sums_add(&pass->sums, chunk->buffer, chunk->length);
    if (!pass->key || pass->sums.failed)
        return fail_memory(err);
    pass->size += chunk->length;
    struct keeper *keeper = remote->client.context->keeper;
    if (keeper && chunk->length && !seen && !pass->cache_is_full)
        pass->cache_is_full =
            !keeper->offer(keeper, pass->key, sums_source_flags(&pass->version), chunk);
    return 0;
}

static int run_pass(struct remote *remote, const struct measurement *job,
                    const struct bytes *earlier, struct patience *patience, struct pass *pass,
                    struct error *err)
{
    AUTO_TRANSFER struct transfer *body = TAKE(*job->body);
    const struct request request = {
        .method = "GET", .url = job->url, .decode = !job->keep_encoding};
    int result = body ? 0 : client_send(&remote->client, &request, patience, &body, err);
    if (result)
        return result;
    const struct response *response = &body->response;
    if (response->status != 200)
        return client_refusal(&remote->client, body, err);
    version_init(&pass->version, 0, response->etag,
                 response->modified == job->settled ? job->settled : 0);
    pass->version.by_sums = true;
    pass->version.keep_encoding = job->keep_encoding;
    pass->modified = response->modified;
    pass->unframed = response->unframed;

    uint64_t limit = max_u64(MEASURE_MAX, response->length == SIZE_UNKNOWN ? 0 : response->length);
    for (uint64_t index = 0; !result && pass->size == index * CHUNK_SIZE; index++) {
        struct chunk_data chunk = {.index = index};
        result = read_chunk(remote, body, patience, &chunk, err);
        if (!result)
            result = keep_chunk(remote, job, earlier, pass, &chunk, err);
        chunk_data_clear(&chunk);
        if (!result && pass->size > limit)
            result = fail_as(err, ERROR_SOURCE, -EFBIG,
                             "the server gives no length for it, and has sent over %" PRIu64 " GiB",
                             MEASURE_MAX / GIB);
    }
    return result;
}

/* A body that ends with its connection may have been cut. Its size is believed when a listing,
 * an earlier answer or a second download agrees. */
static int run_until_sure(struct remote *remote, const struct measurement *job, struct pass *pass,
                          struct error *err)
{
    __attribute__((cleanup(pass_free))) struct pass doubted = {0};
    struct patience patience = client_patience(&remote->client);
    for (;;) {
        struct error cause;
        const struct bytes *earlier = doubted.key ? &doubted.sums : job->known_sums;
        if (run_pass(remote, job, earlier, &patience, pass, &cause) == 0) {
            if (doubted.key && doubted.size == pass->size && same_sums(&pass->sums, earlier)) {
                pass_free(pass);
                *pass = doubted;
                doubted = (struct pass){0};
                return 0;
            }
            if (!pass->unframed || (job->known && job->known->size == pass->size) ||
                (doubted.key && doubted.size == pass->size))
                return 0;
            pass_free(&doubted);
            doubted = *pass;
            *pass = (struct pass){0};
            fail_as(&cause, ERROR_SOURCE, TRY_AGAIN,
                    "the server gives no length for it, and sends a different amount each time");
        }
        pass_free(pass);
        int result = patience_retry(&patience, &cause, 0, err);
        if (result)
            return result;
    }
}

int measure(struct remote *remote, const struct measurement *job, struct item *out,
            struct error *err)
{
    __attribute__((cleanup(pass_free))) struct pass pass = {0};
    int result = run_until_sure(remote, job, &pass, err);
    if (result)
        return result;
    if (pass.sums.length == job->known_sums->length && same_sums(&pass.sums, job->known_sums))
        return TREE_UNCHANGED;
    result = sums_save(&remote->sums, remote->client.context->keeper, pass.key, &pass.version,
                       &pass.sums, err);
    if (result)
        return result;
    *out = (struct item){
        .version = TAKE(pass.text),
        .size = pass.size,
        .mtime.tv_sec = pass.modified ? pass.modified : clock_wall() / SECOND,
        .mode = REMOTE_FILE,
    };
    return 0;
}
