#include "support/decoding.h"

#include "base/slice.h"
#include "cache/cache.h"

#include <inttypes.h>
#include <xxhash.h>

static int wrap(struct keeper *keeper, struct source *costly, struct source **out,
                struct error *err)
{
    struct keeper *real = ((struct decoding *)keeper)->real;
    return real->wrap(real, costly, out, err);
}

static bool offer(struct keeper *keeper, const char *key, unsigned flags, struct chunk_data *data)
{
    struct decoding *decoding = (struct decoding *)keeper;
    if (!decoding->refuses_offers)
        return decoding->real->offer(decoding->real, key, flags, data);
    chunk_data_clear(data);
    return false;
}

static bool load(struct keeper *keeper, const char *key, unsigned flags, struct source **out)
{
    struct decoding *decoding = (struct decoding *)keeper;
    decoding->record_calls++;
    return !decoding->loses_records && decoding->real->load(decoding->real, key, flags, out);
}

static int save(struct keeper *keeper, const char *key, unsigned flags, const struct iovec *parts,
                size_t count, struct source **out, struct error *err)
{
    struct decoding *decoding = (struct decoding *)keeper;
    decoding->record_calls++;
    decoding->last_record_flags = flags;
    decoding->last_record_size = parts[0].iov_len;
    if (decoding->spoil)
        decoding->spoil((struct blob){parts[0].iov_base, parts[0].iov_len});
    return decoding->real->save(decoding->real, key, flags, parts, count, out, err);
}

static void drop(struct keeper *keeper, const char *key)
{
    struct keeper *real = ((struct decoding *)keeper)->real;
    real->drop(real, key);
}

static void settle(struct context *context)
{
    int64_t deadline = clock_now() + PATIENCE;
    if (!pool_drain(context->decoders, deadline) || !pool_drain(context->fetchers, deadline) ||
        !pool_drain(context->decoders, deadline))
        scratch_complain("the pools did not come to rest");
}

static void stop(void *arg)
{
    struct decoding *decoding = arg;
    settle(decoding->context);
    decoding->context->keeper = decoding->real;
    cache_close(decoding->cache);
    context_destroy(decoding->context);
}

struct decoding *decoding_start(uint64_t cache_size)
{
    struct decoding *decoding = scratch_alloc(sizeof *decoding);
    struct context *context = decoding->context = context_create();
    assert_non_null(context);
    context->settings.memory = true;
    context->settings.cache_size = cache_size;
    struct error err;
    assert_ok(cache_open(context, NULL, &decoding->cache, &err), &err);
    decoding->real = context->keeper;
    decoding->keeper =
        (struct keeper){.wrap = wrap, .offer = offer, .load = load, .save = save, .drop = drop};
    context->keeper = &decoding->keeper;
    defer(stop, decoding);
    return decoding;
}

uint64_t decoding_cost(struct decoding *decoding)
{
    settle(decoding->context);
    uint64_t total = counters_get(&decoding->context->counters, COUNT_DECODED_BYTES);
    uint64_t cost = total - decoding->counted;
    decoding->counted = total;
    return cost;
}

struct blob blob_of_text(size_t length, uint64_t seed)
{
    return (struct blob){(uint8_t *)random_text(length, seed), length};
}

struct blob blob_join(struct blob first, struct blob second)
{
    uint8_t *data = scratch_alloc(first.length + second.length);
    memcpy(mempcpy(data, first.data, first.length), second.data, second.length);
    return (struct blob){data, first.length + second.length};
}

struct blob blob_through(const char *command, struct blob plain)
{
    write_file("plain", plain.data, plain.length);
    shell("(%s) <plain >packed", command);
    struct blob packed;
    packed.data = read_file("packed", &packed.length);
    return packed;
}

static void release(void *arg)
{
    struct source *source = arg;
    source_unref(&source);
}

struct source *blob_source(struct blob blob)
{
    void *copy = malloc(blob.length + 1);
    assert_non_null(copy);
    memcpy(copy, blob.data, blob.length);
    const char *key = str("/blob\n%" PRIx64, (uint64_t)XXH3_64bits(blob.data, blob.length));
    struct source *source = NULL;
    struct error err;
    assert_ok(source_from_memory(key, 0, copy, blob.length, &source, &err), &err);
    defer(release, source);
    return source;
}

struct scanned decoding_scan(struct decoding *decoding, enum codec codec, struct blob packed,
                             size_t limit)
{
    struct scanned seen = {.plain.data = scratch_alloc(limit)};
    struct stream_spec spec = {.codec = codec, .packed = blob_source(packed)};
    struct scan *scan = NULL;
    assert_ok(all_codecs.scan(decoding->context, &spec, &scan, &seen.error), &seen.error);
    size_t length = 0;
    for (;;) {
        const char *data;
        seen.result = scan->next(scan, &data, &length, &seen.error);
        if (seen.result || !length || length > limit - seen.plain.length)
            break;
        memcpy(seen.plain.data + seen.plain.length, data, length);
        seen.plain.length += length;
    }
    seen.cut_off = scan->cut_off;
    seen.stray_tail = scan->stray_tail;
    scan->close(scan);
    if (!seen.result && length)
        fail_msg("the stream is longer than %zu bytes", limit);
    return seen;
}

struct source *decoding_open(struct decoding *decoding, struct stream_spec spec, struct blob packed)
{
    spec.packed = blob_source(packed);
    struct source *source = NULL;
    struct error err;
    assert_ok(all_codecs.stream(decoding->context, &spec, &source, &err), &err);
    return source;
}

void assert_source_holds(struct source *source, struct blob plain, size_t length, uint64_t offset)
{
    AUTO_FREE char *buffer = malloc(length + 1);
    assert_non_null(buffer);
    struct error err;
    assert_ok(source_read(source, buffer, length, offset, &err), &err);
    if (memcmp(buffer, plain.data + offset, length) != 0)
        fail_msg("the %zu bytes at %" PRIu64 " differ", length, offset);
}
