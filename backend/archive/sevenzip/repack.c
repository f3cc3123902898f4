#include "archive/sevenzip/plan.h"

#include "archive/volume_set.h"

#include <isa-l/crc.h>

#define VERSION 0x0400

/* What is left of a folder's numbering once the peeled coders are gone. */
struct numbering {
    unsigned coders[CODERS_MAX], inputs[INPUTS_MAX];
    unsigned coder_count;
    unsigned packed[INPUTS_MAX]; /* the old numbers of the inputs that are read as they are */
    unsigned packed_count;
};

static unsigned owner_of(const struct folder *folder, unsigned input)
{
    unsigned index = folder->coder_count - 1;
    while (folder->coders[index].first_input > input)
        index--;
    return index;
}

/* The input that a packed stream reaches, through any peeled coders. */
static unsigned follow(const struct plan *plan, unsigned input)
{
    const struct folder *folder = &plan->folder;
    for (unsigned owner; plan->peeled[owner = owner_of(folder, input)];)
        for (unsigned i = 0; i + 1 < folder->coder_count; i++)
            if (folder->bonds[i].coder == owner)
                input = folder->bonds[i].input;
    return input;
}

static void renumber(const struct plan *plan, struct numbering *out)
{
    const struct folder *folder = &plan->folder;
    for (unsigned i = 0, inputs = 0; i < folder->coder_count; i++) {
        const struct coder *coder = &folder->coders[i];
        out->coders[i] = out->coder_count;
        out->coder_count += !plan->peeled[i];
        for (unsigned j = 0; !plan->peeled[i] && j < coder->input_count; j++)
            out->inputs[coder->first_input + j] = inputs++;
    }
    for (; out->packed_count < folder->packed_count; out->packed_count++)
        out->packed[out->packed_count] = follow(plan, folder->packed_inputs[out->packed_count]);
}

/* Decoders allocate the dictionary that is stated, so it is cut to the one that is needed. The
 * properties end a coder's description. */
static void put_coder(struct bytes *out, const struct coder *coder)
{
    const struct fields *stored = &coder->stored;
    uint64_t dictionary = lzma_dictionary(coder);
    if (coder->method == METHOD_LZMA && coder->properties.left == 5) {
        bytes_add(out, stored->at, stored->left - 4);
        fields_put(out, dictionary, 4);
    } else if (coder->method == METHOD_LZMA2 && coder->properties.left == 1) {
        unsigned code = 0;
        while (lzma2_dictionary_of(code) < dictionary)
            code++;
        bytes_add(out, stored->at, stored->left - 1);
        fields_put(out, code, 1);
    } else {
        bytes_add(out, stored->at, stored->left);
    }
}

static void put_folder(struct bytes *out, const struct plan *plan, const struct numbering *numbers)
{
    const struct folder *folder = &plan->folder;
    sevenzip_put_number(out, numbers->coder_count);
    for (unsigned i = 0; i < folder->coder_count; i++)
        if (!plan->peeled[i])
            put_coder(out, &folder->coders[i]);
    for (unsigned i = 0; i + 1 < folder->coder_count; i++) {
        const struct bond *bond = &folder->bonds[i];
        if (plan->peeled[bond->coder])
            continue;
        sevenzip_put_number(out, numbers->inputs[bond->input]);
        sevenzip_put_number(out, numbers->coders[bond->coder]);
    }
    for (unsigned i = 0; numbers->packed_count > 1 && i < numbers->packed_count; i++)
        sevenzip_put_number(out, numbers->inputs[numbers->packed[i]]);
    fields_put(out, TAG_CODER_SIZES, 1);
    for (unsigned i = 0; i < folder->coder_count; i++)
        if (!plan->peeled[i])
            sevenzip_put_number(out, folder->coders[i].size);
}

static void put_header(struct bytes *out, const struct plan *plan, const struct numbering *numbers)
{
    static const uint8_t start[] = {TAG_HEADER, TAG_MAIN_STREAMS, TAG_PACK_INFO, 0};
    static const uint8_t middle[] = {TAG_END, TAG_UNPACK_INFO, TAG_FOLDER, 1, 0};
    static const uint8_t end[] = {
        TAG_END, TAG_SUBSTREAMS, TAG_END, TAG_END, TAG_FILES, 1, TAG_NAMES, 5, 0, 'f', 0, 0,
        0,       TAG_END,        TAG_END};
    bytes_add(out, start, sizeof start);
    sevenzip_put_number(out, numbers->packed_count);
    fields_put(out, TAG_SIZE, 1);
    for (unsigned i = 0; i < numbers->packed_count; i++)
        sevenzip_put_number(out, plan->inputs[numbers->packed[i]]->size);
    bytes_add(out, middle, sizeof middle);
    put_folder(out, plan, numbers);
    bytes_add(out, end, sizeof end);
}

static void put_start(struct bytes *out, uint64_t packed_size, const struct bytes *header)
{
    AUTO_BYTES struct bytes place = {0};
    fields_put(&place, packed_size, 8);
    fields_put(&place, header->length, 8);
    fields_put(&place, crc32_gzip_refl(0, (uint8_t *)header->data, header->length), 4);
    bytes_add_text(out, SEVENZIP_MAGIC);
    fields_put(out, VERSION, 2);
    fields_put(out, crc32_gzip_refl(0, (uint8_t *)place.data, place.length), 4);
    bytes_add(out, place.data, place.length);
    out->failed |= place.failed;
}

int sevenzip_repack(const struct plan *plan, struct source **out, struct error *err)
{
    struct numbering numbers = {0};
    renumber(plan, &numbers);
    struct source *parts[INPUTS_MAX];
    uint64_t packed_size = 0;
    for (unsigned i = 0; i < numbers.packed_count; i++) {
        parts[i] = plan->inputs[numbers.packed[i]];
        packed_size += parts[i]->size;
    }
    AUTO_BYTES struct bytes start = {0}, header = {0};
    put_header(&header, plan, &numbers);
    put_start(&start, packed_size, &header);
    return volume_frame(&start, parts, numbers.packed_count, &header, out, err);
}
