#include "archive/unpack/reader.h"

#include "archive/checked.h"
#include "archive/recent.h"
#include "archive/unpack/image.h"
#include "base/slice.h"

struct unpack_reader {
    struct reader reader;
    struct source *costly, *image;
    struct unpacker *unpacker; /* the image's */
    struct recent in_place;
};

static int open_in_place(const struct pieces *pieces, uint64_t place, struct source **out,
                         struct error *err)
{
    AUTO_BYTES struct bytes buffer = {0};
    struct fields note;
    int result = pieces_note(pieces, place, &buffer, &note, err);
    if (result)
        return result;
    bool has_crc = fields_byte(&note);
    uint32_t crc = fields_u32(&note);
    AUTO_SOURCE struct source *stored = NULL;
    result = pieces_gather(pieces, &note, has_crc ? &stored : out, err);
    return result || !has_crc ? result : checked_open(pieces->context, stored, crc, out, err);
}

static int open_member(struct reader *reader, const struct member *member, struct source **out,
                       struct error *err)
{
    struct unpack_reader *self = (struct unpack_reader *)reader;
    if (!(member->detail & DETAIL_IN_PLACE))
        return source_slice(self->image, member->stored, member->detail, out, err);
    uint64_t place = member->detail & ~DETAIL_IN_PLACE;
    *out = recent_get(&self->in_place, place);
    if (*out)
        return 0;
    int result = open_in_place(&self->unpacker->pieces, place, out, err);
    if (!result) {
        struct recent_item dropped = recent_put(&self->in_place, place, out);
        source_unref(&dropped.source);
    }
    return result;
}

static int unlock(struct reader *reader, bool lenient, struct error *err)
{
    struct unpacker *unpacker = ((struct unpack_reader *)reader)->unpacker;
    const struct summary *summary = &unpacker->pieces.summary;
    if (summary->locked == NO_PIECE || (lenient && summary->any_plain))
        return 0;
    struct piece first;
    int result = pieces_get(&unpacker->pieces, summary->locked, &first, err);
    if (result)
        return result;
    AUTO_ENGINE struct engine *engine = NULL;
    struct error cause;
    /* What is damaged or cannot be decoded fails only when it is read. */
    if (!group_open(unpacker, &first, &engine, &cause) || cause.kind == ERROR_DAMAGED ||
        cause.kind == ERROR_FORMAT)
        return 0;
    return error_copy(err, &cause);
}

static void close_reader(struct reader *reader)
{
    struct unpack_reader *self = (struct unpack_reader *)reader;
    recent_destroy(&self->in_place);
    source_unref(&self->image);
    source_unref(&self->costly);
    free(self);
}

int unpack_reader(const struct input *input, struct catalog *catalog, const struct bytes *draft,
                  engine_open_fn *open_engine, struct reader **out, struct error *err)
{
    struct unpack_reader *self = calloc(1, sizeof *self);
    if (!self)
        return fail_memory(err);
    self->reader = (struct reader){.member = open_member, .unlock = unlock, .close = close_reader};
    recent_init(&self->in_place);
    struct keeper *keeper = input->context->keeper;
    int result =
        image_open(input, catalog, draft, open_engine, &self->costly, &self->unpacker, err);
    result = result ? result : keeper->wrap(keeper, self->costly, &self->image, err);
    if (result)
        close_reader(&self->reader);
    else
        *out = &self->reader;
    return result;
}
