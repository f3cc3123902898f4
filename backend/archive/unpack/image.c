#include "archive/unpack/image.h"

#include "base/sweep.h"
#include "base/text.h"

#include <inttypes.h>

#define FLAWS_MAX 512
#define DEAD_ENDS 4

/* A group that cannot be decoded as far as a chunk. Without this, each of its later members would
 * decode all that comes before the damage again. */
struct dead_end {
    uint32_t group;
    uint64_t chunk;
    struct error cause;
};

struct image {
    struct source source;
    struct unpacker unpacker;
    struct sweep sweep;
    _Atomic uint32_t stride; /* the summary's, until damage has stood in the way */
    pthread_mutex_t lock;
    struct dead_end *dead_ends; /* under lock; the latest DEAD_ENDS, or NULL */
    size_t dead_end_count;      /* under lock; all so far */
};

/* The group has no decoder once it has failed: then `cause` stands for the rest of it. */
struct cursor {
    struct image *image;
    struct group group;
    bool in_piece;
    uint32_t next; /* piece */
    struct error cause;
};

static void note_dead_end(struct image *image, const struct dead_end *end)
{
    pthread_mutex_lock(&image->lock);
    if (!image->dead_ends)
        image->dead_ends = calloc(DEAD_ENDS, sizeof *image->dead_ends);
    if (image->dead_ends)
        image->dead_ends[image->dead_end_count++ % DEAD_ENDS] = *end;
    pthread_mutex_unlock(&image->lock);
}

static int check_dead_ends(struct image *image, uint32_t group, uint64_t chunk, struct error *err)
{
    int result = 0;
    pthread_mutex_lock(&image->lock);
    for (size_t i = 0; i < min_u64(image->dead_end_count, DEAD_ENDS); i++)
        if (image->dead_ends[i].group == group && image->dead_ends[i].chunk <= chunk)
            result = error_copy(err, &image->dead_ends[i].cause);
    pthread_mutex_unlock(&image->lock);
    return result;
}

/* The first piece of the group that makes the start of a chunk. */
static int find_group(struct image *image, uint64_t chunk, struct piece *out, struct error *err)
{
    const struct pieces *pieces = &image->unpacker.pieces;
    uint32_t count;
    int result = pieces_before(pieces, chunk * CHUNK_SIZE + 1, &count, err);
    result = result ? result : pieces_get(pieces, count - 1, out, err);
    return result ? result : pieces_get(pieces, out->group, out, err);
}

static uint64_t restart(void *owner, uint64_t index)
{
    uint32_t stride = ((struct image *)owner)->stride;
    index -= stride ? index % stride : 0;
    struct piece first;
    return find_group(owner, index, &first, NULL) ? 0 : min_u64(first.offset / CHUNK_SIZE, index);
}

static int cursor_open(void *owner, uint64_t *start, void **out, struct error *err)
{
    struct piece first;
    int result = find_group(owner, *start, &first, err);
    if (result)
        return result;
    struct cursor *cursor = calloc(1, sizeof *cursor);
    if (!cursor)
        return fail_memory(err);
    cursor->image = owner;
    cursor->group.unpacker = &cursor->image->unpacker;
    cursor->next = first.index;
    *start = min_u64(*start, first.offset / CHUNK_SIZE);
    *out = cursor;
    return 0;
}

static void cursor_close(void *state)
{
    struct cursor *cursor = state;
    engine_close(&cursor->group.engine);
    free(cursor);
}

/* Gives up on the rest of the group, or on the whole step if the failure is a passing one. */
static int give_up(struct cursor *cursor, struct error *err)
{
    engine_close(&cursor->group.engine);
    return failure_lasts(&cursor->cause) ? 0 : error_copy(err, &cursor->cause);
}

static int enter_piece(struct cursor *cursor, const struct piece *piece, struct error *err)
{
    struct group *group = &cursor->group;
    cursor->in_piece = true;
    cursor->next++;
    group->piece = *piece;
    group->done = 0;
    if (piece->group == piece->index) {
        if (group->engine && !group->engine->spans_groups)
            engine_close(&group->engine);
        if (!group->engine && group_open(group->unpacker, piece, &group->engine, &cursor->cause))
            return give_up(cursor, err);
    }
    return group->engine && group_next(group, piece, &cursor->cause) ? give_up(cursor, err) : 0;
}

static int add_flaw(struct chunk_data *data, size_t offset, size_t length,
                    const struct error *cause, struct error *err)
{
    struct flaw *last = data->flaw_count ? &data->flaws[data->flaw_count - 1] : NULL;
    memset(data->buffer + offset, 0, length);
    if (last && (data->flaw_count == FLAWS_MAX || (last->offset + last->length == offset &&
                                                   strcmp(last->error.text, cause->text) == 0))) {
        last->length = (uint32_t)(offset + length - last->offset);
        return 0;
    }
    return length ? chunk_data_add_flaw(data, offset, length, cause, err) : 0;
}

/* Adds as much of the current piece as fits. */
static int make_part(struct cursor *cursor, struct chunk_data *data, struct error *err)
{
    struct group *group = &cursor->group;
    size_t start = data->length;
    size_t length = min_u64(group->piece.size - group->done, CHUNK_SIZE - start);
    data->length += length;
    cursor->in_piece = group->done + length < group->piece.size;
    if (group->engine && group_read(group, data->buffer + start, length, &cursor->cause)) {
        int result = give_up(cursor, err);
        if (result)
            return result;
    }
    if (!group->engine) {
        group->done += length;
        return add_flaw(data, start, length, &cursor->cause, err);
    }
    struct error cause;
    if (cursor->in_piece || !group_check(group, &cause))
        return 0;
    if (!failure_lasts(&cause))
        return error_copy(err, &cause);
    if (group->engine->spans_groups) {
        cursor->cause = cause;
        engine_close(&group->engine);
    }
    return add_flaw(data, start, length, &cause, err);
}

