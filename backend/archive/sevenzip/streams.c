#include "archive/sevenzip/streams.h"

void optional_start(struct optional_list *list, struct fields *fields, uint64_t count)
{
    *list = (struct optional_list){.all = fields_byte(fields)};
    if (!list->all)
        list->bits = fields_part(fields, divide_up(count, 8));
}

static bool optional_has(const struct optional_list *list, uint64_t index)
{
    return list->all ||
           (index / 8 < list->bits.left && list->bits.at[index / 8] << index % 8 & 0x80);
}

bool optional_next(struct optional_list *list, size_t width, uint64_t *value)
{
    bool has = optional_has(list, list->index++);
    *value = has ? fields_number(&list->values, width) : 0;
    return has;
}

static void take_crcs(struct fields *fields, uint64_t count, struct optional_list *list)
{
    optional_start(list, fields, count);
    uint64_t present = list->all ? min_u64(count, UINT32_MAX) : 0;
    for (uint64_t i = 0; !list->all && !fields->failed && i < count; i++)
        present += optional_has(list, i);
    list->values = fields_part(fields, 4 * present);
}

static struct fields take_numbers(struct fields *fields, uint64_t count)
{
    struct fields start = *fields;
    for (uint64_t i = 0; i < count && !fields->failed; i++)
        sevenzip_number(fields);
    return fields_part(&start, start.left - fields->left);
}

static bool take_tag(struct fields *fields, enum sevenzip_tag tag)
{
    return fields->left && *fields->at == tag && fields_skip(fields, 1);
}

static bool take_pack_info(struct fields *fields, struct streams *out)
{
    out->packed_at += min_u64(sevenzip_number(fields), INT64_MAX);
    uint64_t count = sevenzip_number(fields);
    if (take_tag(fields, TAG_SIZE))
        out->packed_sizes = take_numbers(fields, count);
    struct optional_list ignored;
    if (take_tag(fields, TAG_CRC))
        take_crcs(fields, count, &ignored);
    return take_tag(fields, TAG_END);
}

static bool take_unpack_info(struct fields *fields, struct streams *out)
{
    if (!take_tag(fields, TAG_FOLDER))
        return false;
    out->folders_left = sevenzip_number(fields);
    bool external = fields_byte(fields);
    out->folders = *fields;
    uint64_t coders = 0;
    for (uint64_t i = 0; i < out->folders_left; i++, coders += out->folder.coder_count)
        if (!folder_parse(fields, &out->folder))
            return false;
    if (external || !take_tag(fields, TAG_CODER_SIZES))
        return false;
    out->coder_sizes = take_numbers(fields, coders);
    if (take_tag(fields, TAG_CRC))
        take_crcs(fields, out->folders_left, &out->folder_crcs);
    return take_tag(fields, TAG_END);
}

/* A folder's last size is implied, and so is the CRC of its only file if it has one itself. */
static bool take_substreams(struct fields *fields, struct streams *out)
{
    out->has_counts = take_tag(fields, TAG_STREAM_COUNTS);
    if (out->has_counts)
        out->counts = take_numbers(fields, out->folders_left);
    struct fields counts = out->counts;
    uint64_t sizes = 0, crcs = 0;
    for (uint64_t i = 0; i < out->folders_left; i++) {
        uint64_t count = out->has_counts ? sevenzip_number(&counts) : 1;
        if (count > UINT32_MAX)
            return false;
        sizes += count - (count != 0);
        crcs += count == 1 && optional_has(&out->folder_crcs, i) ? 0 : count;
    }
    if (take_tag(fields, TAG_SIZE))
        out->sizes = take_numbers(fields, sizes);
    if (take_tag(fields, TAG_CRC))
        take_crcs(fields, crcs, &out->crcs);
    return take_tag(fields, TAG_END);
}

bool streams_parse(struct fields *fields, uint64_t base, struct streams *out)
{
    out->packed_at = base;
    return (!take_tag(fields, TAG_PACK_INFO) || take_pack_info(fields, out)) &&
           (!take_tag(fields, TAG_UNPACK_INFO) || take_unpack_info(fields, out)) &&
           (!take_tag(fields, TAG_SUBSTREAMS) || take_substreams(fields, out)) &&
           take_tag(fields, TAG_END);
}

static bool next_folder(struct streams *streams)
{
    struct folder *folder = &streams->folder;
    struct fields description = streams->folders, sizes = streams->coder_sizes;
    if (!streams->folders_left || !folder_parse(&streams->folders, folder))
        return false;
    streams->folders_left--;
    folder_take_sizes(folder, &streams->coder_sizes);
    streams->note.length = 0;
    bytes_add(&streams->note, description.at, description.left - streams->folders.left);
    bytes_add(&streams->note, sizes.at, sizes.left - streams->coder_sizes.left);

    streams->offset = streams->packed_at;
    sevenzip_put_number(&streams->note, streams->offset);
    for (unsigned i = 0; i < folder->packed_count; i++) {
        uint64_t size = sevenzip_number(&streams->packed_sizes);
        if (!range_fits(streams->packed_at, size, INT64_MAX))
            return false;
        sevenzip_put_number(&streams->note, size);
        streams->packed_at += size;
    }
    streams->packed_size = streams->packed_at - streams->offset;
    uint64_t crc;
    streams->has_crc = optional_next(&streams->folder_crcs, 4, &crc);
    streams->crc = (uint32_t)crc;
    streams->count = streams->has_counts ? sevenzip_number(&streams->counts) : 1;
    streams->done = streams->position = 0;
    return !streams->packed_sizes.failed;
}

bool streams_next(struct streams *streams, struct substream *out)
{
    while (streams->done == streams->count)
        if (!next_folder(streams))
            return false;
    uint64_t left = streams->folder.coders[streams->folder.root].size - streams->position;
    out->position = streams->position;
    out->starts_folder = streams->done++ == 0;
    out->size = streams->done == streams->count ? left : sevenzip_number(&streams->sizes);
    streams->position += out->size;
    uint64_t crc = streams->crc;
    out->has_crc =
        (streams->count == 1 && streams->has_crc) || optional_next(&streams->crcs, 4, &crc);
    out->crc = (uint32_t)crc;
    return out->size <= left && !streams->sizes.failed;
}

void streams_free(struct streams *streams)
{
    bytes_free(&streams->note);
}
