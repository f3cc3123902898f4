#include "base/source.h"

#include "base/text.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

void source_init(struct source *source, const struct source_ops *ops, char *key, uint64_t size,
                 unsigned flags)
{
    source->ops = ops;
    atomic_init(&source->refs, 1);
    source->flags = flags;
    source->size = size;
    source->key = key;
}

struct source *source_ref(struct source *source)
{
    atomic_fetch_add_explicit(&source->refs, 1, memory_order_relaxed);
    return source;
}

void source_unref(struct source **source)
{
    struct source *held = TAKE(*source);
    if (!held || --held->refs)
        return;
    char *key = held->key;
    held->ops->destroy(held);
    free(key);
}

char *source_derive_key(const struct source *source, const char *format, ...)
{
    char layer[256];
    va_list args;
    va_start(args, format);
    int length = vsnprintf(layer, sizeof layer, format, args);
    va_end(args);
    return length < (int)sizeof layer ? text_format("%s\n%s", source->key, layer) : NULL;
}

static int check_range(const struct source *source, size_t length, uint64_t offset,
                       struct error *err)
{
    if (range_fits(offset, length, source->size))
        return 0;
    return fail_damaged(err,
                        "cut off: %zu bytes are needed at %" PRIu64 ", but it ends at %" PRIu64,
                        length, offset, source->size);
}

int source_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                struct error *err)
{
    int result = check_range(source, length, offset, err);
    return result || !length ? result : source->ops->read(source, buffer, length, offset, err);
}

int source_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                  struct error *err)
{
    int result = check_range(source, length, offset, err);
    if (result)
        return result;
    if (source->ops->borrow)
        return source->ops->borrow(source, length, offset, out, err);
    length = min_u64(length, CHUNK_SIZE);
    char *copy = malloc(length);
    if (!copy)
        return fail_memory(err);
    result = source->ops->read(source, copy, length, offset, err);
    if (result)
        free(copy);
    else
        *out = (struct span){copy, length, free, copy};
    return result;
}

void span_release(struct span *span)
{
    if (span->release)
        span->release(span->holder);
    *span = (struct span){0};
}

int source_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                struct error *err)
{
    if (!source->ops->tend || offset >= source->size || !length)
        return 0;
    return source->ops->tend(source, how, min_u64(length, source->size - offset), offset, err);
}

int source_open_fd(struct source *source, struct error *err)
{
    if (!source->ops->open_fd)
        return fail_as(err, ERROR_OTHER, -ENOTSUP, "not a local file");
    return source->ops->open_fd(source, err);
}
