/* Opens the input as a zip and reads its members; then again, with the cached catalog patched. */
#include "archive/archive.h"
#include "archive/zip.h"
#include "base/slice.h"
#include "cache/cache.h"
#include "catalog_patch.h"
#include "codec/codec.h"

#define MEMBERS_READ 20
#define SIZE_READ (3 * MIB)

static void read_members(struct archive *archive)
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

static void open_twice(struct context *context, struct source *file, const uint8_t *patch,
                       size_t patch_length)
{
    struct archive_spec spec = {
        .context = context, .codecs = &all_codecs, .file = file, .name = "a.zip"};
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

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const uint8_t *patch;
    size_t patch_length = split_patch(data, &size, &patch);
    if (!zip_format.sniff(data, size) && (size < 2 || memcmp(data, "MZ", 2) != 0))
        return -1; /* other formats have targets of their own */
    struct context *context = context_create();
    context->settings.memory = true;
    struct cache *cache;
    AUTO_SOURCE struct source *file = NULL;
    void *copy = malloc(size);
    if (!copy || source_from_memory("a.zip", 0, memcpy(copy, data, size), size, &file, NULL) ||
        context_add_password(context, "sesame", NULL) || cache_open(context, NULL, &cache, NULL))
        abort();
    open_twice(context, file, patch, patch_length);
    pool_drain(context->decoders, INT64_MAX);
    pool_drain(context->fetchers, INT64_MAX);
    cache_close(cache);
    context_destroy(context);
    return 0;
}
