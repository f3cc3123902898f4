#include "archive/iso/zisofs.h"

#include <isa-l/igzip_lib.h>

#define MAGIC "\x37\xe4\x53\x96\xc9\xdb\xd6\x07"
#define HEADER_SIZE 16
#define BLOCK_LOG2_MIN 15
#define BLOCK_LOG2_MAX 17
#define BLOCK_MAX (1U << BLOCK_LOG2_MAX)

struct zisofs {
    struct engine engine;
    struct source *packed;
    uint64_t place_at; /* where the next block's place is */
    uint64_t left;     /* to decode */
    size_t block_size;
    size_t taken, length; /* of `block` */
    struct inflate_state state;
    uint8_t block[BLOCK_MAX], input[2 * BLOCK_MAX];
};

#define fail_zisofs(err) fail_damaged(err, "its zisofs data is corrupt")

static int next_block(struct zisofs *self, struct error *err)
{
    uint8_t places[8];
    int result = source_read(self->packed, places, sizeof places, self->place_at, err);
    if (result)
        return result;
    uint32_t start = load_le32(places), size = load_le32(places + 4) - start;
    if (size > sizeof self->input)
        return fail_zisofs(err);
    self->place_at += 4;
    self->taken = 0;
    self->length = min_u64(self->left, self->block_size);
    self->left -= self->length;
    if (!size) {
        memset(self->block, 0, self->length);
        return 0;
    }
    result = source_read(self->packed, self->input, size, start, err);
    if (result)
        return result;
    struct inflate_state *state = &self->state;
    isal_inflate_init(state);
    state->crc_flag = ISAL_ZLIB;
    state->next_in = self->input;
    state->avail_in = size;
    state->next_out = self->block;
    state->avail_out = (uint32_t)self->block_size;
    bool sound = isal_inflate(state) == ISAL_DECOMP_OK && state->block_state == ISAL_BLOCK_FINISH;
    return sound && state->total_out >= self->length ? 0 : fail_zisofs(err);
}

static int zisofs_read(struct engine *engine, void *buffer, size_t length, struct error *err)
{
    struct zisofs *self = (struct zisofs *)engine;
    for (size_t done = 0; done < length;) {
        int result = self->taken == self->length ? next_block(self, err) : 0;
        if (result || !self->length)
            return result ? result : fail_short(err);
        size_t part = min_u64(self->length - self->taken, length - done);
        memcpy((char *)buffer + done, self->block + self->taken, part);
        self->taken += part;
        done += part;
    }
    return 0;
}

static void zisofs_close(struct engine *engine)
{
    source_unref(&((struct zisofs *)engine)->packed);
    free(engine);
}

int zisofs_engine(const struct pieces *pieces, const struct piece *first, const char *password,
                  struct engine **out, struct error *err)
{
    (void)password;
    AUTO_BYTES struct bytes buffer = {0};
    AUTO_SOURCE struct source *packed = NULL;
    struct fields note;
    uint8_t header[HEADER_SIZE];
    int result = pieces_note(pieces, first->note, &buffer, &note, err);
    result = result ? result : pieces_gather(pieces, &note, &packed, err);
    result = result ? result : source_read(packed, header, sizeof header, 0, err);
    if (result)
        return result;
    unsigned header_words = header[12], block_log2 = header[13];
    if (!starts_with_magic(header, sizeof header, MAGIC) || load_le32(header + 8) != first->size ||
        block_log2 < BLOCK_LOG2_MIN || block_log2 > BLOCK_LOG2_MAX)
        return fail_method(err, "it uses a kind of zisofs that is not supported");
    struct zisofs *self = calloc(1, sizeof *self);
    if (!self)
        return fail_memory(err);
    self->engine =
        (struct engine){.read = zisofs_read, .close = zisofs_close, .weight = sizeof *self};
    self->packed = TAKE(packed);
    self->place_at = 4 * (uint64_t)header_words;
    self->left = first->size;
    self->block_size = (size_t)1 << block_log2;
    *out = &self->engine;
    return 0;
}
