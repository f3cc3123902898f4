#include "codec/scan.h"

#include "codec/points.h"
#include "codec/relay.h"
#include "codec/stream.h"

/* Joins the relay's pieces into chunks, lends each to the caller, then offers it to the cache. */
struct scanner {
    struct scan scan;
    struct context *context;
    struct relay *relay;
    struct points *points;
    char *key;
    unsigned flags;
    uint64_t packed_size;
    uint64_t offers; /* chunks below this index are offered */

    struct chunk_data chunk;
    struct piece *piece;
    size_t piece_used;
    uint64_t decoded; /* up to the end of `piece` */
    bool ended;
};

static int next_piece(struct scanner *scanner, struct error *err)
{
    relay_return(scanner->relay, TAKE(scanner->piece));
    scanner->piece_used = 0;
    int status = relay_next(scanner->relay, &scanner->piece, err);
    if (status < 0)
        return status;
    if (status) {
        scanner->ended = true;
        scanner->scan.cut_off = status == DECODE_CUT_OFF;
        scanner->scan.stray_tail = status == DECODE_STRAY;
        points_save(scanner->points, true);
        context_progress(scanner->context, scanner->packed_size, scanner->packed_size);
        return 0;
    }
    struct piece *piece = scanner->piece;
    piece->point.decoded = scanner->decoded += piece->length;
    if (piece->has_point)
        points_add(scanner->points, &piece->point, &piece->snapshot);
    context_progress(scanner->context, piece->consumed, scanner->packed_size);
    return 0;
}

/* Moves what fits from the piece to the chunk, by trading buffers if it can. */
static void pour(struct scanner *scanner)
{
    struct chunk_data *chunk = &scanner->chunk;
    struct piece *piece = scanner->piece;
    size_t length = min_u64(piece->length - scanner->piece_used, CHUNK_SIZE - chunk->length);
    if (!chunk->length && !scanner->piece_used) {
        char *spare = chunk->buffer;
        chunk->buffer = piece->buffer;
        piece->buffer = spare;
    } else {
        memcpy(chunk->buffer + chunk->length, piece->buffer + scanner->piece_used, length);
    }
    chunk->length += length;
    scanner->piece_used += length;
}

static void finish_chunk(struct scanner *scanner)
{
    struct keeper *keeper = scanner->context->keeper;
    struct chunk_data *chunk = &scanner->chunk;
    uint64_t index = chunk->index;
    if (index < scanner->offers) {
        if (!keeper->offer(keeper, scanner->key, scanner->flags, chunk))
            scanner->offers = 0;
        *chunk = (struct chunk_data){0};
    }
    chunk->index = index + 1;
    chunk->length = 0;
}

static int next(struct scan *scan, const char **data, size_t *length, struct error *err)
{
    struct scanner *scanner = (struct scanner *)scan;
    struct chunk_data *chunk = &scanner->chunk;
    if (chunk->length)
        finish_chunk(scanner);
    while (!scanner->ended && chunk->length < CHUNK_SIZE) {
        int result = 0;
        if (!scanner->piece || scanner->piece_used == scanner->piece->length) {
            result = next_piece(scanner, err);
        } else if (!chunk->buffer && (scanner->piece_used || chunk->length)) {
            chunk->buffer = chunk_buffer_get();
            result = chunk->buffer ? 0 : fail_memory(err);
        } else {
            pour(scanner);
        }
        if (result) {
            chunk->length = 0;
            return result;
        }
    }
    *data = chunk->buffer;
    *length = chunk->length;
    return 0;
}

static void close_scan(struct scan *scan)
{
    struct scanner *scanner = (struct scanner *)scan;
    relay_return(scanner->relay, scanner->piece);
    relay_destroy(scanner->relay);
    points_destroy(scanner->points);
    chunk_data_clear(&scanner->chunk);
    free(scanner->key);
    free(scanner);
}

int scan_open(struct context *context, const struct stream_spec *spec, struct scan **out,
              struct error *err)
{
    const struct decoder_type *type;
    int result = decoder_type_find(spec->codec, &type, err);
    if (result)
        return result;
    struct scanner *scanner = calloc(1, sizeof *scanner);
    if (!scanner)
        return fail_memory(err);
    scanner->scan = (struct scan){.next = next, .close = close_scan};
    scanner->context = context;
    scanner->flags = stream_flags(spec);
    scanner->packed_size = spec->packed->size;
    /* What snapshots cover is quicker to decode again than to write. */
    scanner->offers = type->save && !type->slow ? SNAPSHOT_SPACING / CHUNK_SIZE : UINT64_MAX;
    scanner->key = stream_key(type, &(struct stream_spec){.packed = spec->packed});
    if (scanner->key)
        scanner->points = points_create(context, type, scanner->key, scanner->flags);
    scanner->relay = relay_create(context, type, spec->packed);
    if (!scanner->points || !scanner->relay) {
        close_scan(&scanner->scan);
        return fail_memory(err);
    }
    *out = &scanner->scan;
    return 0;
}
