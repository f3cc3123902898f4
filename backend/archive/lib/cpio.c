/* cpio: binary, odc, newc and crc, and several end to end, as in an initramfs. A member's offset is
 * where its data starts. */
#include "archive/lib/entries.h"
#include "archive/lib/formats.h"

#include <sys/stat.h>

#define MAGIC_SIZE 6
#define BINARY_MAGIC 070707
#define BINARY_HEADER_SIZE 26
#define BINARY_NAME_SIZE_AT 20

/* One name of a file that has several. Any of them may come with the data. */
struct alias {
    struct new_member member;
    char *path, *first; /* its own name, and that which the file had first */
};

struct cpio_scan {
    struct entries entries;
    struct bytes aliases;
};

static int keep_alias(struct cpio_scan *scan, const struct new_member *member, struct error *err)
{
    AUTO_FREE char *path = strdup(member->path);
    AUTO_FREE char *first = strdup(member->hard_link ? member->hard_link : member->path);
    void *room = path && first ? bytes_extend(&scan->aliases, sizeof(struct alias)) : NULL;
    if (!room)
        return fail_memory(err);
    struct alias alias = {*member, TAKE(path), TAKE(first)};
    alias.member.path = alias.path;
    alias.member.link = alias.member.hard_link = NULL;
    memcpy(room, &alias, sizeof alias);
    return 0;
}

static int take(struct entries *entries, struct libreader *reader, struct new_member *member,
                struct error *err)
{
    int result = libreader_skip(reader, err);
    if (result)
        return result;
    if (libreader_has_warned(reader))
        builder_warn(entries->builder, "what comes before %s is damaged", member->path);
    if (S_ISREG(member->mode) && libreader_link_count(reader) > 1)
        return keep_alias((struct cpio_scan *)entries, member, err);
    if (S_ISDIR(member->mode))
        member->hard_link = NULL;
    return builder_add(entries->builder, member, err);
}

/* By file, with a name that has the data first. */
static int compare_aliases(const void *left, const void *right)
{
    const struct alias *a = left, *b = right;
    int order = strcmp(a->first, b->first);
    if (order || !a->member.size != !b->member.size)
        return order ? order : a->member.size ? -1 : 1;
    return a->member.offset > b->member.offset ? -1 : a->member.offset < b->member.offset;
}

static int add_aliases(struct cpio_scan *scan, struct error *err)
{
    struct alias *aliases = (void *)scan->aliases.data;
    size_t count = scan->aliases.length / sizeof *aliases;
    if (count)
        qsort(aliases, count, sizeof *aliases, compare_aliases);
    int result = 0;
    for (size_t i = 0, holder = 0; !result && i < count; i++) {
        if (strcmp(aliases[i].first, aliases[holder].first) != 0)
            holder = i;
        if (i != holder)
            aliases[i].member.hard_link = aliases[holder].path;
        /* If the archive broke off, an empty one may be waiting for its data. */
        if (aliases[holder].member.size || !scan->entries.broken)
            result = builder_add(scan->entries.builder, &aliases[i].member, err);
    }
    return result;
}

static void free_aliases(struct bytes *list)
{
    struct alias *aliases = (void *)list->data;
    for (size_t i = 0; i < list->length / sizeof *aliases; i++) {
        free(aliases[i].path);
        free(aliases[i].first);
    }
    bytes_free(list);
}

/* Moves *offset past the archive that starts there. */
static int scan_one(struct cpio_scan *scan, struct tape *tape, uint64_t *offset, struct error *err)
{
    AUTO_LIBREADER struct libreader *reader = NULL;
    int result = libreader_open_tape(LIB_CPIO, tape, *offset, &reader, err);
    if (result)
        return result;
    result = entries_walk(&scan->entries, reader, err);
    result = result ? result : add_aliases(scan, err);
    free_aliases(&scan->aliases);
    *offset = libreader_position(reader);
    return result;
}

/* Moves *offset past zeros. 1 if another archive starts there, else 0 or an error. */
static int find_next(struct tape *tape, uint64_t *offset, struct builder *builder,
                     struct error *err)
{
    for (;;) {
        const char *data;
        size_t length, zeros = 0;
        int result = tape->at(tape, *offset, &data, &length, err);
        if (result || !length)
            return result;
        while (zeros < length && !data[zeros])
            zeros++;
        *offset += zeros;
        if (zeros == length)
            continue;
        if (memcmp(data + zeros, "0707", min_u64(length - zeros, 4)) == 0)
            return 1;
        builder_warn(builder, "other bytes follow its end, and are ignored");
        return 0;
    }
}

int cpio_scan(struct tape *tape, const struct input *input, struct builder *builder,
              struct error *err)
{
    struct cpio_scan scan = {.entries = {.input = input, .builder = builder, .take = take}};
    uint64_t offset = 0;
    for (;;) {
        int result = scan_one(&scan, tape, &offset, err);
        if (!result && !scan.entries.broken)
            result = find_next(tape, &offset, builder, err);
        if (result <= 0)
            return result;
    }
}

static int scan(const struct input *input, struct builder *builder, struct error *err)
{
    return tar_scan_file(cpio_scan, input, builder, err);
}

/* Two bytes of magic are too few, so the first name has to end where the header says. */
static bool is_binary(const unsigned char *head, size_t length)
{
    if (length < BINARY_HEADER_SIZE)
        return false;
    uint16_t magic = load_le16(head), size = load_le16(head + BINARY_NAME_SIZE_AT);
    if (magic != BINARY_MAGIC) {
        magic = __builtin_bswap16(magic);
        size = __builtin_bswap16(size);
    }
    return magic == BINARY_MAGIC && size > 1 && size <= length - BINARY_HEADER_SIZE &&
           strnlen((const char *)head + BINARY_HEADER_SIZE, size) + 1 == size;
}

/* Text may start with these digits too, so those of the next fields are looked at as well. */
static bool is_ascii(const unsigned char *head, size_t length)
{
    static const char *const magics[] = {"070701", "070702", "070707"};
    char start[8 * MAGIC_SIZE + 1] = "";
    memcpy(start, head, min_u64(length, sizeof start - 1));
    for (size_t i = 0; i < COUNT_OF(magics); i++)
        if (starts_with_magic(head, length, magics[i]))
            return strspn(start, "0123456789abcdefABCDEF") == sizeof start - 1;
    return false;
}

static bool sniff(const unsigned char *head, size_t length)
{
    return is_ascii(head, length) || is_binary(head, length);
}

const struct format cpio_format = {.name = "cpio", .sniff = sniff, .scan = scan, .open = tar_open};
