#include "codec/relay.h"

#include "base/cancel.h"
#include "codec/points.h"

#define WORKERS_MAX 8
#define LEG_MIN_BITS (64 * KIB * 8)
#define FIRST_LEG_PIECES 4 /* few enough to be read while they are in the processor's cache */
#define DECODERS_MEMORY (512 * MIB)

/* Whoever sets `busy` owns the fields below it, and makes one piece. */
struct leg {
    struct link link;
    struct link pieces; /* under lock */
    size_t piece_count; /* under lock */
    bool done, busy;    /* under lock */

    struct point start, end;
    struct decoder *decoder;
    bool started;
    uint64_t unmarked; /* decoded since the last restart point */
    int status;        /* why it is done */
    struct error error;
};

/* Workers never wait: they leave when there is nothing to do, and the reader calls new ones. A
 * worker may start after relay_destroy(), so the last one out frees the relay. */
struct relay {
    struct context *context;
    const struct decoder_type *type;
    struct source *packed;
    unsigned worker_limit, piece_limit;
    atomic_bool halted;

    /* The reader's own. */
    struct feed scout;
    struct point frontier; /* where the next leg starts */
    bool frontier_known, under_way;

    pthread_mutex_t lock; /* never held while decoding */
    pthread_cond_t changed;
    struct link legs;                  /* under lock, like all below; in order */
    unsigned leg_count, busy, workers; /* workers: submitted and not yet gone */
    size_t piece_count;                /* being made or waiting in legs */
    size_t weight;                     /* of the heaviest decoder so far */
    struct link spare_pieces;          /* with their buffers */
    struct decoder *spare_decoders[WORKERS_MAX];
    unsigned spare_count;
    bool orphaned;
};

struct relay *relay_create(struct context *context, const struct decoder_type *type,
                           struct source *packed)
{
    struct relay *relay = calloc(1, sizeof *relay);
    if (!relay)
        return NULL;
    relay->context = context;
    relay->type = type;
    relay->packed = source_ref(packed);
    relay->worker_limit = type->skip ? (unsigned)min_u64(core_count(), WORKERS_MAX) : 1;
    relay->piece_limit = 32 + 4 * relay->worker_limit;
    relay->frontier_known = true;
    feed_from_source(&relay->scout, packed);
    pthread_mutex_init(&relay->lock, NULL);
    pthread_cond_init(&relay->changed, NULL);
    list_init(&relay->legs);
    list_init(&relay->spare_pieces);
    return relay;
}

static struct piece *pop_piece(struct link *list)
{
    if (list_empty(list))
        return NULL;
    struct piece *piece = CONTAINER_OF(list->next, struct piece, link);
    list_remove(&piece->link);
    return piece;
}

static void free_pieces(struct link *list)
{
    for (struct piece *piece; (piece = pop_piece(list));) {
        chunk_buffer_put(piece->buffer);
        bytes_free(&piece->snapshot);
        free(piece);
    }
}

static struct leg *first_leg(struct relay *relay)
{
    return list_empty(&relay->legs) ? NULL : CONTAINER_OF(relay->legs.next, struct leg, link);
}

/* The earliest leg that may make a piece now. */
static struct leg *runnable(struct relay *relay)
{
    bool room = relay->leg_count > 1 && relay->piece_count < relay->piece_limit;
    uint64_t memory = 0;
    LIST_EACH (at, &relay->legs) {
        struct leg *leg = CONTAINER_OF(at, struct leg, link);
        bool first = at == relay->legs.next;
        memory += leg->done ? 0 : relay->weight;
        bool allowed =
            first ? room || leg->piece_count < FIRST_LEG_PIECES : room && memory <= DECODERS_MEMORY;
        if (allowed && !leg->busy && !leg->done && !relay->halted)
            return leg;
    }
    return NULL;
}

static int start_leg(struct relay *relay, struct leg *leg)
{
    if (!leg->decoder) {
        struct feed feed;
        feed_from_source(&feed, relay->packed);
        leg->decoder = decoder_create(relay->type, relay->context, &feed, UINT64_MAX);
    }
    if (!leg->decoder)
        return fail_memory(&leg->error);
    leg->started = true;
    return decoder_start(leg->decoder, &leg->start, &leg->error);
}

