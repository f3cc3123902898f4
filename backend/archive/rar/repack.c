#include "archive/rar/repack.h"

#include "archive/rar/header.h"

#include <isa-l/crc.h>

#define WINDOW_LOG2_MIN 17
#define RAR4_FILE_SIZE 41
#define RAR5_FILE_SIZE 37
#define RAR5_LAST_BLOCK 0x40
/* Decoders look a few bytes past what they take. */
#define TAIL_SIZE 32

/* The parts of the archive are its start, each file with its header, and its end. */
struct slot {
    uint64_t end;
    uint32_t piece;
};

struct repack {
    struct source source;
    const struct pieces *pieces;
    const char *password;
    size_t slack;
    struct repack_facts facts;
    struct slot *slots;
    size_t slot_count;

    /* The part that was read last. */
    size_t current;
    struct bytes header;
    struct source *packed;
};

static void seal_rar4(struct bytes *out, size_t start)
{
    if (out->failed)
        return;
    uint16_t crc = htole16(
        (uint16_t)crc32_gzip_refl(0, (uint8_t *)out->data + start + 2, out->length - start - 2));
    memcpy(out->data + start, &crc, sizeof crc);
}

static void put_rar4_common(struct bytes *out, unsigned type, unsigned flags, size_t size)
{
    fields_put(out, 0, 2);
    fields_put(out, type, 1);
    fields_put(out, flags, 2);
    fields_put(out, size, 2);
}

static void put_rar4_file(struct bytes *out, const struct rar_data *data, uint64_t size, bool solid)
{
    put_rar4_common(out, 0x74, 0x81c0 | (solid ? 0x10 : 0), RAR4_FILE_SIZE);
    fields_put(out, data->packed_size, 4);
    fields_put(out, size, 4);
    fields_put(out, 3, 1); /* Unix */
    fields_put(out, data->crc, 4);
    fields_put(out, 0x00210000, 4); /* the first day of 1980 */
    fields_put(out, data->version, 1);
    fields_put(out, 0x30 + data->level, 1);
    fields_put(out, 1, 2);
    fields_put(out, 0100644, 4);
    fields_put(out, data->packed_size >> 32, 4);
    fields_put(out, size >> 32, 4);
    bytes_add_text(out, "f");
    seal_rar4(out, 0);
}

static void put_rar5_block(struct bytes *out, const void *body, size_t length)
{
    uint8_t size = (uint8_t)length;
    fields_put(out, crc32_gzip_refl(crc32_gzip_refl(0, &size, 1), body, length), 4);
    fields_put(out, size, 1);
    bytes_add(out, body, length);
}

static uint8_t *put_vint(uint8_t *at, uint64_t value, size_t width)
{
    for (; width; width--, value >>= 7)
        *at++ = (uint8_t)((value & 0x7f) | (width > 1 ? 0x80 : 0));
    return at;
}

/* The name takes up the `slack` that was cut from the data. Checksums are left to us. */
static void put_rar5_file(struct bytes *out, const struct rar_data *data, uint64_t size, bool solid,
                          size_t slack)
{
    uint8_t body[RAR5_FILE_SIZE + AES_BLOCK] = {2, 2};
    uint8_t *at = put_vint(body + 2, data->packed_size - slack, 8);
    at = put_vint(at, 0, 1);
    at = put_vint(at, size, 8);
    at = put_vint(at, 0100644, 3);
    unsigned window = data->window_log2 - WINDOW_LOG2_MIN;
    at = put_vint(at, (solid ? 0x40 : 0) | (unsigned)data->level << 7 | window << 10, 2);
    at = put_vint(at, 1, 1); /* Unix */
    size_t name_size = RAR5_FILE_SIZE - 5 - (size_t)(at + 1 - body) + slack;
    at = put_vint(at, name_size, 1);
    memset(at, 'f', name_size);
    put_rar5_block(out, body, (size_t)(at - body) + name_size);
}

