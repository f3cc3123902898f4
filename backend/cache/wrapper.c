#include "cache/wrapper.h"

#include "base/cancel.h"
#include "cache/fill.h"

#include <inttypes.h>

/* A chunk that was just filled is in memory, so only a disk that keeps rotting takes more. */
#define ATTEMPTS 8
#define WARM_HELPERS_REMOTE 7

struct wrapper {
    struct source source;
    struct tiers *tiers;
    struct readahead *ahead;
    struct source *costly;
    uint64_t key_hash;
};

/* The part of a range that lies in its first chunk. */
struct piece {
    uint64_t index;
    size_t offset, length;
};

static struct wrapper *wrapper_of(struct source *source)
{
    return CONTAINER_OF(source, struct wrapper, source);
}

static struct piece first_piece(uint64_t length, uint64_t offset)
{
    size_t within = offset % CHUNK_SIZE;
    return (struct piece){offset / CHUNK_SIZE, within, min_u64(length, CHUNK_SIZE - within)};
}

/* Gets the piece's chunk, and checks as much of the piece as that holds, into `buffer` if given. */
static int obtain(struct wrapper *wrapper, struct piece piece, void *buffer, struct filled *out,
                  struct error *err)
{
    struct tiers *tiers = wrapper->tiers;
    struct entry_name name = {wrapper->source.key, {wrapper->key_hash, piece.index}};
    *out = (struct filled){table_take(tiers->table, &name), false};
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        enum fill_mode mode = attempt ? FILL_AFRESH : FILL_WAIT;
        int result = out->entry ? 0 : fill_chunk(tiers, wrapper->costly, &name, mode, out, err);
        if (result)
            return result;
        struct entry *entry = out->entry;
        const struct flaw *flaw = entry_flaw(entry, piece.length, piece.offset);
        if (flaw) {
            result = error_copy(err, &flaw->error);
            entry_unref(&out->entry);
            return result;
        }
        size_t offset = min_u64(piece.offset, entry->length);
        size_t length = min_u64(piece.length, entry->length - offset);
        if (entry_read(entry, buffer, length, offset)) {
            uses_note(tiers->uses, entry, length, offset);
            return 0;
        }
        tiers_discard(tiers, entry);
        entry_unref(&out->entry);
    }
    return fail_as(err, ERROR_CACHE, -EIO, "the cache's disk keeps changing what is written to it");
}

/* Reads a piece into `buffer`, or lends it in `span`. */
static int serve(struct wrapper *wrapper, struct piece piece, void *buffer, struct span *span,
                 struct error *err)
{
    struct counters *counters = &wrapper->tiers->context->counters;
    struct filled filled;
    int result = obtain(wrapper, piece, buffer, &filled, err);
    if (filled.missed) {
        const char *key = wrapper->source.key;
        counters_add(counters, COUNT_MISSES, 1);
        log_say(&wrapper->tiers->context->log, LEVEL_DETAIL,
                "missed chunk %" PRIu64 " of %016" PRIx64 ", from %.*s", piece.index,
                wrapper->key_hash, (int)strcspn(key, "\n"), key);
    }
    if (result)
        return result;
    struct entry *entry = filled.entry;
    if (span && piece.offset < entry->length)
        piece.length = min_u64(piece.length, entry->length - piece.offset);
    if (!range_fits(piece.offset, piece.length, entry->length)) {
        uint64_t end = piece.index * CHUNK_SIZE + entry->length;
        entry_unref(&entry);
        return fail_damaged(err, "cut off: its data ends at %" PRIu64, end);
    }
    if (!filled.missed) {
        counters_add(counters, COUNT_HITS, 1);
        counters_add(counters, COUNT_HIT_BYTES, piece.length);
    }
    if (span)
        *span = entry_lend(entry, piece.length, piece.offset);
    readahead_note(wrapper->ahead, wrapper->costly, entry, piece.length, piece.offset);
    table_give(wrapper->tiers->table, entry);
    return 0;
}

