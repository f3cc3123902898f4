#include "archive/sparse.h"

#include "archive/catalog_layout.h"

struct sparse {
    struct source source;
    struct source *stored;
    struct catalog *catalog; /* NULL if there are no holes */
    struct member member;
};

/* The stretch from some offset on that is all data or all hole. */
struct run {
    bool hole;
    uint64_t length;
    uint64_t stored_at; /* of the first data at or after the offset */
};

static int find_run(struct sparse *sparse, uint64_t offset, struct run *run, struct error *err)
{
    struct stored_extent extent = {.length = sparse->source.size};
    if (sparse->catalog) {
        int result = catalog_extent(sparse->catalog, &sparse->member, offset, &extent, err);
        if (result)
            return result;
    }
    if (offset < extent.offset)
        *run = (struct run){true, extent.offset - offset, extent.stored_at};
    else
        *run = (struct run){false, extent.offset + extent.length - offset,
                            extent.stored_at + offset - extent.offset};
    return 0;
}

static int sparse_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    struct sparse *sparse = (struct sparse *)source;
    for (size_t done = 0; done < length;) {
        struct run run;
        int result = find_run(sparse, offset + done, &run, err);
        if (result)
            return result;
        size_t step = min_u64(run.length, length - done);
        if (run.hole)
            memset((char *)buffer + done, 0, step);
        else
            result = source_read(sparse->stored, (char *)buffer + done, step, run.stored_at, err);
        if (result)
            return result;
        done += step;
    }
    return 0;
}

static int sparse_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                         struct error *err)
{
    static char zeros[CHUNK_SIZE]; /* not const, so that it takes no room in the program */
    struct sparse *sparse = (struct sparse *)source;
    struct run run;
    int result = find_run(sparse, offset, &run, err);
    if (result)
        return result;
    length = min_u64(length, run.length);
    if (!run.hole)
        return source_borrow(sparse->stored, length, run.stored_at, out, err);
    *out = (struct span){.data = zeros, .length = min_u64(length, sizeof zeros)};
    return 0;
}

static int sparse_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                       struct error *err)
{
    struct sparse *sparse = (struct sparse *)source;
    struct run first, end;
    int result = find_run(sparse, offset, &first, err);
    result = result ? result : find_run(sparse, offset + length, &end, err);
    if (result || !sparse->stored)
        return result;
    return source_tend(sparse->stored, how, end.stored_at - first.stored_at, first.stored_at, err);
}

static void sparse_destroy(struct source *source)
{
    struct sparse *sparse = (struct sparse *)source;
    source_unref(&sparse->stored);
    catalog_unref(&sparse->catalog);
    free(sparse);
}

int sparse_open(struct catalog *catalog, const struct member *member, struct source *stored,
                char *key, struct source **out, struct error *err)
{
    static const struct source_ops ops = {.read = sparse_read,
                                          .borrow = sparse_borrow,
                                          .tend = sparse_tend,
                                          .destroy = sparse_destroy};
    struct sparse *sparse = key ? malloc(sizeof *sparse) : NULL;
    if (!sparse) {
        free(key);
        return fail_memory(err);
    }
    unsigned flags = catalog_record(catalog)->flags | (stored ? stored->flags : 0);
    source_init(&sparse->source, &ops, key, member->size, flags & SOURCE_INHERITED);
    sparse->stored = stored ? source_ref(stored) : NULL;
    sparse->catalog = member->stored < member->size ? catalog_ref(catalog) : NULL;
    sparse->member = *member;
    *out = &sparse->source;
    return 0;
}
