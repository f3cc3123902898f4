#include "archive/iso/iso.h"

#include "archive/iso/descriptors.h"
#include "archive/iso/zisofs.h"
#include "archive/names.h"
#include "archive/unpack/layout.h"
#include "archive/unpack/reader.h"
#include "base/cancel.h"

#include <search.h>
#include <sys/stat.h>

/* A directory that is being gone through. */
struct level {
    uint64_t start, position, end;
    size_t path_length;
};

/* The first name of a file that has several. */
struct linked {
    uint64_t offset;
    char path[];
};

struct iso_scan {
    struct layout layout;
    struct iso_volume volume;
    struct names *names; /* with --encoding */
    struct level levels[CATALOG_DEPTH_MAX + 1];
    size_t depth;
    uint64_t allowance; /* bytes of directories: in a sound image none is visited twice */
    uint64_t sector_at;
    uint8_t sector[ISO_SECTOR];
    struct bytes path, name, target, decoded;
    struct bytes stretches; /* of the file in hand */
    void *linked;           /* a tsearch() tree */
    size_t added;
    struct error trouble; /* the first */
};

/* Damage costs only what it touches. */
static int put_up_with(struct iso_scan *scan, const struct error *cause, struct error *err)
{
    if (cause->kind != ERROR_DAMAGED)
        return error_copy(err, cause);
    if (!scan->trouble.code)
        scan->trouble = *cause;
    return 0;
}

static int enter(struct iso_scan *scan, uint64_t offset, struct error *err)
{
    for (size_t i = 0; i < scan->depth; i++)
        if (scan->levels[i].start == offset)
            return fail_damaged(err, "a directory contains itself");
    if (scan->depth == COUNT_OF(scan->levels))
        return fail_damaged(err, "its directories nest too deeply");
    uint8_t dot[UINT8_MAX];
    uint64_t length;
    int result = iso_read_dot(scan->volume.file, offset, dot, &length, err);
    if (result)
        return result;
    if (max_u64(length, UINT8_MAX) > scan->allowance)
        return fail_damaged(err, "its directories overlap, or it is cut off");
    scan->allowance -= max_u64(length, UINT8_MAX);
    scan->levels[scan->depth++] =
        (struct level){offset, offset, offset + length, scan->path.length};
    return 0;
}

/* 1 with a record, 0 at the directory's end, or an error. No record spans two sectors. */
static int next_record(struct iso_scan *scan, struct level *level, struct fields *out,
                       struct error *err)
{
    while (level->position < level->end) {
        uint64_t within = level->position % ISO_SECTOR, at = level->position - within;
        if (at != scan->sector_at) {
            int result = source_read(scan->volume.file, scan->sector, ISO_SECTOR, at, err);
            scan->sector_at = result ? UINT64_MAX : at;
            if (result)
                return result;
        }
        size_t size = scan->sector[within];
        level->position += size ? size : ISO_SECTOR - within;
        if (size && (size < ISO_RECORD_MIN || size > ISO_SECTOR - within))
            return fail_damaged(err, "a directory is damaged");
        *out = fields_of(scan->sector + within, size);
        if (size)
            return 1;
    }
    return 0;
}

static int compare_linked(const void *left, const void *right)
{
    const struct linked *a = left, *b = right;
    return a->offset < b->offset ? -1 : a->offset > b->offset;
}

/* Names with one extent are hard links. */
static int join_links(struct iso_scan *scan, uint64_t offset, struct new_member *member,
                      struct error *err)
{
    size_t size = strlen(member->path) + 1;
    struct linked *own = malloc(sizeof *own + size);
    if (!own)
        return fail_memory(err);
    own->offset = offset;
    memcpy(own->path, member->path, size);
    struct linked **first = tsearch(own, &scan->linked, compare_linked);
    if (first && *first == own)
        return 0;
    free(own);
    member->hard_link = first ? (*first)->path : NULL;
    return first ? 0 : fail_memory(err);
}

static int add_data(struct iso_scan *scan, const struct iso_record *record,
                    struct new_member *member, struct error *err)
{
    const struct stretch *stretches = (const void *)scan->stretches.data;
    size_t count = scan->stretches.length / sizeof *stretches;
    if (record->interleaved)
        return fail_damaged(err, "%s is interleaved, which is not supported", member->path);
    for (size_t i = 0; i < count; i++)
        if (!range_fits(stretches[i].offset, stretches[i].length, scan->volume.file->size))
            return fail_damaged(err, "it is cut off");
    int result = count && record->nlink > 1 ? join_links(scan, stretches->offset, member, err) : 0;
    if (result || !count || member->hard_link)
        return result ? result : layout_bare(&scan->layout, member, err);
    if (!record->zisofs)
        return layout_in_place(&scan->layout, member, stretches, count, NULL, err);
    AUTO_BYTES struct bytes note = {0};
    for (size_t i = 0; i < count; i++)
        stretch_put(&note, &stretches[i]);
    layout_group(&scan->layout, record->zisofs_size);
    struct piece piece = {.size = record->zisofs_size, .note = layout_note(&scan->layout, &note)};
    return layout_piece(&scan->layout, &piece, member, err);
}

