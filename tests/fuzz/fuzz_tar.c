/* The tar parser. Whatever it accepts has to make a catalog whose members lie inside the file. */
#include "archive/catalog_layout.h"
#include "archive/tar.h"
#include "archive/tar_header.h"
#include "base/slice.h"

#include <stdio.h>
#include <sys/stat.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Otherwise hardly any changed header would get past its checksum. */
static void mend_checksums(uint8_t *data, size_t size)
{
    for (size_t at = 0; at + TAR_BLOCK <= size; at += TAR_BLOCK) {
        struct tar_header *header = (struct tar_header *)(data + at);
        if (header->magic[0] != 'u')
            continue;
        memset(header->checksum, ' ', sizeof header->checksum);
        unsigned sum = 0;
        for (size_t i = 0; i < TAR_BLOCK; i++)
            sum += data[at + i];
        snprintf(header->checksum, sizeof header->checksum, "%06o", sum);
    }
}

static void check_members(struct source *record, size_t size)
{
    struct catalog *catalog = NULL;
    if (catalog_open(record, NULL, &catalog, NULL))
        abort();
    for (uint32_t i = 0; i < catalog_count(catalog); i++) {
        struct member member;
        if (catalog_get(catalog, i, &member, NULL) ||
            (S_ISREG(member.mode) && member.stored &&
             !range_fits(member.offset, member.stored, size)))
            abort();
    }
    catalog_unref(&catalog);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct context context;
    uint8_t *copy = malloc(size + 1);
    memcpy(copy, data, size);
    mend_checksums(copy, size);
    AUTO_SOURCE struct source *file = NULL;
    AUTO_SOURCE struct source *record = NULL;
    struct error err;
    if (source_from_memory("fuzz", 0, copy, size, &file, &err))
        abort();
    struct input input = {.context = &context, .file = file};
    struct builder *builder = builder_create(input.mtime);
    if (tar_format.search(&input, &err) >= 0 && !tar_format.scan(&input, builder, &err) &&
        !builder_finish(builder, tar_format.name, NULL, "catalog", 0, &record, &err))
        check_members(record, size);
    builder_destroy(builder);
    return 0;
}
