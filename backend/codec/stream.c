/* The caller gets a `struct front`, which reads through the cache, which fills from a
 * `struct stream`. The front is there for what the cache does not pass down: pinning the restart
 * points, and starting to decode ahead. */
#include "codec/stream.h"

#include "base/cancel.h"
#include "base/sweep.h"
#include "codec/lookahead.h"

#include <inttypes.h>

#define NO_DAMAGE UINT64_MAX

struct stream {
    struct source source;
    struct context *context;
    const struct decoder_type *type;
    struct stream_spec spec;
    struct sweep sweep;
    struct points *points;
    struct lookahead ahead;
    atomic_bool forgotten; /* and nothing has been decoded since */

    pthread_mutex_t lock;
    uint64_t damaged_chunk; /* under lock; the earliest that is known to fail */
    struct error damage;    /* under lock */
};

struct cursor {
    struct stream *stream;
    struct decoder *decoder;
};

struct front {
    struct source source;
    struct source *cached;
    struct stream *stream; /* held by `cached` */
};

char *stream_key(const struct decoder_type *type, const struct stream_spec *spec)
{
    if (!spec->has_crc)
        return source_derive_key(spec->packed, "%s", type->name);
    return source_derive_key(spec->packed, "%s %" PRIu64 " %08" PRIx32, type->name, spec->size,
                             spec->crc);
}

unsigned stream_flags(const struct stream_spec *spec)
{
    return (spec->packed->flags & SOURCE_INHERITED) | SOURCE_SERIAL;
}

static void load_points(struct stream *stream)
{
    if (stream->source.size > CHUNK_SIZE)
        points_load(stream->points);
}

static void add_point(struct cursor *cursor, const struct bytes *snapshot)
{
    struct stream *stream = cursor->stream;
    const struct point *point = &cursor->decoder->point;
    if (stream->source.size > CHUNK_SIZE && point->decoded < stream->source.size &&
        points_add(stream->points, point, snapshot))
        points_save(stream->points, false);
}

static int decode(struct cursor *cursor, char *buffer, size_t length, struct error *err)
{
    struct output out = {(uint8_t *)buffer, length};
    while (out.room) {
        int status = decoder_run(cursor->decoder, &out, err);
        if (status == DECODE_BOUNDARY)
            add_point(cursor, &(struct bytes){0});
        else if (status < 0)
            return status;
        else if (out.room)
            return decoder_fail_short(cursor->decoder, status, err);
    }
    return 0;
}

static uint64_t restart(void *owner, uint64_t index)
{
    struct stream *stream = owner;
    return divide_up(points_before(stream->points, index * CHUNK_SIZE), CHUNK_SIZE);
}

static void cursor_close(void *state)
{
    struct cursor *cursor = state;
    decoder_destroy(cursor->decoder);
    free(cursor);
}

/* Decodes up to the start of the next chunk, and drops that. */
static int align(struct cursor *cursor, struct error *err)
{
    size_t length = -cursor->decoder->point.decoded % CHUNK_SIZE;
    if (!length)
        return 0;
    char *scratch = chunk_buffer_get();
    int result = scratch ? decode(cursor, scratch, length, err) : fail_memory(err);
    chunk_buffer_put(scratch);
    return result;
}

static int cursor_open(void *owner, uint64_t *start, void **state, struct error *err)
{
    struct stream *stream = owner;
    struct cursor *cursor = malloc(sizeof *cursor);
    if (!cursor)
        return fail_memory(err);
    struct feed feed;
    feed_from_source(&feed, stream->spec.packed);
    cursor->stream = stream;
    cursor->decoder = decoder_create(stream->type, stream->context, &feed, stream->source.size);
    int result = cursor->decoder ? 0 : fail_memory(err);
    if (!result) {
        cursor->decoder->keeps_crc = stream->spec.has_crc;
        result = points_start(stream->points, *start * CHUNK_SIZE, cursor->decoder, err);
    }
    if (!result)
        result = align(cursor, err);
    if (result) {
        cursor_close(cursor);
        return result;
    }
    *start = cursor->decoder->point.decoded / CHUNK_SIZE;
    *state = cursor;
    return 0;
}

