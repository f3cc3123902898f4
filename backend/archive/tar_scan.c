/* Walks a tar's headers, and adds its members to the builder. */
#include "archive/tar.h"

#include "archive/names.h"
#include "archive/tar_header.h"
#include "archive/tar_pax.h"
#include "base/cancel.h"

#include <inttypes.h>
#include <sys/stat.h>

/* Besides 0 and errors. */
enum {
    CUT_OFF = 1,
    AT_END
};

struct walk {
    struct tape *tape;
    struct builder *builder;
    struct names *names; /* NULL: names keep their bytes */
    uint64_t offset;
    uint64_t member_count;
    bool tape_failed; /* so the failure is not a header's */

    struct tar_header header;
    uint64_t header_offset;

    /* What earlier headers said about the member to come. */
    bool announced;
    struct bytes long_path, long_link;
    struct pax pax, global;

    struct bytes path, link; /* of the member at hand; `path` is empty between members */
};

static int read_bytes(struct walk *walk, void *buffer, size_t length, struct error *err)
{
    for (size_t done = 0; done < length;) {
        const char *data;
        size_t available;
        int result = walk->tape->at(walk->tape, walk->offset, &data, &available, err);
        walk->tape_failed = result != 0;
        if (result || !available)
            return result ? result : CUT_OFF;
        size_t step = min_u64(available, length - done);
        memcpy((char *)buffer + done, data, step);
        walk->offset += step;
        done += step;
    }
    return 0;
}

static void pass_padding(struct walk *walk)
{
    walk->offset += -walk->offset % TAR_BLOCK;
}

static int pass_data(struct walk *walk, uint64_t length, struct error *err)
{
    if (length && !range_fits(walk->offset, length, min_u64(walk->tape->size, INT64_MAX)))
        return CUT_OFF;
    int result = 0;
    if (length && walk->tape->size == UINT64_MAX) {
        char last;
        walk->offset += length - 1;
        result = read_bytes(walk, &last, 1, err);
    } else {
        walk->offset += length;
    }
    pass_padding(walk);
    return result;
}

static int read_text(struct walk *walk, uint64_t length, struct bytes *out, struct error *err)
{
    if (length > PAX_SIZE_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG, "an extended header is past the limit of %d MiB",
                       (int)(PAX_SIZE_MAX / MIB));
    out->length = 0;
    char *text = bytes_extend(out, length);
    int result = text ? read_bytes(walk, text, length, err) : fail_memory(err);
    pass_padding(walk);
    return result;
}

static int read_pax(struct walk *walk, uint64_t length, struct pax *pax, struct error *err)
{
    pax_reset(pax);
    int result = read_text(walk, length, &pax->text, err);
    return result ? result : pax_parse(pax, err);
}

static int add_regions(struct pax *pax, const struct tar_region *regions, size_t count,
                       struct error *err)
{
    int result = 0;
    for (size_t i = 0; !result && i < count && regions[i].length[0]; i++) {
        int64_t offset, length;
        if (!tar_number(regions[i].offset, sizeof regions[i].offset, &offset) ||
            !tar_number(regions[i].length, sizeof regions[i].length, &length))
            return fail_damaged(err, "its sparse map is malformed");
        result = pax_add_extent(pax, (uint64_t)offset, (uint64_t)length, err);
    }
    return result;
}

static int read_gnu_map(struct walk *walk, struct error *err)
{
    const struct tar_header *header = &walk->header;
    struct pax *pax = &walk->pax;
    int64_t real_size;
    if (!tar_number(header->real_size, sizeof header->real_size, &real_size))
        return fail_damaged(err, "its size is invalid");
    pax->sparse = true;
    pax->real_size = (uint64_t)real_size;
    int result = add_regions(pax, header->regions, COUNT_OF(header->regions), err);
    struct tar_more_regions more = {.continued = header->continued};
    while (!result && more.continued) {
        result = cancelled() ? fail_cancelled(err) : read_bytes(walk, &more, sizeof more, err);
        if (!result)
            result = add_regions(pax, more.regions, COUNT_OF(more.regions), err);
    }
    return result;
}

static int read_line(struct walk *walk, uint64_t *number, struct error *err)
{
    char line[24] = "";
    for (size_t i = 0; i < sizeof line - 1 && (!i || line[i - 1] != '\n'); i++) {
        int result = read_bytes(walk, &line[i], 1, err);
        if (result)
            return result;
    }
    const char *at = line;
    if (!pax_number(&at, number) || *at != '\n')
        return fail_damaged(err, "its sparse map is malformed");
    return 0;
}

