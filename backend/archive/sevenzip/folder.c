#include "archive/sevenzip/folder.h"

enum {
    CODER_ID_SIZE = 0xf,
    CODER_COMPLEX = 0x10,
    CODER_PROPERTIES = 0x20,
    CODER_RESERVED = 0xc0
};

/* The first byte's leading ones count the further bytes, and the rest of it is the highest part. */
uint64_t sevenzip_number(struct fields *fields)
{
    unsigned first = fields_byte(fields), more = 0;
    while (more < 8 && first & 0x80U >> more)
        more++;
    uint64_t low = fields_number(fields, more);
    return more == 8 ? low : low | (uint64_t)(first & 0x7fU >> more) << 8 * more;
}

void sevenzip_put_number(struct bytes *out, uint64_t value)
{
    if (value >= 0x80)
        fields_put(out, 0xff, 1);
    fields_put(out, value, value >= 0x80 ? 8 : 1);
}

static bool take_coder(struct fields *fields, struct coder *coder)
{
    struct fields start = *fields;
    unsigned flags = fields_byte(fields);
    if (flags & CODER_RESERVED || (flags & CODER_ID_SIZE) > sizeof coder->method)
        return false;
    for (unsigned i = 0; i < (flags & CODER_ID_SIZE); i++)
        coder->method = coder->method << 8 | fields_byte(fields);
    uint64_t inputs = flags & CODER_COMPLEX ? sevenzip_number(fields) : 1;
    uint64_t outputs = flags & CODER_COMPLEX ? sevenzip_number(fields) : 1;
    coder->input_count = (unsigned)inputs;
    coder->properties = fields_part(fields, flags & CODER_PROPERTIES ? sevenzip_number(fields) : 0);
    coder->stored = fields_part(&start, start.left - fields->left);
    return inputs && inputs <= INPUTS_MAX && outputs == 1;
}

/* Takes a number below `limit` that is not among those `taken` yet. */
static bool take_unused(struct fields *fields, unsigned limit, uint64_t *taken, unsigned *out)
{
    uint64_t number = sevenzip_number(fields);
    if (number >= limit || *taken >> number & 1)
        return false;
    *taken |= UINT64_C(1) << number;
    *out = (unsigned)number;
    return true;
}

static unsigned count_below(const struct folder *folder, unsigned index)
{
    const struct coder *coder = &folder->coders[index];
    unsigned count = 1;
    for (unsigned i = 0; i < coder->input_count; i++) {
        int feeder = folder_feeder(folder, coder->first_input + i);
        count += feeder < 0 ? 0 : count_below(folder, (unsigned)feeder);
    }
    return count;
}

bool folder_parse(struct fields *fields, struct folder *out)
{
    uint64_t count = sevenzip_number(fields), inputs = 0, coders = 0;
    if (!count || count > CODERS_MAX)
        return false;
    out->coder_count = (unsigned)count;
    out->input_count = 0;
    for (unsigned i = 0; i < count; i++) {
        out->coders[i] = (struct coder){.first_input = out->input_count};
        if (!take_coder(fields, &out->coders[i]))
            return false;
        out->input_count += out->coders[i].input_count;
    }
    if (out->input_count > INPUTS_MAX)
        return false;
    for (unsigned i = 0; i + 1 < count; i++)
        if (!take_unused(fields, out->input_count, &inputs, &out->bonds[i].input) ||
            !take_unused(fields, out->coder_count, &coders, &out->bonds[i].coder))
            return false;
    out->root = (unsigned)__builtin_ctzll(~coders);
    out->packed_count = out->input_count - (out->coder_count - 1);
    out->packed_inputs[0] = (unsigned)__builtin_ctzll(~inputs);
    for (unsigned i = 0; out->packed_count > 1 && i < out->packed_count; i++)
        if (!take_unused(fields, out->input_count, &inputs, &out->packed_inputs[i]))
            return false;
    return !fields->failed && count_below(out, out->root) == count;
}

void folder_take_sizes(struct folder *folder, struct fields *fields)
{
    for (unsigned i = 0; i < folder->coder_count; i++)
        folder->coders[i].size = sevenzip_number(fields);
}

int folder_feeder(const struct folder *folder, unsigned input)
{
    for (unsigned i = 0; i + 1 < folder->coder_count; i++)
        if (folder->bonds[i].input == input)
            return (int)folder->bonds[i].coder;
    return -1;
}

bool folder_uses(const struct folder *folder, uint64_t method)
{
    for (unsigned i = 0; i < folder->coder_count; i++)
        if (folder->coders[i].method == method)
            return true;
    return false;
}