static int decode(struct iso_scan *scan, struct bytes *text, struct error *err)
{
    if (!scan->names || !text->length)
        return 0;
    int result = names_decode(scan->names, text->data, text->length, &scan->decoded, err);
    struct bytes raw = *text;
    *text = scan->decoded;
    scan->decoded = raw;
    return result;
}

/* Where Rock Ridge keeps deep directories. It shows only if something else is in it. */
static bool is_store(const struct iso_scan *scan)
{
    const char *name = scan->name.data + (scan->name.data[0] == '.');
    return scan->volume.rock_ridge && scan->depth == 1 && strcasecmp(name, "rr_moved") == 0;
}

static int add_member(struct iso_scan *scan, const struct iso_record *record, struct error *err)
{
    int result = decode(scan, &scan->name, err);
    result = result ? result : decode(scan, &scan->target, err);
    scan->path.length = scan->levels[scan->depth - 1].path_length;
    bytes_printf(&scan->path, "%s%s", scan->path.length ? "/" : "", scan->name.data);
    if (result || scan->path.failed)
        return result ? result : fail_memory(err);
    struct new_member member = {
        .path = scan->path.data,
        .mode = record->mode,
        .mtime = record->mtime,
        .link = scan->target.length ? scan->target.data : NULL,
    };
    if (S_ISREG(member.mode) || !(member.mode & S_IFMT))
        result = add_data(scan, record, &member, err);
    else if (!S_ISDIR(member.mode) || !is_store(scan))
        result = layout_bare(&scan->layout, &member, err);
    scan->added += !result;
    return result || !S_ISDIR(member.mode) ? result : enter(scan, record->offset, err);
}

static int take_record(struct iso_scan *scan, struct fields bytes, struct error *err)
{
    struct iso_record record = {.name = &scan->name, .target = &scan->target};
    int result = iso_record_parse(&scan->volume, bytes, &record, err);
    if (result || record.is_dot || record.hidden)
        return result;
    if (record.length)
        bytes_add(&scan->stretches, &(struct stretch){0, record.offset, record.length},
                  sizeof(struct stretch));
    if (record.more_extents)
        return 0;
    result = scan->stretches.failed ? fail_memory(err) : add_member(scan, &record, err);
    scan->stretches.length = 0;
    return result;
}

static int walk(struct iso_scan *scan, struct error *err)
{
    while (scan->depth) {
        if (cancelled())
            return fail_cancelled(err);
        struct fields bytes = {0};
        struct error cause;
        int result = next_record(scan, &scan->levels[scan->depth - 1], &bytes, &cause);
        bool in_file = scan->stretches.length;
        if (result > 0) {
            result = take_record(scan, bytes, &cause);
            /* What follows a bad record could be the rest of a file that has lost a part. */
            in_file = result && in_file && scan->stretches.length;
            scan->depth -= in_file;
        } else {
            scan->depth--;
        }
        if (in_file)
            scan->stretches.length = 0;
        result = result ? put_up_with(scan, &cause, err) : 0;
        if (result)
            return result;
    }
    return 0;
}

static int scan_tree(struct iso_scan *scan, struct error *err)
{
    const struct input *input = scan->layout.input;
    const char *encoding = input->context->settings.encoding;
    uint64_t root = 0;
    int result = encoding ? names_open(encoding, NULL, &scan->names, err) : 0;
    if (!result)
        result = iso_choose_tree(input->file, scan->layout.builder, &scan->volume, &root, err);
    result = result ? result : enter(scan, root, err);
    result = result ? result : walk(scan, err);
    if (result || (scan->trouble.code && !scan->added))
        return result ? result : error_copy(err, &scan->trouble);
    if (scan->trouble.code)
        builder_warn(scan->layout.builder, "%s; only what is whole is shown", scan->trouble.text);
    return layout_finish(&scan->layout, err);
}

static int iso_scan(const struct input *input, struct builder *builder, struct error *err)
{
    AUTO_FREE struct iso_scan *scan = calloc(1, sizeof *scan);
    if (!scan)
        return fail_memory(err);
    scan->layout = layout_start(input, builder, zisofs_engine);
    scan->allowance = input->file->size;
    scan->sector_at = UINT64_MAX;
    int result = scan_tree(scan, err);
    layout_free(&scan->layout);
    names_close(scan->names);
    tdestroy(scan->linked, free);
    struct bytes *buffers[] = {&scan->path, &scan->name, &scan->target, &scan->decoded,
                               &scan->stretches};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        bytes_free(buffers[i]);
    return result;
}

static int iso_open(const struct input *input, struct catalog *catalog, struct reader **out,
                    struct error *err)
{
    return unpack_reader(input, catalog, NULL, zisofs_engine, out, err);
}

const struct format iso_format = {
    .name = "iso", .sniff = iso_sniff, .scan = iso_scan, .open = iso_open};
