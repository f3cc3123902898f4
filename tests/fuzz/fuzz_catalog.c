/* Each line is a member: a letter for its kind, a path, and after ">" another. The catalog made of
 * them must be consistent, and once it is patched, reading it must still be safe. */
#include "archive/catalog_layout.h"
#include "archive/sparse.h"
#include "base/slice.h"
#include "base/text.h"
#include "catalog_patch.h"

#include <sys/stat.h>

#define FILE_SIZE 256

static void add_line(struct builder *builder, char *line)
{
    char *other = line + 1;
    struct new_member member = {.path = strsep(&other, ">"), .size = FILE_SIZE};
    other = other ? other : "";
    struct xattr xattr = {other, other, strlen(other)};
    struct extent extents[8];
    member.mode = line[0] == 'd' ? S_IFDIR : line[0] == 'l' ? S_IFLNK : S_IFREG;
    member.link = other;
    member.hard_link = line[0] == 'h' ? other : NULL;
    member.copy_of = line[0] == 'c' ? other : NULL;
    member.xattrs = &xattr;
    member.xattr_count = other[0] != '\0';
    member.sparse = line[0] == 's';
    member.extents = extents;
    for (const char *at = other; at[0] && at[1] && member.extent_count < COUNT_OF(extents); at += 2)
        extents[member.extent_count++] = (struct extent){(uint8_t)at[0], at[1] & 15};
    builder_add(builder, &member, NULL);
}

static void touch_xattr(void *arg, const char *name, const void *value, size_t length)
{
    *(uint64_t *)arg += strlen(name) + XXH3_64bits(value, length);
}

static int read_file(struct catalog *catalog, const struct member *member)
{
    char bytes[FILE_SIZE];
    AUTO_SOURCE struct source *stored = NULL;
    AUTO_SOURCE struct source *file = NULL;
    uint64_t offset = 0;
    catalog_seek(catalog, member, SEEK_DATA, &offset, NULL);
    catalog_seek(catalog, member, SEEK_HOLE, &offset, NULL);
    return source_from_memory("", 0, calloc(1, FILE_SIZE), FILE_SIZE, &stored, NULL) ||
           sparse_open(catalog, member, stored, strdup(""), &file, NULL) ||
           source_read(file, bytes, min_u64(member->size, FILE_SIZE), 0, NULL);
}

static bool is_consistent(struct catalog *catalog, uint32_t index)
{
    struct member member, parent, other;
    AUTO_BYTES struct bytes target = {0};
    uint64_t sum = 0;
    if (catalog_get(catalog, index, &member, NULL) ||
        catalog_get(catalog, member.parent, &parent, NULL) ||
        catalog_xattrs(catalog, &member, touch_xattr, &sum, NULL) ||
        (S_ISLNK(member.mode) && catalog_link(catalog, &member, &target, NULL)) ||
        (S_ISREG(member.mode) && read_file(catalog, &member)))
        return false;
    if (index == CATALOG_ROOT)
        return true;
    if (index != parent.first_child && (catalog_get(catalog, index - 1, &other, NULL) ||
                                        natural_compare(other.name, member.name) >= 0))
        return false;
    return !catalog_find(catalog, &parent, member.name, &other, NULL) && other.index == index &&
           !catalog_get(catalog, member.inode, &other, NULL) && other.nlink == member.nlink;
}

static bool all_is_consistent(struct source *record)
{
    struct catalog *catalog = NULL;
    bool consistent = catalog_open(record, NULL, &catalog, NULL) == 0;
    for (uint32_t i = 0; catalog && i < catalog_count(catalog); i++)
        consistent &= is_consistent(catalog, i);
    catalog_unref(&catalog);
    return consistent;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const uint8_t *patch;
    size_t patch_length = split_patch(data, &size, &patch);
    AUTO_FREE char *text = strndup((const char *)data, size);
    struct builder *builder = builder_create((struct timespec){0});
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));)
        if (line[0])
            add_line(builder, line);
    AUTO_SOURCE struct source *record = NULL;
    AUTO_SOURCE struct source *patched = NULL;
    if (builder_finish(builder, "fuzz", NULL, "", 0, &record, NULL) || !all_is_consistent(record))
        abort();
    builder_destroy(builder);
    uint8_t *copy = patched_copy(record, patch, patch_length);
    if (!source_from_memory("", 0, copy, record->size, &patched, NULL))
        all_is_consistent(patched);
    return 0;
}
