/* For targets that open their input as an archive and read its members; then again, with the
 * cached catalog patched. */
#pragma once

#include "archive/archive.h"
#include "base/slice.h"
#include "cache/cache.h"
#include "catalog_patch.h"
#include "codec/codec.h"

#define MEMBERS_READ 20
#define SIZE_READ (3 * MIB)

static inline void read_members(struct archive *archive)
{
    static char bytes[SIZE_READ];
    struct catalog *catalog = archive_catalog(archive);
    for (uint32_t i = 0; i < min_u64(catalog_count(catalog), MEMBERS_READ); i++) {
        struct member member;
        struct error err;
        AUTO_SOURCE struct source *source = NULL;
        if (catalog_get(catalog, i, &member, &err) ||
            archive_member(archive, &member, &source, &err))
            continue;
        source_read(source, bytes, min_u64(source->size, SIZE_READ), 0, &err);
        source_tend(source, TEND_FORGET, SIZE_READ, 0, &err);
    }
}

static inline void open_twice(struct context *context, struct source *file, const uint8_t *patch,
                              size_t patch_length)
{
    struct archive_spec spec = {
        .context = context, .codecs = &all_codecs, .file = file, .name = file->key};
    struct archive *archive;
    struct error err;
    if (archive_open(&spec, &archive, &err))
        return;
    read_members(archive);
    struct source *record = catalog_record(archive_catalog(archive));
    AUTO_FREE uint8_t *copy = patched_copy(record, patch, patch_length);
    context->keeper->save(context->keeper, record->key, record->flags,
                          &(struct iovec){copy, record->size}, 1, NULL, &err);
    archive_close(archive);
    if (patch_length && !archive_open(&spec, &archive, &err)) {
        read_members(archive);
        archive_close(archive);
    }
}

/* `mend` may be NULL. It puts checksums right, so that mutations get past them. */
static inline void try_archive(const char *name, const uint8_t *data, size_t size,
                               void (*mend)(uint8_t *data, size_t size))
{
    const uint8_t *patch;
    size_t patch_length = split_patch(data, &size, &patch);
    uint8_t *copy = malloc(size + 1);
    if (!copy)
        abort();
    memcpy(copy, data, size);
    if (mend)
        mend(copy, size);
    setenv("PATH", "", 1); /* no other program is to get these bytes */
    struct context *context = context_create();
    context->settings.memory = true;
    struct cache *cache;
    AUTO_SOURCE struct source *file = NULL;
    if (source_from_memory(name, 0, copy, size, &file, NULL) ||
        context_add_password(context, "sesame", NULL) || cache_open(context, NULL, &cache, NULL))
        abort();
    open_twice(context, file, patch, patch_length);
    pool_drain(context->decoders, INT64_MAX);
    pool_drain(context->fetchers, INT64_MAX);
    cache_close(cache);
    context_destroy(context);
}