static int wrapper_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                        struct error *err)
{
    int result = 0;
    for (size_t done = 0; done < length && !result;) {
        struct piece piece = first_piece(length - done, offset + done);
        result = serve(wrapper_of(source), piece, (char *)buffer + done, NULL, err);
        done += piece.length;
    }
    return result;
}

static int wrapper_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                          struct error *err)
{
    return serve(wrapper_of(source), first_piece(length, offset), NULL, out, err);
}

struct warming {
    struct wrapper *wrapper;
    uint64_t start, end;
    bool pin;
    atomic_bool failed;
    struct error failure; /* written by whoever sets `failed` */
};

static int warm_piece(struct warming *warming, struct piece piece, struct error *err)
{
    struct wrapper *wrapper = warming->wrapper;
    if (cancelled())
        return fail_cancelled(err);
    struct filled filled;
    int result = obtain(wrapper, piece, NULL, &filled, err);
    if (!result && warming->pin)
        result = tiers_pin(wrapper->tiers, filled.entry, wrapper->source.flags, err);
    entry_unref(&filled.entry);
    return result;
}

static void warm_chunk(void *arg, size_t number)
{
    struct warming *warming = arg;
    uint64_t offset = max_u64(warming->start, (warming->start / CHUNK_SIZE + number) * CHUNK_SIZE);
    struct error err;
    if (!warming->failed && warm_piece(warming, first_piece(warming->end - offset, offset), &err) &&
        !atomic_exchange(&warming->failed, true))
        warming->failure = err;
}

static int warm(struct wrapper *wrapper, bool pin, uint64_t length, uint64_t offset,
                struct error *err)
{
    struct context *context = wrapper->tiers->context;
    if (pin && length > context->settings.cache_size)
        return fail_as(err, ERROR_CACHE, -ENOSPC,
                       "it is larger than the cache, so it cannot be pinned: raise --cache-size");
    struct warming warming = {wrapper, offset, offset + length, pin, false, {0}};
    bool remote = wrapper->source.flags & SOURCE_REMOTE;
    unsigned helpers = remote ? WARM_HELPERS_REMOTE : core_count() - 1;
    pool_each(remote ? context->fetchers : context->decoders,
              wrapper->source.flags & SOURCE_SERIAL ? 0 : helpers,
              divide_up(warming.end, CHUNK_SIZE) - offset / CHUNK_SIZE, warm_chunk, &warming);
    return warming.failed ? error_copy(err, &warming.failure) : 0;
}

static int wrapper_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                        struct error *err)
{
    struct wrapper *wrapper = wrapper_of(source);
    struct entry_id id = {wrapper->key_hash, offset / CHUNK_SIZE};
    uint64_t end = divide_up(offset + length, CHUNK_SIZE);
    if (how == TEND_PREFETCH) {
        readahead_request(wrapper->ahead, wrapper->costly, id, end);
        return 0;
    }
    if (how != TEND_FORGET)
        return warm(wrapper, how == TEND_PIN, length, offset, err);
    tiers_flush(wrapper->tiers);
    for (; id.index < end; id.index++)
        tiers_remove(wrapper->tiers, id, source->flags);
    return source_tend(wrapper->costly, how, length, offset, err);
}

static void wrapper_destroy(struct source *source)
{
    struct wrapper *wrapper = wrapper_of(source);
    source_unref(&wrapper->costly);
    free(wrapper);
}

static const struct source_ops wrapper_ops = {
    .read = wrapper_read,
    .borrow = wrapper_borrow,
    .tend = wrapper_tend,
    .destroy = wrapper_destroy,
};

int wrapper_create(struct tiers *tiers, struct readahead *ahead, struct source *costly,
                   struct source **out, struct error *err)
{
    AUTO_FREE char *key = strdup(costly->key);
    struct wrapper *wrapper = key ? malloc(sizeof *wrapper) : NULL;
    if (!wrapper)
        return fail_memory(err);
    wrapper->tiers = tiers;
    wrapper->ahead = ahead;
    wrapper->costly = source_ref(costly);
    wrapper->key_hash = entry_name(key, 0).id.key_hash;
    source_init(&wrapper->source, &wrapper_ops, TAKE(key), costly->size, costly->flags);
    *out = &wrapper->source;
    return 0;
}
