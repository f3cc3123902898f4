#include "base/slice.h"

#include <inttypes.h>

struct slice {
    struct source source;
    struct source *whole;
    uint64_t start;
};

static int slice_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                      struct error *err)
{
    struct slice *slice = (struct slice *)source;
    return source_read(slice->whole, buffer, length, slice->start + offset, err);
}

static int slice_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                        struct error *err)
{
    struct slice *slice = (struct slice *)source;
    return source_borrow(slice->whole, length, slice->start + offset, out, err);
}

static int slice_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                      struct error *err)
{
    struct slice *slice = (struct slice *)source;
    return source_tend(slice->whole, how, length, slice->start + offset, err);
}

static void slice_destroy(struct source *source)
{
    struct slice *slice = (struct slice *)source;
    source_unref(&slice->whole);
    free(slice);
}

int source_slice(struct source *whole, uint64_t length, uint64_t offset, struct source **out,
                 struct error *err)
{
    static const struct source_ops ops = {
        .read = slice_read, .borrow = slice_borrow, .tend = slice_tend, .destroy = slice_destroy};
    if (!range_fits(offset, length, whole->size))
        return fail_damaged(err, "cut off: the data ends at byte %" PRIu64, whole->size);
    AUTO_FREE struct slice *slice = malloc(sizeof *slice);
    char *key = slice ? source_derive_key(whole, "%" PRIu64 "+%" PRIu64, offset, length) : NULL;
    if (!key)
        return fail_memory(err);
    source_init(&slice->source, &ops, key, length, whole->flags & SOURCE_INHERITED);
    slice->whole = source_ref(whole);
    slice->start = offset;
    *out = &TAKE(slice)->source;
    return 0;
}

struct memory {
    struct source source;
    char *data;
};

static int memory_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    (void)err;
    memcpy(buffer, ((struct memory *)source)->data + offset, length);
    return 0;
}

static void memory_destroy(struct source *source)
{
    free(((struct memory *)source)->data);
    free(source);
}

int source_from_memory(const char *key, unsigned flags, void *data, size_t length,
                       struct source **out, struct error *err)
{
    static const struct source_ops ops = {.read = memory_read, .destroy = memory_destroy};
    AUTO_FREE struct memory *memory = malloc(sizeof *memory);
    char *own_key = memory ? strdup(key) : NULL;
    if (!own_key) {
        free(data);
        return fail_memory(err);
    }
    source_init(&memory->source, &ops, own_key, length, flags);
    memory->data = data;
    *out = &TAKE(memory)->source;
    return 0;
}