/* Takes the map's own length off *size. */
static int read_map_in_data(struct walk *walk, uint64_t *size, struct error *err)
{
    uint64_t first = walk->offset, count = 0;
    int result = read_line(walk, &count, err);
    for (; !result && count; count--) {
        uint64_t offset = 0, length = 0;
        result = read_line(walk, &offset, err);
        result = result ? result : read_line(walk, &length, err);
        result = result ? result : pax_add_extent(&walk->pax, offset, length, err);
    }
    pass_padding(walk);
    if (!result && walk->offset - first > *size)
        return fail_damaged(err, "its sparse map is malformed");
    *size -= walk->offset - first;
    return result;
}

static int read_map(struct walk *walk, uint64_t *size, struct new_member *member, struct error *err)
{
    struct pax *pax = &walk->pax;
    int result = 0;
    if (walk->header.type == 'S')
        result = read_gnu_map(walk, err);
    else if (pax->map_in_data)
        result = read_map_in_data(walk, size, err);
    member->size = pax->sparse ? pax->real_size : *size;
    if (result || (!pax->sparse && !pax->map_in_data && !pax->extents.length))
        return result;
    member->sparse = true;
    member->extents = (const struct extent *)(void *)pax->extents.data;
    member->extent_count = pax->extents.length / sizeof(struct extent);
    uint64_t left = *size;
    bool fits = pax->sparse;
    for (size_t i = 0; fits && i < member->extent_count; i++)
        fits = !__builtin_sub_overflow(left, member->extents[i].length, &left);
    return fits && !left ? 0 : fail_damaged(err, "its sparse map does not match its data");
}

static void add_field(struct bytes *out, const char *field, size_t size)
{
    bytes_add(out, field, strnlen(field, size));
}

static int decode_name(struct walk *walk, struct bytes *name, struct error *err)
{
    if (name->failed)
        return fail_memory(err);
    if (!walk->names)
        return 0;
    AUTO_FREE char *raw = strdup(name->data);
    return raw ? names_decode(walk->names, raw, strlen(raw), name, err) : fail_memory(err);
}

static int find_names(struct walk *walk, struct error *err)
{
    const struct tar_header *header = &walk->header;
    const struct pax *pax = &walk->pax;
    const char *path = pax->sparse_path ? pax->sparse_path : pax->path;
    if (path || walk->long_path.length) {
        bytes_add_text(&walk->path, path ? path : walk->long_path.data);
    } else {
        if (memcmp(header->magic, "ustar", sizeof header->magic) == 0 && header->prefix[0]) {
            add_field(&walk->path, header->prefix, sizeof header->prefix);
            bytes_add_text(&walk->path, "/");
        }
        add_field(&walk->path, header->name, sizeof header->name);
    }
    walk->link.length = 0;
    if (pax->link || walk->long_link.length)
        bytes_add_text(&walk->link, pax->link ? pax->link : walk->long_link.data);
    else
        add_field(&walk->link, header->link, sizeof header->link);
    int result = decode_name(walk, &walk->path, err);
    return result ? result : decode_name(walk, &walk->link, err);
}

/* POSIX has unknown types read as regular files. */
static uint32_t file_type(const struct walk *walk)
{
    switch (walk->header.type) {
    case '2':
        return S_IFLNK;
    case '3':
        return S_IFCHR;
    case '4':
        return S_IFBLK;
    case '5':
    case 'D':
        return S_IFDIR;
    case '6':
        return S_IFIFO;
    default:
        return walk->path.length && walk->path.data[walk->path.length - 1] == '/' ? S_IFDIR
                                                                                  : S_IFREG;
    }
}

static struct new_member describe(const struct walk *walk)
{
    const struct tar_header *header = &walk->header;
    const struct pax *timed = walk->pax.has_mtime ? &walk->pax : &walk->global;
    int64_t mode = 0644, seconds = 0;
    tar_number(header->mode, sizeof header->mode, &mode);
    tar_number(header->mtime, sizeof header->mtime, &seconds);
    return (struct new_member){
        .path = walk->path.data,
        .mode = file_type(walk) | (uint32_t)(mode & ALLPERMS),
        .mtime = timed->has_mtime ? timed->mtime : (struct timespec){.tv_sec = seconds},
        .link = header->type == '2' ? walk->link.data : NULL,
        .hard_link = header->type == '1' ? walk->link.data : NULL,
        .xattrs = (const struct xattr *)(void *)walk->pax.xattrs.data,
        .xattr_count = walk->pax.xattrs.length / sizeof(struct xattr),
    };
}

