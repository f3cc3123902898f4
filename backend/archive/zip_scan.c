/* Makes a zip's catalog in two passes over its directory, so that the directory is never held in
 * memory. The first finds the layout and the names' encoding, and the second adds the members. */
#include "archive/zip_data.h"

#include "archive/names.h"
#include "archive/zip_directory.h"
#include "archive/zip_layout.h"
#include "archive/zip_tool.h"
#include "base/slice.h"

#include <sys/stat.h>

struct zip_scan {
    struct zip_data *data;
    struct builder *builder;
    struct zip_disks disks;

    struct source *directory; /* the file, or one that was made up */
    struct zip_end end;
    uint64_t limit; /* of the members' data */

    struct bytes sample;
    struct names *names;
    struct zip_layout layout;
    struct bytes path;
    bool locked; /* no password opened a symlink */
};

typedef int visit_fn(struct zip_scan *scan, const struct zip_record *record, struct error *err);

static int each_record(struct zip_scan *scan, visit_fn *visit, struct error *err)
{
    struct zip_cursor cursor = {
        .source = scan->directory, .at = scan->end.start, .end = &scan->end, .disks = &scan->disks};
    struct zip_record record;
    int result;
    while ((result = zip_cursor_next(&cursor, &record, err)) > 0) {
        result = visit(scan, &record, err);
        if (result)
            break;
    }
    bytes_free(&cursor.window);
    return result;
}

static int fail_too_many(struct error *err)
{
    return fail_as(err, ERROR_OTHER, -EFBIG, "it is past the limit of %d members",
                   CATALOG_MEMBERS_MAX);
}

static int collect_entry(struct zip_scan *scan, const struct zip_record *record, struct error *err)
{
    if (++scan->layout.count > CATALOG_MEMBERS_MAX)
        return fail_too_many(err);
    struct bytes *table = builder_table(scan->builder);
    bytes_add(table, &record->entry, sizeof record->entry);
    names_sample(&scan->sample, record->name, record->name_length);
    /* The second pass reads each symlink's target, one after the other. */
    if (S_ISLNK(record->mode) && scan->data->file->flags & SOURCE_REMOTE)
        source_tend(scan->data->file, TEND_PREFETCH, 1, record->entry.offset, NULL);
    return table->failed ? fail_memory(err) : 0;
}

static int collect(struct zip_scan *scan, struct error *err)
{
    struct bytes *table = builder_table(scan->builder);
    table->length = scan->sample.length = scan->layout.count = 0;
    uint64_t count = min_u64(scan->end.count, scan->end.size / ZIP_CENTRAL_SIZE);
    if (count > CATALOG_MEMBERS_MAX)
        return fail_too_many(err);
    size_t most = sizeof(struct zip_entry) + sizeof(struct zip_group);
    int result = builder_expect(scan->builder, (uint32_t)count,
                                sizeof(struct zip_summary) + count * most, err);
    if (result)
        return result;
    if (!bytes_extend(table, sizeof(struct zip_summary)))
        return fail_memory(err);
    return each_record(scan, collect_entry, err);
}

/* Takes the bytes of the directory. */
static int collect_salvaged(struct zip_scan *scan, struct bytes *made, const char *cause,
                            struct error *err)
{
    if (!made->length)
        return fail_damaged(err, "%s, and no member is whole", cause);
    scan->end = (struct zip_end){.size = made->length};
    scan->limit = scan->data->file->size;
    source_unref(&scan->directory);
    int result = source_from_memory("", 0, bytes_take(made), scan->end.size, &scan->directory, err);
    result = result ? result : collect(scan, err);
    builder_warn(scan->builder, "%s; showing what is whole (%zu members)", cause,
                 scan->layout.count);
    return result;
}

/* The first pass, over the zip's own directory if it has a sound one. */
static int collect_somehow(struct zip_scan *scan, struct error *err)
{
    struct source *file = scan->data->file;
    int found = zip_find_end(file, &scan->disks, &scan->end, err);
    if (found < 0)
        return found;
    AUTO_BYTES struct bytes made = {0};
    uint64_t stop = 0;
    /* What looks like a prefix may be the start of a zip that is cut off just after a stored one.
     */
    bool walked = !found || scan->end.shift;
    int result = walked ? zip_salvage(scan->data->context, file, &made, &stop, err) : 0;
    if (result)
        return result;
    struct error cause = {.text = "cut off: its central directory is missing"};
    if (found && stop <= scan->end.shift) {
        scan->directory = source_ref(file);
        scan->limit = scan->end.start;
        source_tend(file, TEND_PREFETCH, scan->end.size, scan->end.start, NULL);
        result = collect(scan, &cause);
        if (!result || cause.kind != ERROR_DAMAGED)
            return result ? error_copy(err, &cause) : 0;
        result = walked ? 0 : zip_salvage(scan->data->context, file, &made, &stop, err);
    }
    return result ? result : collect_salvaged(scan, &made, cause.text, err);
}