/* 0 if the leg goes on. It ends at the first boundary that makes it long enough. */
static int decode_piece(struct leg *leg, struct piece *piece)
{
    struct decoder *decoder = leg->decoder;
    struct output out = {(uint8_t *)piece->buffer, CHUNK_SIZE};
    int status;
    bool last;
    do {
        status = decoder_run(decoder, &out, &leg->error);
        piece->length = CHUNK_SIZE - out.room;
        last = decoder->point.packed >= leg->start.packed + LEG_MIN_BITS;
    } while (status == DECODE_BOUNDARY && !last &&
             leg->unmarked + piece->length < BOUNDARY_SPACING);
    piece->consumed = decoder->feed.offset;
    piece->snapshot.length = 0;
    piece->has_point = status == DECODE_BOUNDARY;
    if (!status && decoder->type->save && decoder->point.decoded % SNAPSHOT_SPACING == 0) {
        decoder_snapshot(decoder, &piece->snapshot);
        piece->has_point = true;
    }
    leg->unmarked = piece->has_point ? 0 : leg->unmarked + piece->length;
    leg->end = piece->point = decoder->point;
    return status == DECODE_BOUNDARY && !last ? 0 : status;
}

static int make_piece(struct relay *relay, struct leg *leg, struct piece **piece)
{
    if (!*piece)
        *piece = calloc(1, sizeof **piece);
    if (*piece && !(*piece)->buffer)
        (*piece)->buffer = chunk_buffer_get();
    if (!*piece || !(*piece)->buffer)
        return fail_memory(&leg->error);
    int result = leg->started && leg->decoder ? 0 : start_leg(relay, leg);
    return result ? result : decode_piece(leg, *piece);
}

/* Lets go of the lock meanwhile. */
static void advance(struct relay *relay, struct leg *leg)
{
    leg->busy = true;
    relay->busy++;
    relay->piece_count++;
    if (!leg->decoder && relay->spare_count)
        leg->decoder = relay->spare_decoders[--relay->spare_count];
    struct piece *piece = pop_piece(&relay->spare_pieces);
    pthread_mutex_unlock(&relay->lock);
    leg->status = make_piece(relay, leg, &piece);
    pthread_mutex_lock(&relay->lock);

    if (leg->status >= 0) {
        list_append(&leg->pieces, &piece->link);
        leg->piece_count++;
        relay->weight = max_u64(relay->weight, decoder_weight(leg->decoder));
    } else {
        relay->piece_count--;
        if (piece)
            list_append(&relay->spare_pieces, &piece->link);
    }
    leg->done = leg->status != 0;
    if (leg->status == DECODE_BOUNDARY && relay->spare_count < COUNT_OF(relay->spare_decoders))
        relay->spare_decoders[relay->spare_count++] = TAKE(leg->decoder);
    leg->busy = false;
    relay->busy--;
    if (leg == first_leg(relay) || relay->halted)
        pthread_cond_signal(&relay->changed);
}

static void unlock_and_free_if_unused(struct relay *relay)
{
    bool unused = relay->orphaned && !relay->workers;
    pthread_mutex_unlock(&relay->lock);
    if (!unused)
        return;
    pthread_mutex_destroy(&relay->lock);
    pthread_cond_destroy(&relay->changed);
    free(relay);
}

static bool is_halted(void *arg)
{
    struct relay *relay = arg;
    return relay->halted;
}

static void work(void *arg)
{
    struct relay *relay = arg;
    struct cancel before = cancel_watch((struct cancel){is_halted, relay});
    pthread_mutex_lock(&relay->lock);
    for (struct leg *leg; (leg = runnable(relay));)
        advance(relay, leg);
    relay->workers--;
    cancel_watch(before);
    unlock_and_free_if_unused(relay);
}

static void call_workers(struct relay *relay)
{
    unsigned wanted = (unsigned)min_u64(relay->worker_limit, relay->leg_count);
    while (relay->under_way && relay->workers < wanted && runnable(relay) &&
           pool_submit(relay->context->decoders, work, relay))
        relay->workers++;
}