static int make_chunk(struct cursor *cursor, struct chunk_data *data, struct error *err)
{
    const struct pieces *pieces = &cursor->image->unpacker.pieces;
    uint64_t base = data->index * CHUNK_SIZE;
    int result = cursor->in_piece ? make_part(cursor, data, err) : 0;
    while (!result && !cursor->in_piece && cursor->next < pieces->summary.count) {
        struct piece piece;
        result = pieces_get(pieces, cursor->next, &piece, err);
        if (result)
            return result;
        bool starts_group = piece.group == piece.index;
        if (piece.offset >= base + CHUNK_SIZE && (piece.size || starts_group)) {
            /* A decoder that has done its group need not be parked. */
            if (starts_group && cursor->group.engine && !cursor->group.engine->spans_groups)
                engine_close(&cursor->group.engine);
            return 0;
        }
        if (piece.offset != base + data->length)
            return fail_table(err);
        result = enter_piece(cursor, &piece, err);
        result = result ? result : make_part(cursor, data, err);
    }
    if (!cursor->in_piece)
        engine_close(&cursor->group.engine);
    return result;
}

/* Whether the cursor's next chunk lies in a group that has failed. */
static bool is_stuck(const struct cursor *cursor)
{
    const struct pieces *pieces = &cursor->image->unpacker.pieces;
    struct piece next;
    if (cursor->group.engine)
        return false;
    return cursor->in_piece ||
           (!pieces_get(pieces, cursor->next, &next, NULL) && next.group != next.index);
}

static int cursor_step(void *state, uint64_t index, struct sink *sink, struct error *err)
{
    struct cursor *cursor = state;
    if (is_stuck(cursor))
        return error_copy(err, &cursor->cause);
    struct chunk_data data = {.index = index, .buffer = chunk_buffer_get()};
    int result = data.buffer ? make_chunk(cursor, &data, err) : fail_memory(err);
    if (!result && is_stuck(cursor) && cursor->cause.kind == ERROR_DAMAGED)
        note_dead_end(cursor->image,
                      &(struct dead_end){cursor->group.piece.group, index + 1, cursor->cause});
    if (!result && sink->wants(sink, index))
        sink->put(sink, &data);
    else
        chunk_data_clear(&data);
    return result;
}

static size_t cursor_weight(void *state)
{
    const struct cursor *cursor = state;
    return cursor->group.engine ? cursor->group.engine->weight : SWEEP_SPENT;
}

static int image_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    struct image *image = (struct image *)source;
    struct piece first;
    int result = find_group(image, index, &first, err);
    result = result ? result : check_dead_ends(image, first.index, index, err);
    if (result)
        return result;
    bool striding = image->stride;
    struct error cause;
    if (!sweep_fill(&image->sweep, index, sink, &cause))
        return 0;
    if (!striding || !failure_lasts(&cause))
        return error_copy(err, &cause);
    image->stride = 0;
    return sweep_fill(&image->sweep, index, sink, err);
}

/* Any packed byte may have gone into the range. */
static int image_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                      struct error *err)
{
    (void)length, (void)offset;
    const struct pieces *pieces = &((struct image *)source)->unpacker.pieces;
    int result = 0;
    for (size_t i = 0; !result && i < pieces->volume_count; i++)
        result = source_tend(pieces->volumes[i], how, UINT64_MAX, 0, err);
    return result;
}

static void image_destroy(struct source *source)
{
    struct image *image = (struct image *)source;
    sweep_destroy(&image->sweep);
    pieces_close(&image->unpacker.pieces);
    pthread_mutex_destroy(&image->lock);
    free(image->dead_ends);
    free(image);
}

int image_open(const struct input *input, struct catalog *catalog, const struct bytes *draft,
               engine_open_fn *open_engine, struct source **out, struct unpacker **unpacker,
               struct error *err)
{
    static const struct source_ops ops = {
        .fill = image_fill, .tend = image_tend, .destroy = image_destroy};
    static const struct sweep_ops sweep_ops = {restart, cursor_open, cursor_step, cursor_weight,
                                               cursor_close};
    struct image *image = calloc(1, sizeof *image);
    if (!image)
        return fail_memory(err);
    pthread_mutex_init(&image->lock, NULL);
    sweep_init(&image->sweep, &sweep_ops, image);
    image->unpacker.open_engine = open_engine;
    int result = pieces_open(&image->unpacker.pieces, input, catalog, draft, err);
    const struct summary *summary = &image->unpacker.pieces.summary;
    char *key = result ? NULL : text_format("%s\nimage %016" PRIx64, input->key, summary->hash);
    if (!key) {
        image_destroy(&image->source);
        return result ? result : fail_memory(err);
    }
    image->stride = summary->stride;
    unsigned flags = summary->locked == NO_PIECE ? 0 : SOURCE_SECRET;
    for (size_t i = 0; i < input->volume_count; i++)
        flags |= input->volumes[i]->flags & SOURCE_INHERITED;
    source_init(&image->source, &ops, key, summary->image_size, flags | SOURCE_SERIAL);
    *out = &image->source;
    *unpacker = &image->unpacker;
    return 0;
}
