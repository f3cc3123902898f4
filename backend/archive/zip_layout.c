#include "archive/zip_layout.h"

#include "archive/zip_data.h"
#include "archive/zip_tool.h"

#define HEADER_MAX (ZIP_LOCAL_SIZE + 2 * UINT16_MAX)

/* Reading one member costs its whole group: this much of the file, and so many members. So a
 * picture mostly stands alone. Those that are encrypted take a millisecond each to derive a key. */
#define GROUP_SPAN_MAX (128 * KIB)
static const uint32_t group_entries_max[ZIP_IMAGES] = {2048, 32};

static int compare_entries(const void *left, const void *right)
{
    const struct zip_entry *a = left, *b = right;
    const uint64_t pairs[][2] = {{a->offset, b->offset}, {a->packed, b->packed},
                                 {a->size, b->size},     {a->crc, b->crc},
                                 {a->method, b->method}, {a->cipher, b->cipher}};
    for (size_t i = 0; i < COUNT_OF(pairs); i++)
        if (pairs[i][0] != pairs[i][1])
            return pairs[i][0] < pairs[i][1] ? -1 : 1;
    return 0;
}

static void sort_entries(struct zip_layout *layout)
{
    struct zip_entry *entries = layout->entries;
    size_t kept = 1;
    while (kept < layout->count && entries[kept - 1].offset < entries[kept].offset)
        kept++;
    if (kept >= layout->count)
        return;
    qsort(entries, layout->count, sizeof *entries, compare_entries);
    kept = 1;
    for (size_t i = 1; i < layout->count; i++)
        if (compare_entries(&entries[kept - 1], &entries[i]))
            entries[kept++] = entries[i];
    layout->count = kept;
}

static enum zip_route choose_route(struct zip_entry *entry, uint64_t limit)
{
    if (!entry->size)
        return ZIP_EMPTY;
    if (!range_fits(entry->offset, entry->packed, limit) ||
        limit - entry->offset - entry->packed < ZIP_LOCAL_SIZE)
        return ZIP_MISPLACED;
    entry->header_max = (uint32_t)min_u64(limit - entry->offset - entry->packed, HEADER_MAX);
    if (zip_tool_method(entry) && entry->cipher != ZIP_STRONG)
        return ZIP_STREAM;
    enum codec codec;
    if (zip_codec(entry, &codec, NULL))
        return ZIP_UNSUPPORTED;
    if (codec == CODEC_NONE && entry->cipher == ZIP_PLAIN)
        return ZIP_IN_PLACE;
    if (entry->size > CHUNK_SIZE || entry->header_max + entry->packed > CHUNK_SIZE)
        return ZIP_STREAM;
    return entry->cipher == ZIP_PLAIN ? ZIP_IMAGE : ZIP_SECRET_IMAGE;
}

/* The group that an image is filling. */
struct filling {
    struct zip_group group;
    uint32_t members, used;
};

static void close_group(struct zip_layout *layout, unsigned image, struct filling *filling)
{
    struct zip_group stored = {htole32(filling->group.first), htole32(filling->group.end)};
    if (!filling->members)
        return;
    bytes_add(&layout->groups[image], &stored, sizeof stored);
    layout->summary.group_counts[image]++;
    *filling = (struct filling){0};
}

static void add_to_group(struct zip_layout *layout, uint32_t index, struct filling *filling)
{
    struct zip_entry *entry = &layout->entries[index];
    if (filling->used + entry->size > CHUNK_SIZE ||
        filling->members == group_entries_max[entry->route] ||
        zip_entry_end(entry) - layout->entries[filling->group.first].offset > GROUP_SPAN_MAX)
        close_group(layout, entry->route, filling);
    if (!filling->members++)
        filling->group.first = index;
    filling->group.end = index + 1;
    entry->chunk = layout->summary.group_counts[entry->route];
    entry->place = filling->used;
    filling->used += (uint32_t)entry->size;
}

static bool takes_password(const struct zip_entry *entry)
{
    return entry->cipher != ZIP_PLAIN &&
           (entry->route == ZIP_SECRET_IMAGE || entry->route == ZIP_STREAM);
}

/* Members may have different passwords, so the probes are spread over the archive: the smallest
 * member of each of so many equal shares. */
static void choose_probes(struct zip_layout *layout, uint64_t encrypted)
{
    struct zip_summary *summary = &layout->summary;
    const struct zip_entry *entries = layout->entries;
    uint64_t shares = min_u64(encrypted, ZIP_PROBES_MAX), seen = 0;
    for (uint32_t i = 0; seen < encrypted; i++) {
        if (!takes_password(&entries[i]))
            continue;
        uint64_t share = seen++ * shares / encrypted;
        if (share == summary->probe_count)
            summary->probes[summary->probe_count++] = i;
        else if (entries[i].size < entries[summary->probes[share]].size)
            summary->probes[share] = i;
    }
    for (uint32_t i = 1; i < summary->probe_count; i++) {
        uint32_t probe = summary->probes[i], at = i;
        for (; at && entries[summary->probes[at - 1]].size > entries[probe].size; at--)
            summary->probes[at] = summary->probes[at - 1];
        summary->probes[at] = probe;
    }
}

int zip_lay_out(struct zip_layout *layout, uint64_t limit, struct error *err)
{
    sort_entries(layout);
    struct zip_summary *summary = &layout->summary;
    summary->entry_count = (uint32_t)layout->count;
    struct filling fillings[ZIP_IMAGES] = {0};
    uint64_t encrypted = 0;
    for (uint32_t i = 0; i < layout->count; i++) {
        struct zip_entry *entry = &layout->entries[i];
        uint64_t next = i + 1 < layout->count ? entry[1].offset : limit;
        entry->route = (uint8_t)choose_route(entry, min_u64(next, limit));
        if (entry->route < ZIP_IMAGES)
            add_to_group(layout, i, &fillings[entry->route]);
        layout->misplaced += entry->route == ZIP_MISPLACED;
        summary->plain_count += entry->size && entry->cipher == ZIP_PLAIN;
        summary->strong_count += entry->size && entry->cipher == ZIP_STRONG;
        encrypted += takes_password(entry);
    }
    choose_probes(layout, encrypted);
    for (unsigned image = 0; image < ZIP_IMAGES; image++) {
        close_group(layout, image, &fillings[image]);
        if (layout->groups[image].failed)
            return fail_memory(err);
    }
    return 0;
}

const struct zip_entry *zip_layout_find(struct zip_layout *layout, const struct zip_entry *entry)
{
    const struct zip_entry *found = layout->entries + layout->latest;
    if (layout->latest == layout->count || compare_entries(found, entry))
        found = bsearch(entry, layout->entries, layout->count, sizeof *entry, compare_entries);
    if (found)
        layout->latest = (size_t)(found - layout->entries) + 1;
    return found;
}