/* A symlink whose target cannot be had stays a file, which says why when it is read. */
static int read_link(struct zip_scan *scan, const struct zip_entry *entry, char target[PATH_MAX],
                     struct new_member *member, struct error *err)
{
    bool secret = entry->cipher != ZIP_PLAIN;
    member->mode = S_IFREG | 0644;
    if (entry->route >= ZIP_EMPTY || entry->size >= PATH_MAX || entry->packed > CHUNK_SIZE ||
        zip_tool_method(entry) || (secret && scan->locked))
        return 0;
    struct error cause;
    int result = zip_extract(scan->data, entry, target, &cause);
    if (result == -EACCES && secret) {
        scan->locked = true;
        builder_keep_provisional(scan->builder);
    } else if (result && !zip_data_is_to_blame(&cause)) {
        return error_copy(err, &cause);
    } else if (result) {
        builder_warn(scan->builder, "the symlink %s: %s", member->path, cause.text);
    } else {
        target[entry->size] = '\0';
        member->link = target;
        member->mode = S_IFLNK | 0777;
        if (secret)
            builder_keep_secret(scan->builder);
    }
    return 0;
}

static uint64_t detail_of(const struct zip_layout *layout, const struct zip_entry *entry)
{
    uint64_t where = entry->route < ZIP_IMAGES ? entry->chunk * CHUNK_SIZE + entry->place
                                               : (uint64_t)(entry - layout->entries);
    return (uint64_t)entry->route << ZIP_ROUTE_SHIFT | where;
}

static int add_member(struct zip_scan *scan, const struct zip_record *record, struct error *err)
{
    const struct zip_entry *entry = zip_layout_find(&scan->layout, &record->entry);
    if (!entry)
        return fail_as(err, ERROR_OTHER, -ESTALE, "it changed while it was being read");
    int result = names_decode(scan->names, record->name, record->name_length, &scan->path, err);
    if (result)
        return result;
    /* Only now, since the second byte of a character in Shift-JIS, GBK or Big5 can look like one.
     */
    char *path = scan->path.data;
    for (char *at = path; (at = strchr(at, '\\'));)
        *at = '/';
    struct new_member member = {.path = path,
                                .mode = record->mode,
                                .size = min_u64(entry->size, INT64_MAX),
                                .offset = entry->offset,
                                .detail = detail_of(&scan->layout, entry),
                                .mtime = record->mtime};
    if (scan->path.length && path[scan->path.length - 1] == '/')
        member.mode = S_IFDIR | (member.mode & ALLPERMS);
    if (!(member.mode & ALLPERMS))
        member.mode |= S_ISDIR(member.mode) ? 0755 : 0644;
    char target[PATH_MAX];
    result = S_ISLNK(member.mode) ? read_link(scan, entry, target, &member, err) : 0;
    return result ? result : builder_add(scan->builder, &member, err);
}

static void finish_table(struct zip_layout *layout, struct bytes *table)
{
    for (size_t i = 0; i < layout->count; i++)
        zip_entry_swap(&layout->entries[i]);
    zip_summary_swap(&layout->summary);
    memcpy(table->data, &layout->summary, sizeof layout->summary);
    table->length = sizeof layout->summary + layout->count * sizeof(struct zip_entry);
    for (size_t i = 0; i < ZIP_IMAGES; i++)
        bytes_add(table, layout->groups[i].data, layout->groups[i].length);
}

static int run(struct zip_scan *scan, struct error *err)
{
    int result = collect_somehow(scan, err);
    if (result)
        return result;
    struct bytes *table = builder_table(scan->builder);
    struct zip_layout *layout = &scan->layout;
    layout->entries = (struct zip_entry *)(table->data + sizeof layout->summary);
    result = zip_lay_out(layout, scan->limit, err);
    if (!result)
        result =
            names_open(scan->data->context->settings.encoding, &scan->sample, &scan->names, err);
    result = result ? result : each_record(scan, add_member, err);
    if (result)
        return result;
    if (layout->misplaced)
        builder_warn(scan->builder, "damaged: %zu members overlap others or lie outside the file",
                     layout->misplaced);
    finish_table(layout, table);
    return 0;
}

int zip_scan(const struct input *input, struct builder *builder, struct error *err)
{
    AUTO_FREE uint64_t *starts = calloc(input->volume_count, sizeof *starts);
    if (!starts)
        return fail_memory(err);
    for (size_t i = 1; i < input->volume_count; i++)
        starts[i] = starts[i - 1] + input->volumes[i - 1]->size;
    struct zip_scan scan = {.builder = builder, .disks = {starts, input->volume_count}};
    int result = zip_data_open(input, NULL, &scan.data, err);
    result = result ? result : run(&scan, err);
    zip_data_unref(&scan.data);
    source_unref(&scan.directory);
    names_close(scan.names);
    bytes_free(&scan.sample);
    bytes_free(&scan.path);
    for (size_t i = 0; i < ZIP_IMAGES; i++)
        bytes_free(&scan.layout.groups[i]);
    return result;
}