static void put_start(struct bytes *out, bool rar5, bool solid)
{
    bytes_add(out, RAR_MAGIC "\1", RAR4_SIGNATURE_SIZE - !rar5);
    fields_put(out, 0, 1);
    if (rar5) {
        put_rar5_block(out, (uint8_t[]){1, 0, solid ? 4 : 0}, 3);
        return;
    }
    put_rar4_common(out, 0x73, solid ? 8 : 0, 13);
    fields_put(out, 0, 6);
    seal_rar4(out, RAR4_SIGNATURE_SIZE);
}

static void put_end(struct bytes *out, bool rar5)
{
    if (rar5) {
        put_rar5_block(out, (uint8_t[]){5, 0, 0}, 3);
    } else {
        put_rar4_common(out, 0x7b, 0, 7);
        seal_rar4(out, 0);
    }
    while (!out->failed && out->length < TAIL_SIZE)
        fields_put(out, 0, 1);
}

/* How much the cipher added after the last block, which a decoder would take for another. */
static int measure_padding(struct source *packed, size_t *padding, struct error *err)
{
    uint64_t at = 0;
    for (bool last = false; !last && at < packed->size;) {
        uint8_t head[5] = {0};
        int result = source_read(packed, head, min_u64(packed->size - at, sizeof head), at, err);
        if (result)
            return result;
        struct fields fields = fields_of(head + 2, sizeof head - 2);
        size_t width = (head[0] >> 3 & 3) + 1;
        at += 2 + width + fields_number(&fields, width);
        last = head[0] & RAR5_LAST_BLOCK || (0x5a ^ head[0] ^ head[1] ^ head[2] ^
                                             (width > 1 ? head[3] : 0) ^ (width > 2 ? head[4] : 0));
    }
    *padding = at <= packed->size && packed->size - at <= AES_BLOCK ? packed->size - at : 0;
    return 0;
}

static int load_file(struct repack *repack, size_t slot, struct error *err)
{
    struct piece piece;
    struct rar_data data;
    int result = pieces_get(repack->pieces, repack->slots[slot].piece, &piece, err);
    if (!result)
        result =
            rar_data_load(repack->pieces, &piece, repack->password, &data, &repack->packed, err);
    size_t padding = 0;
    if (!result && data.rar5 && data.encrypted && repack->facts.count > 1)
        result = measure_padding(repack->packed, &padding, err);
    if (result)
        return result;
    data.packed_size += repack->slack;
    data.window_log2 = repack->facts.first.window_log2;
    if (repack->facts.first.rar5)
        put_rar5_file(&repack->header, &data, piece.size, slot > 1, padding);
    else
        put_rar4_file(&repack->header, &data, piece.size, slot > 1);
    return 0;
}

static int load_slot(struct repack *repack, size_t slot, struct error *err)
{
    int result = 0;
    repack->header.length = 0;
    source_unref(&repack->packed);
    if (slot == 0)
        put_start(&repack->header, repack->facts.first.rar5, repack->facts.count > 1);
    else if (slot == repack->slot_count - 1)
        put_end(&repack->header, repack->facts.first.rar5);
    else
        result = load_file(repack, slot, err);
    if (!result && repack->header.failed)
        result = fail_memory(err);
    repack->current = result ? SIZE_MAX : slot;
    return result;
}

static int repack_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    struct repack *repack = (struct repack *)source;
    const struct slot *slots = repack->slots;
    size_t slot = repack->current == SIZE_MAX ? 0 : repack->current;
    while (slot && slots[slot - 1].end > offset)
        slot--;
    for (char *at = buffer; length;) {
        while (slots[slot].end <= offset)
            slot++;
        int result = slot == repack->current ? 0 : load_slot(repack, slot, err);
        if (result)
            return result;
        uint64_t within = offset - (slot ? slots[slot - 1].end : 0);
        size_t part = min_u64(length, slots[slot].end - offset), header = repack->header.length;
        if (within < header) {
            part = min_u64(part, header - within);
            memcpy(at, repack->header.data + within, part);
        } else if (repack->slack && within - header >= repack->packed->size) {
            memset(at, 0, part);
        } else {
            if (repack->slack)
                part = min_u64(part, repack->packed->size - (within - header));
            result = source_read(repack->packed, at, part, within - header, err);
            if (result)
                return result;
        }
        at += part;
        offset += part;
        length -= part;
    }
    return 0;
}