static int check_end(struct cursor *cursor, struct error *err)
{
    const struct stream_spec *spec = &cursor->stream->spec;
    int result = decoder_finish(cursor->decoder, err);
    if (!result && spec->has_crc && cursor->decoder->point.crc != spec->crc)
        result = fail_damaged(err, "damaged: its CRC does not match");
    points_save(cursor->stream->points, false);
    return result;
}

static int make_chunk(struct cursor *cursor, struct chunk_data *chunk, struct error *err)
{
    struct decoder *decoder = cursor->decoder;
    int result =
        chunk->buffer ? decode(cursor, chunk->buffer, chunk->length, err) : fail_memory(err);
    if (result)
        return result;
    uint64_t offset = decoder->point.decoded;
    if (offset == decoder->size)
        return check_end(cursor, err);
    if (decoder->type->save && offset % SNAPSHOT_SPACING == 0 &&
        points_before(cursor->stream->points, offset) != offset) {
        AUTO_BYTES struct bytes snapshot = {0};
        decoder_snapshot(decoder, &snapshot);
        add_point(cursor, &snapshot);
    }
    return 0;
}

static void remember_damage(struct stream *stream, uint64_t index, const struct error *cause)
{
    pthread_mutex_lock(&stream->lock);
    if (index < stream->damaged_chunk) {
        stream->damaged_chunk = index;
        stream->damage = *cause;
    }
    pthread_mutex_unlock(&stream->lock);
}

static int cursor_step(void *state, uint64_t index, struct sink *sink, struct error *err)
{
    struct cursor *cursor = state;
    struct chunk_data chunk = {
        .index = index,
        .buffer = chunk_buffer_get(),
        .length = min_u64(CHUNK_SIZE, cursor->decoder->size - index * CHUNK_SIZE),
    };
    struct error cause;
    int result = make_chunk(cursor, &chunk, &cause);
    if (!result && sink->wants(sink, index)) {
        sink->put(sink, &chunk);
        return 0;
    }
    chunk_data_clear(&chunk);
    if (!result)
        return 0;
    if (cause.kind == ERROR_DAMAGED)
        remember_damage(cursor->stream, index, &cause);
    return error_copy(err, &cause);
}

static size_t cursor_weight(void *state)
{
    const struct decoder *decoder = ((struct cursor *)state)->decoder;
    return decoder->point.decoded >= decoder->size ? SWEEP_SPENT : decoder_weight(decoder);
}

/* Fails at once if the way to the chunk leads through one that has failed before. */
static int recall_damage(struct stream *stream, uint64_t index, struct error *err)
{
    uint64_t start = restart(stream, index);
    pthread_mutex_lock(&stream->lock);
    bool doomed = start <= stream->damaged_chunk && stream->damaged_chunk <= index;
    int result = doomed ? error_copy(err, &stream->damage) : 0;
    pthread_mutex_unlock(&stream->lock);
    return result;
}

static int stream_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    struct stream *stream = (struct stream *)source;
    load_points(stream);
    int result = recall_damage(stream, index, err);
    if (result)
        return result;
    if (stream->type->slow)
        lookahead_miss(&stream->ahead, index);
    result = sweep_fill(&stream->sweep, index, sink, err);
    stream->forgotten = false;
    return result;
}

/* Which part of the input a range came from is not known, so all of it is forgotten. */
static int stream_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                       struct error *err)
{
    (void)length;
    (void)offset;
    struct stream *stream = (struct stream *)source;
    if (how != TEND_FORGET || atomic_exchange(&stream->forgotten, true))
        return 0;
    pthread_mutex_lock(&stream->lock);
    stream->damaged_chunk = NO_DAMAGE;
    pthread_mutex_unlock(&stream->lock);
    points_forget(stream->points);
    return source_tend(stream->spec.packed, how, stream->spec.packed->size, 0, err);
}

static void stream_destroy(struct source *source)
{
    struct stream *stream = (struct stream *)source;
    sweep_destroy(&stream->sweep);
    points_save(stream->points, false);
    lookahead_destroy(&stream->ahead);
    points_destroy(stream->points);
    source_unref(&stream->spec.packed);
    pthread_mutex_destroy(&stream->lock);
    free(stream);
}