static void finish_member(struct walk *walk)
{
    pax_reset(&walk->pax);
    walk->path.length = walk->long_path.length = walk->long_link.length = 0;
    walk->announced = false;
}

static int read_member(struct walk *walk, uint64_t size, struct error *err)
{
    int result = find_names(walk, err);
    if (result)
        return result;
    struct new_member member = describe(walk);
    char type = walk->header.type;
    /* Links and the like have no data, whatever their header says; only pax can give them any. */
    if (type >= '1' && type <= '6')
        size = 0;
    if (walk->pax.has_size && (type < '2' || type > '6'))
        size = walk->pax.size;
    result = read_map(walk, &size, &member, err);
    member.offset = walk->offset;
    result = result ? result : pass_data(walk, size, err);
    if (result)
        return result;
    if (type == 'M')
        builder_warn(walk->builder, "%s is left out: it begins in another volume", member.path);
    else if (type != 'V' && type != 'N')
        result = builder_add(walk->builder, &member, err);
    walk->member_count++;
    finish_member(walk);
    return result;
}

static int read_entry(struct walk *walk, struct error *err)
{
    int64_t size;
    if (!tar_number(walk->header.size, sizeof walk->header.size, &size) || size < 0)
        return fail_damaged(err, "its size is invalid");
    bool was_announced = walk->announced;
    walk->announced = true;
    switch (walk->header.type) {
    case 'L':
        return read_text(walk, (uint64_t)size, &walk->long_path, err);
    case 'K':
        return read_text(walk, (uint64_t)size, &walk->long_link, err);
    case 'x':
    case 'X':
        return read_pax(walk, (uint64_t)size, &walk->pax, err);
    case 'g':
        walk->announced = was_announced;
        return read_pax(walk, (uint64_t)size, &walk->global, err);
    case 'A': /* Solaris's access list for the next member */
        return pass_data(walk, (uint64_t)size, err);
    default:
        return read_member(walk, (uint64_t)size, err);
    }
}

/* Two blank blocks end a tar. Another may follow, or else bytes that are none of its business. */
static int find_header(struct walk *walk, struct error *err)
{
    for (uint64_t blanks = 0;; blanks++) {
        if (blanks % 1024 == 0 && cancelled())
            return fail_cancelled(err);
        walk->header_offset = walk->offset;
        int result = read_bytes(walk, &walk->header, TAR_BLOCK, err);
        if (result < 0 || (!result && tar_header_is_valid(&walk->header)))
            return result;
        if (result && blanks && !walk->announced)
            return AT_END;
        if (result && (walk->announced || walk->offset != walk->header_offset))
            return CUT_OFF;
        if (result) {
            if (walk->tape->size != UINT64_MAX)
                builder_warn(walk->builder, "it has no end marker, so it may be cut off");
            return AT_END;
        }
        if (!walk->announced && tar_block_is_blank(&walk->header))
            continue;
        if (blanks < 2)
            return fail_damaged(err, "its checksum does not match");
        builder_warn(walk->builder,
                     "what follows its end marker, from byte %" PRIu64 ", is no tar and is ignored",
                     walk->header_offset);
        return AT_END;
    }
}

static int report_cut(struct walk *walk, struct error *err)
{
    const char *where = walk->path.length ? walk->path.data : "a header";
    if (!walk->member_count)
        return fail_damaged(err, "it is cut off in %s, before any member is whole", where);
    builder_warn(walk->builder, "it is cut off in %s: only the members before that are shown",
                 where);
    return 0;
}

static int walk_all(struct walk *walk, struct error *err)
{
    int result = 0;
    while (!result) {
        result = find_header(walk, err);
        if (!result)
            result = read_entry(walk, err);
    }
    if (result == CUT_OFF)
        return report_cut(walk, err);
    if (result == -EIO && !walk->tape_failed)
        error_prefix(err, "damaged tar header at byte %" PRIu64, walk->header_offset);
    return result == AT_END ? 0 : result;
}

int tar_scan(struct tape *tape, const struct input *input, struct builder *builder,
             struct error *err)
{
    struct walk walk = {.tape = tape, .builder = builder};
    const char *encoding = input->context->settings.encoding;
    int result = encoding ? names_open(encoding, NULL, &walk.names, err) : 0;
    if (!result)
        result = walk_all(&walk, err);
    names_close(walk.names);
    pax_free(&walk.pax);
    pax_free(&walk.global);
    bytes_free(&walk.long_path);
    bytes_free(&walk.long_link);
    bytes_free(&walk.path);
    bytes_free(&walk.link);
    return result;
}