static void repack_destroy(struct source *source)
{
    struct repack *repack = (struct repack *)source;
    source_unref(&repack->packed);
    bytes_free(&repack->header);
    free(repack->slots);
    free(repack);
}

static int list_files(struct repack *repack, struct piece piece, struct bytes *slots,
                      struct error *err)
{
    struct repack_facts *facts = &repack->facts;
    uint64_t end = 0;
    uint8_t window_log2 = 0;
    for (uint32_t group = piece.group; piece.group == group;) {
        struct rar_data data;
        int result = rar_data_load(repack->pieces, &piece, NULL, &data, NULL, err);
        if (result)
            return result;
        if (!facts->count)
            facts->first = data;
        if (data.level) {
            end += data.packed_size + repack->slack +
                   (facts->first.rar5 ? RAR5_FILE_SIZE : RAR4_FILE_SIZE);
            bytes_add(slots, &(struct slot){end, piece.index}, sizeof(struct slot));
            facts->count++;
            facts->encrypted |= data.encrypted;
            facts->size += piece.size;
            window_log2 = (uint8_t)max_u64(window_log2, data.window_log2);
        }
        if (piece.index + 1 == repack->pieces->summary.count)
            break;
        result = pieces_get(repack->pieces, piece.index + 1, &piece, err);
        if (result)
            return result;
    }
    /* A window need not be larger than the data. Up to twice as large, it decodes in one go. */
    while (window_log2 > WINDOW_LOG2_MIN &&
           facts->size <= UINT64_C(1)
                              << (window_log2 - 1 - (window_log2 <= RAR5_WINDOW_LOG2_LIBRARY)))
        window_log2--;
    facts->first.window_log2 = (uint8_t)max_u64(window_log2, WINDOW_LOG2_MIN);
    return 0;
}

int rar_repack(const struct pieces *pieces, const struct piece *first, const char *password,
               size_t slack, struct source **out, struct repack_facts *facts, struct error *err)
{
    static const struct source_ops ops = {.read = repack_read, .destroy = repack_destroy};
    struct repack *repack = calloc(1, sizeof *repack);
    if (!repack)
        return fail_memory(err);
    source_init(&repack->source, &ops, strdup("repacked"), 0, password ? SOURCE_SECRET : 0);
    AUTO_SOURCE struct source *source = &repack->source;
    for (size_t i = 0; i < pieces->volume_count; i++)
        source->flags |= pieces->volumes[i]->flags & SOURCE_INHERITED;
    repack->pieces = pieces;
    repack->password = password;
    repack->slack = slack;

    AUTO_BYTES struct bytes slots = {0};
    bytes_add(&slots, &(struct slot){0}, sizeof(struct slot));
    int result = list_files(repack, *first, &slots, err);
    bytes_add(&slots, &(struct slot){0}, sizeof(struct slot));
    repack->slot_count = repack->facts.count + 2;
    repack->slots = (void *)bytes_take(&slots);
    if (!result && (!repack->slots || !source->key))
        result = fail_memory(err);
    result = result ? result : load_slot(repack, 0, err);
    if (result)
        return result;
    for (size_t i = 0; i <= repack->facts.count; i++)
        repack->slots[i].end += repack->header.length;
    source->size = repack->slots[repack->facts.count].end + TAIL_SIZE;
    repack->slots[repack->facts.count + 1].end = source->size;
    *facts = repack->facts;
    *out = TAKE(source);
    return 0;
}

uint64_t rar_repack_end(struct source *repacked, size_t number)
{
    const struct repack *repack = (struct repack *)repacked;
    return repack->slots[min_u64(number + 1, repack->slot_count - 1)].end;
}
