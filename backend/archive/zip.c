#include "archive/zip.h"

#include "archive/checked.h"
#include "archive/recent.h"
#include "archive/zip_data.h"
#include "archive/zip_directory.h"
#include "base/slice.h"

#include <stdio.h>

struct zip_reader {
    struct reader reader;
    struct zip_data *data;
    struct source *images[ZIP_IMAGES]; /* NULL where there is none */
    /* Apart, so that a run of small stored members does not close a large one's decoder. */
    struct recent in_place, streams;
    atomic_uchar checked[]; /* a bit for each entry that was read in place and found good */
};

static bool zip_sniff(const unsigned char *head, size_t length)
{
    if (length >= 8 &&
        (zip_magic_is(head, ZIP_DESCRIPTOR_MAGIC) || zip_magic_is(head, ZIP_UNSPLIT_MAGIC)))
        return zip_magic_is(head + 4, ZIP_LOCAL_MAGIC);
    return length >= 4 &&
           (zip_magic_is(head, ZIP_LOCAL_MAGIC) || zip_magic_is(head, ZIP_END_MAGIC));
}

static int zip_search(const struct input *input, struct error *err)
{
    struct zip_end end;
    int found = zip_find_end(input->file, NULL, &end, err);
    return found > 0 ? end.exact : found;
}

static int padded_zip_search(const struct input *input, struct error *err)
{
    struct zip_end end;
    return zip_find_end(input->file, NULL, &end, err);
}

/* x.z01, x.z02 and so on come before x.zip, which tells how many they are. */
static int zip_gather(const struct input *input, struct volume_set *set, struct error *err)
{
    struct zip_end end;
    int result = zip_find_end(input->file, NULL, &end, err);
    if (result <= 0 || !end.last_disk)
        return result < 0 ? result : 0;
    const char *dot = strrchr(input->name, '.');
    int stem = (int)(dot ? (size_t)(dot - input->name) : strlen(input->name));
    const char *letters = dot && dot[1] == 'Z' ? "Zz" : "zZ";
    for (uint32_t disk = 1; disk <= end.last_disk; disk++) {
        char names[2][NAME_MAX + 16];
        result = -ENOENT;
        for (size_t i = 0; result == -ENOENT && i < COUNT_OF(names); i++) {
            snprintf(names[i], sizeof names[i], "%.*s.%c%02u", stem, input->name, letters[i], disk);
            result = volume_set_add(set, names[i], NULL, err);
        }
        if (result == -ENOENT)
            return fail_damaged(err, "its volume %s is missing", names[0]);
        if (result)
            return result;
    }
    return volume_set_add(set, input->name, NULL, err);
}

static int open_entry(struct zip_reader *zip, uint32_t index, struct source **out,
                      struct error *err)
{
    struct zip_entry entry;
    int result = zip_read_entries(zip->data, index, 1, &entry, err);
    if (result)
        return result;
    enum codec codec;
    switch (entry.route) {
    case ZIP_IN_PLACE:
        if (zip->checked[index / 8] >> index % 8 & 1)
            return zip_packed_open(zip->data, &entry, out, err);
        return zip_entry_open(zip->data, &entry, out, err);
    case ZIP_STREAM:
        return zip_entry_open(zip->data, &entry, out, err);
    case ZIP_MISPLACED:
        return fail_damaged(err, "damaged: it overlaps another member, or lies outside the file");
    default:
        result = zip_codec(&entry, &codec, err);
        return result ? result : fail_zip_table(zip->data, err);
    }
}

static int zip_member(struct reader *reader, const struct member *member, struct source **out,
                      struct error *err)
{
    struct zip_reader *zip = (struct zip_reader *)reader;
    uint64_t route = member->detail >> ZIP_ROUTE_SHIFT;
    uint64_t where = member->detail - (route << ZIP_ROUTE_SHIFT);
    if (route < ZIP_IMAGES)
        return zip->images[route] ? source_slice(zip->images[route], member->size, where, out, err)
                                  : fail_zip_table(zip->data, err);
    struct recent *recent = route == ZIP_IN_PLACE ? &zip->in_place : &zip->streams;
    uint32_t index = (uint32_t)where;
    struct source *source = recent_get(recent, index);
    if (!source) {
        int result = open_entry(zip, index, &source, err);
        if (result)
            return result;
        struct recent_item lost = recent_put(recent, index, &source);
        if (lost.source && checked_is_good(lost.source))
            zip->checked[lost.number / 8] |= (unsigned char)(1U << lost.number % 8);
        source_unref(&lost.source);
    }
    *out = source;
    return 0;
}

static int zip_reader_unlock(struct reader *reader, bool lenient, struct error *err)
{
    struct zip_data *data = ((struct zip_reader *)reader)->data;
    const struct zip_summary *summary = &data->summary;
    if (summary->plain_count && (lenient || !summary->probe_count))
        return 0;
    if (summary->probe_count)
        return zip_unlock(data, err);
    enum codec codec;
    return summary->strong_count ? zip_codec(&(struct zip_entry){.cipher = ZIP_STRONG}, &codec, err)
                                 : 0;
}

static void zip_close(struct reader *reader)
{
    struct zip_reader *zip = (struct zip_reader *)reader;
    recent_destroy(&zip->in_place);
    recent_destroy(&zip->streams);
    for (size_t i = 0; i < ZIP_IMAGES; i++)
        source_unref(&zip->images[i]);
    zip_data_unref(&zip->data);
    free(zip);
}

static int zip_open(const struct input *input, struct catalog *catalog, struct reader **out,
                    struct error *err)
{
    struct zip_data *data;
    int result = zip_data_open(input, catalog, &data, err);
    if (result)
        return result;
    struct zip_reader *zip = calloc(1, sizeof *zip + data->summary.entry_count / 8 + 1);
    if (!zip) {
        zip_data_unref(&data);
        return fail_memory(err);
    }
    zip->reader =
        (struct reader){.member = zip_member, .unlock = zip_reader_unlock, .close = zip_close};
    zip->data = data;
    recent_init(&zip->in_place);
    recent_init(&zip->streams);
    for (unsigned i = 0; !result && i < ZIP_IMAGES; i++)
        if (data->summary.group_counts[i])
            result = zip_image_open(data, i, &zip->images[i], err);
    if (result)
        zip_close(&zip->reader);
    else
        *out = &zip->reader;
    return result;
}

const struct format zip_format = {
    .name = "zip",
    .sniff = zip_sniff,
    .search = zip_search,
    .gather = zip_gather,
    .scan = zip_scan,
    .open = zip_open,
};

const struct format padded_zip_format = {
    .name = "zip",
    .search = padded_zip_search,
    .scan = zip_scan,
    .open = zip_open,
};