static void remove_leg(struct relay *relay, struct leg *leg)
{
    list_remove(&leg->link);
    relay->leg_count--;
    relay->piece_count -= leg->piece_count;
    free_pieces(&leg->pieces);
    decoder_destroy(leg->decoder);
    free(leg);
}

static void remove_all_legs(struct relay *relay)
{
    relay->halted = true;
    while (relay->busy)
        pthread_cond_wait(&relay->changed, &relay->lock);
    for (struct leg *leg; (leg = first_leg(relay));)
        remove_leg(relay, leg);
    relay->halted = false;
}

/* Lets go of the lock while it looks for where the new leg will end. */
static bool add_leg(struct relay *relay)
{
    struct leg *leg = calloc(1, sizeof *leg);
    if (!leg)
        return false;
    list_init(&leg->pieces);
    leg->start = relay->frontier;
    list_append(&relay->legs, &leg->link);
    relay->leg_count++;
    call_workers(relay);
    uint64_t goal = relay->frontier.packed + LEG_MIN_BITS;
    pthread_mutex_unlock(&relay->lock);
    relay->frontier_known = relay->worker_limit > 1 && goal / 8 < relay->packed->size;
    while (relay->frontier_known && relay->frontier.packed < goal)
        relay->frontier_known = relay->type->skip(&relay->scout, &relay->frontier);
    pthread_mutex_lock(&relay->lock);
    return true;
}

/* After the first leg, which ended at a boundary, has been read. */
static void pass_baton(struct relay *relay, struct leg *leg)
{
    struct point end = leg->end;
    remove_leg(relay, leg);
    const struct leg *next = first_leg(relay);
    if (next && next->start.packed == end.packed && next->start.detail == end.detail &&
        next->start.tally == end.tally)
        return;
    remove_all_legs(relay);
    relay->frontier = end;
    relay->frontier_known = true;
}

static int await_piece(struct relay *relay, struct piece **out, struct error *err)
{
    for (;;) {
        /* A short stream is done before any thread is started. */
        unsigned wanted = relay->under_way ? 2 * relay->worker_limit + 2 : 1;
        while (relay->frontier_known && relay->leg_count < wanted && add_leg(relay))
            continue;
        struct leg *leg = first_leg(relay);
        if (!leg)
            return fail_memory(err);
        *out = pop_piece(&leg->pieces);
        if (*out) {
            leg->piece_count--;
            relay->piece_count--;
            relay->under_way = relay->under_way || !leg->done || leg->status == DECODE_BOUNDARY;
            call_workers(relay);
            return 0;
        }
        if (leg->done && leg->status != DECODE_BOUNDARY)
            return leg->status < 0 ? error_copy(err, &leg->error) : leg->status;
        if (leg->done)
            pass_baton(relay, leg);
        else if (!leg->busy)
            advance(relay, leg);
        else if (cancel_wait(&relay->changed, &relay->lock, err))
            return -EINTR;
    }
}

int relay_next(struct relay *relay, struct piece **out, struct error *err)
{
    if (cancelled())
        return fail_cancelled(err);
    pthread_mutex_lock(&relay->lock);
    int result = await_piece(relay, out, err);
    pthread_mutex_unlock(&relay->lock);
    return result;
}

void relay_return(struct relay *relay, struct piece *piece)
{
    if (!piece)
        return;
    pthread_mutex_lock(&relay->lock);
    list_append(relay->spare_pieces.next, &piece->link); /* in front: it is still warm */
    pthread_mutex_unlock(&relay->lock);
}

void relay_destroy(struct relay *relay)
{
    if (!relay)
        return;
    pthread_mutex_lock(&relay->lock);
    remove_all_legs(relay);
    free_pieces(&relay->spare_pieces);
    while (relay->spare_count)
        decoder_destroy(relay->spare_decoders[--relay->spare_count]);
    feed_free(&relay->scout);
    AUTO_SOURCE struct source *packed = TAKE(relay->packed);
    relay->orphaned = true;
    unlock_and_free_if_unused(relay);
}