static struct stream *stream_create(struct context *context, const struct decoder_type *type,
                                    const struct stream_spec *spec)
{
    static const struct source_ops ops = {
        .fill = stream_fill, .tend = stream_tend, .destroy = stream_destroy};
    static const struct sweep_ops sweep_ops = {restart, cursor_open, cursor_step, cursor_weight,
                                               cursor_close};
    AUTO_FREE struct stream *stream = calloc(1, sizeof *stream);
    AUTO_FREE char *key = stream_key(type, spec);
    if (!stream || !key)
        return NULL;
    stream->points = points_create(context, type, key, spec->packed->flags);
    if (!stream->points)
        return NULL;
    source_init(&stream->source, &ops, TAKE(key), spec->size, stream_flags(spec));
    stream->context = context;
    stream->type = type;
    stream->spec = *spec;
    source_ref(spec->packed);
    stream->damaged_chunk = NO_DAMAGE;
    pthread_mutex_init(&stream->lock, NULL);
    sweep_init(&stream->sweep, &sweep_ops, stream);
    lookahead_init(&stream->ahead, stream->points, spec->size, context->settings.cache_size);
    return TAKE(stream);
}

struct errand {
    struct source *cached;
    struct stream *stream;
    struct stretch stretch;
};

/* A failure here comes again to whoever reads that far. */
static void run_errand(void *arg)
{
    AUTO_FREE struct errand *errand = arg;
    uint64_t count = errand->stretch.end - errand->stretch.first;
    if (!cancelled())
        source_tend(errand->cached, TEND_WARM, count * CHUNK_SIZE,
                    errand->stretch.first * CHUNK_SIZE, NULL);
    lookahead_done(&errand->stream->ahead);
    source_unref(&errand->cached);
}

static void send_errands(struct front *front)
{
    struct stream *stream = front->stream;
    for (struct stretch stretch; lookahead_take(&stream->ahead, &stretch);) {
        struct errand *errand = malloc(sizeof *errand);
        if (errand) {
            *errand = (struct errand){source_ref(front->cached), stream, stretch};
            if (pool_submit(stream->context->decoders, run_errand, errand))
                continue;
            source_unref(&errand->cached);
            free(errand);
        }
        lookahead_done(&stream->ahead);
    }
}

static int front_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                      struct error *err)
{
    struct front *front = (struct front *)source;
    int result = source_read(front->cached, buffer, length, offset, err);
    send_errands(front);
    return result;
}

static int front_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                        struct error *err)
{
    struct front *front = (struct front *)source;
    int result = source_borrow(front->cached, length, offset, out, err);
    send_errands(front);
    return result;
}

/* Chunk by chunk, so that other cores can join in. */
static int warm_slowly(struct front *front, uint64_t length, uint64_t offset, struct error *err)
{
    int result = 0;
    for (uint64_t done = 0; !result && done < length; done += CHUNK_SIZE) {
        result = source_tend(front->cached, TEND_WARM, min_u64(length - done, CHUNK_SIZE),
                             offset + done, err);
        send_errands(front);
    }
    return result;
}

static int front_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                      struct error *err)
{
    struct front *front = (struct front *)source;
    if (how == TEND_WARM && front->stream->type->slow)
        return warm_slowly(front, length, offset, err);
    int result = source_tend(front->cached, how, length, offset, err);
    send_errands(front);
    if (result || how != TEND_PIN)
        return result;
    load_points(front->stream);
    front->stream->forgotten = false;
    return points_pin(front->stream->points, err);
}

static void front_destroy(struct source *source)
{
    source_unref(&((struct front *)source)->cached);
    free(source);
}

int stream_open(struct context *context, const struct stream_spec *spec, struct source **out,
                struct error *err)
{
    static const struct source_ops ops = {
        .read = front_read, .borrow = front_borrow, .tend = front_tend, .destroy = front_destroy};
    const struct decoder_type *type;
    int result = decoder_type_find(spec->codec, &type, err);
    if (result)
        return result;
    struct stream *stream = stream_create(context, type, spec);
    AUTO_SOURCE struct source *costly = stream ? &stream->source : NULL;
    AUTO_FREE struct front *front = calloc(1, sizeof *front);
    AUTO_FREE char *key = costly ? strdup(costly->key) : NULL;
    if (!front || !key)
        return fail_memory(err);
    result = context->keeper->wrap(context->keeper, costly, &front->cached, err);
    if (result)
        return result;
    front->stream = stream;
    source_init(&front->source, &ops, TAKE(key), spec->size, costly->flags);
    *out = &TAKE(front)->source;
    return 0;
}
