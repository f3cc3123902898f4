#include "archive/unpack/pieces.h"

#include "archive/volume_set.h"
#include "base/slice.h"

#define STRETCH_SIZE 20

void piece_put(struct bytes *out, const struct piece *piece)
{
    fields_put(out, piece->offset, 8);
    fields_put(out, piece->size, 8);
    fields_put(out, piece->note, 8);
    fields_put(out, piece->group, 4);
    fields_put(out, piece->crc, 4);
    fields_put(out, piece->has_crc, 2);
    fields_put(out, piece->encrypted, 2);
}

void summary_put(struct bytes *out, const struct summary *summary)
{
    fields_put(out, summary->pieces_at, 8);
    fields_put(out, summary->image_size, 8);
    fields_put(out, summary->hash, 8);
    fields_put(out, summary->count, 4);
    fields_put(out, summary->locked, 4);
    fields_put(out, summary->stride, 4);
    fields_put(out, summary->any_plain, 1);
}

void stretch_put(struct bytes *out, const struct stretch *stretch)
{
    fields_put(out, stretch->volume, 4);
    fields_put(out, stretch->offset, 8);
    fields_put(out, stretch->length, 8);
}

static uint64_t table_size(const struct pieces *pieces)
{
    return pieces->catalog ? catalog_table_size(pieces->catalog) : pieces->draft.length;
}

static int read_table(const struct pieces *pieces, void *buffer, size_t length, uint64_t offset,
                      struct error *err)
{
    if (!range_fits(offset, length, table_size(pieces)))
        return fail_table(err);
    if (pieces->catalog)
        return catalog_read_table(pieces->catalog, buffer, length, offset, err);
    memcpy(buffer, pieces->draft.data + offset, length);
    return 0;
}

static int read_summary(struct pieces *pieces, struct error *err)
{
    uint8_t stored[SUMMARY_SIZE];
    int result = read_table(pieces, stored, sizeof stored, table_size(pieces) - sizeof stored, err);
    if (result)
        return result;
    struct fields fields = fields_of(stored, sizeof stored);
    struct summary *summary = &pieces->summary;
    summary->pieces_at = fields_number(&fields, 8);
    summary->image_size = fields_number(&fields, 8);
    summary->hash = fields_number(&fields, 8);
    summary->count = fields_u32(&fields);
    summary->locked = fields_u32(&fields);
    summary->stride = fields_u32(&fields);
    summary->any_plain = fields_byte(&fields);
    return summary->image_size <= INT64_MAX ? 0 : fail_table(err);
}

int pieces_open(struct pieces *pieces, const struct input *input, struct catalog *catalog,
                const struct bytes *draft, struct error *err)
{
    *pieces = (struct pieces){
        .context = input->context,
        .codecs = input->codecs,
        .name = strdup(input->name),
        .volumes = calloc(input->volume_count, sizeof(struct source *)),
        .catalog = catalog ? catalog_ref(catalog) : NULL,
    };
    if (!catalog)
        bytes_add(&pieces->draft, draft->data, draft->length);
    if (!pieces->name || !pieces->volumes || pieces->draft.failed)
        return fail_memory(err);
    for (; pieces->volume_count < input->volume_count; pieces->volume_count++)
        pieces->volumes[pieces->volume_count] = source_ref(input->volumes[pieces->volume_count]);
    return read_summary(pieces, err);
}

void pieces_close(struct pieces *pieces)
{
    for (size_t i = 0; i < pieces->volume_count; i++)
        source_unref(&pieces->volumes[i]);
    free(pieces->volumes);
    free(pieces->name);
    bytes_free(&pieces->draft);
    catalog_unref(&pieces->catalog);
}

int pieces_get(const struct pieces *pieces, uint32_t index, struct piece *out, struct error *err)
{
    uint8_t stored[PIECE_SIZE];
    uint64_t at = pieces->summary.pieces_at + (uint64_t)index * PIECE_SIZE;
    int result = index < pieces->summary.count ? read_table(pieces, stored, sizeof stored, at, err)
                                               : fail_table(err);
    if (result)
        return result;
    struct fields fields = fields_of(stored, sizeof stored);
    out->index = index;
    out->offset = fields_number(&fields, 8);
    out->size = fields_number(&fields, 8);
    out->note = fields_number(&fields, 8);
    out->group = fields_u32(&fields);
    out->crc = fields_u32(&fields);
    out->has_crc = fields_number(&fields, 2);
    out->encrypted = fields_number(&fields, 2);
    if (out->group > index || !range_fits(out->offset, out->size, pieces->summary.image_size))
        return fail_table(err);
    return 0;
}

int pieces_before(const struct pieces *pieces, uint64_t offset, uint32_t *count, struct error *err)
{
    uint32_t low = 0, high = pieces->summary.count;
    while (low < high) {
        struct piece middle;
        int result = pieces_get(pieces, low + (high - low) / 2, &middle, err);
        if (result)
            return result;
        if (middle.offset < offset)
            low = middle.index + 1;
        else
            high = middle.index;
    }
    *count = low;
    return 0;
}

int pieces_note(const struct pieces *pieces, uint64_t note, struct bytes *buffer,
                struct fields *out, struct error *err)
{
    uint8_t prefix[4];
    int result = read_table(pieces, prefix, sizeof prefix, note, err);
    if (result)
        return result;
    size_t length = load_le32(prefix);
    if (length > table_size(pieces))
        return fail_table(err);
    buffer->length = 0;
    void *data = bytes_extend(buffer, length);
    if (!data)
        return fail_memory(err);
    *out = fields_of(data, length);
    return read_table(pieces, data, length, note + sizeof prefix, err);
}

static int take_stretch(const struct pieces *pieces, struct fields *note, struct source **out,
                        struct error *err)
{
    uint32_t volume = fields_u32(note);
    uint64_t offset = fields_number(note, 8);
    uint64_t length = fields_number(note, 8);
    if (note->failed || volume >= pieces->volume_count)
        return fail_table(err);
    return source_slice(pieces->volumes[volume], length, offset, out, err);
}

int pieces_gather(const struct pieces *pieces, struct fields *note, struct source **out,
                  struct error *err)
{
    size_t count = note->left / STRETCH_SIZE;
    if (count <= 1)
        return take_stretch(pieces, note, out, err);
    AUTO_FREE struct source **parts = calloc(count, sizeof(struct source *));
    if (!parts)
        return fail_memory(err);
    int result = 0;
    for (size_t i = 0; !result && i < count; i++)
        result = take_stretch(pieces, note, &parts[i], err);
    if (!result) {
        /* Its bytes depend on the version of every volume. */
        AUTO_BYTES struct bytes key = {0};
        for (size_t i = 0; i < count; i++)
            bytes_printf(&key, "%s\n", parts[i]->key);
        bytes_add_text(&key, "joined");
        result = key.failed ? fail_memory(err) : volume_join(parts, count, key.data, out, err);
    }
    for (size_t i = 0; i < count; i++)
        source_unref(&parts[i]);
    return result;
}
