#include "archive/checked.h"

#include "base/cancel.h"

#include <isa-l/crc.h>

#define STRETCHES_MAX 32
/* Checking a smaller member again costs less than a record. */
#define RECORDED_MIN (4 * MIB)

enum verdict {
    VERDICT_OPEN,
    VERDICT_GOOD,
    VERDICT_BAD,
};

struct stretch {
    uint64_t start, end;
    uint32_t crc;
};

struct checked {
    struct source source; /* its key is also that of the verdict's record */
    struct source *stored;
    struct keeper *keeper;
    uint32_t crc;
    _Atomic enum verdict verdict;

    pthread_mutex_t lock;
    pthread_cond_t finished;
    bool finishing;                              /* under lock: a thread is reading the gaps */
    struct stretch stretches[STRETCHES_MAX + 1]; /* under lock; in order, and none touch */
    size_t count;                                /* under lock; the first starts at 0 */
};

/* The product of two polynomials, modulo CRC-32's. The top bit is the constant term. */
static uint32_t multiply(uint32_t a, uint32_t b)
{
    uint32_t product = 0;
    for (; a; a <<= 1) {
        product ^= a >> 31 ? b : 0;
        b = b >> 1 ^ (b & 1 ? 0xedb88320 : 0);
    }
    return product;
}

/* Appending n bytes multiplies the CRC of what came before by x^8n. */
static void append(struct stretch *stretch, const struct stretch *next)
{
    uint32_t power = UINT32_C(1) << (31 - 8);
    for (uint64_t n = next->end - next->start; n && stretch->crc; n >>= 1) {
        if (n & 1)
            stretch->crc = multiply(power, stretch->crc);
        power = multiply(power, power);
    }
    stretch->crc ^= next->crc;
    stretch->end = next->end;
}

/* Narrows `wanted` to its first part that is not yet summed, and returns the stretch before that.
 */
static size_t clip_to_gap(const struct checked *checked, struct stretch *wanted)
{
    size_t at = 0;
    while (at + 1 < checked->count && checked->stretches[at + 1].start <= wanted->start)
        at++;
    wanted->start = max_u64(wanted->start, checked->stretches[at].end);
    if (at + 1 < checked->count)
        wanted->end = min_u64(wanted->end, checked->stretches[at + 1].start);
    return at;
}

static void join_with_next(struct checked *checked, size_t at)
{
    struct stretch *stretch = &checked->stretches[at];
    if (at + 1 >= checked->count || stretch[0].end != stretch[1].start)
        return;
    append(stretch, stretch + 1);
    memmove(stretch + 1, stretch + 2, (--checked->count - at - 1) * sizeof *stretch);
}

static void insert(struct checked *checked, const struct stretch *stretch)
{
    struct stretch gap = *stretch;
    size_t at = clip_to_gap(checked, &gap);
    if (gap.start != stretch->start || gap.end != stretch->end)
        return; /* another thread summed some of it meanwhile */
    struct stretch *place = &checked->stretches[at + 1];
    memmove(place + 1, place, (checked->count++ - at - 1) * sizeof *place);
    *place = *stretch;
    join_with_next(checked, at + 1);
    join_with_next(checked, at);
    checked->count = min_u64(checked->count, STRETCHES_MAX);
}

static void add_to_sum(struct checked *checked, const char *data, size_t length, uint64_t offset)
{
    struct stretch stretch = {.start = offset, .end = offset + length};
    pthread_mutex_lock(&checked->lock);
    clip_to_gap(checked, &stretch);
    pthread_mutex_unlock(&checked->lock);
    if (stretch.start >= stretch.end)
        return;
    stretch.crc = crc32_gzip_refl(0, (const unsigned char *)data + (stretch.start - offset),
                                  stretch.end - stretch.start);
    pthread_mutex_lock(&checked->lock);
    insert(checked, &stretch);
    pthread_mutex_unlock(&checked->lock);
}

static int sum_gaps(struct checked *checked, uint32_t *crc, struct error *err)
{
    for (;;) {
        struct stretch gap = {.end = checked->source.size};
        pthread_mutex_lock(&checked->lock);
        clip_to_gap(checked, &gap);
        *crc = checked->stretches[0].crc;
        pthread_mutex_unlock(&checked->lock);
        if (gap.start == gap.end)
            return 0;
        if (cancelled())
            return fail_cancelled(err);
        /* A copy: borrowed bytes would raise SIGBUS if their cache file were cut short now. */
        size_t length = min_u64(gap.end - gap.start, CHUNK_SIZE);
        char *buffer = chunk_buffer_get();
        int result = buffer ? source_read(checked->stored, buffer, length, gap.start, err)
                            : fail_memory(err);
        if (!result)
            add_to_sum(checked, buffer, length, gap.start);
        chunk_buffer_put(buffer);
        if (result)
            return result;
    }
}

static int reach_verdict(struct checked *checked, struct error *err)
{
    int result = 0;
    pthread_mutex_lock(&checked->lock);
    while (!result && checked->finishing)
        result = cancel_wait(&checked->finished, &checked->lock, err);
    bool mine = !result && checked->verdict == VERDICT_OPEN;
    checked->finishing |= mine;
    pthread_mutex_unlock(&checked->lock);
    if (!mine)
        return result;
    uint32_t crc;
    result = sum_gaps(checked, &crc, err);
    pthread_mutex_lock(&checked->lock);
    if (!result)
        checked->verdict = crc == checked->crc ? VERDICT_GOOD : VERDICT_BAD;
    checked->finishing = false;
    pthread_cond_broadcast(&checked->finished);
    pthread_mutex_unlock(&checked->lock);
    const struct source *source = &checked->source;
    if (!result && crc == checked->crc && source->size >= RECORDED_MIN)
        checked->keeper->save(checked->keeper, source->key, source->flags,
                              &(struct iovec){"good", 4}, 1, NULL, NULL);
    return result;
}

int fail_checksum(struct error *err)
{
    return fail_damaged(err, "damaged: its checksum (CRC) does not match");
}

/* Whether bytes that were just read may be served. */
static int admit(struct checked *checked, const char *data, size_t length, uint64_t offset,
                 struct error *err)
{
    if (checked->verdict == VERDICT_OPEN) {
        add_to_sum(checked, data, length, offset);
        int result = offset + length == checked->source.size ? reach_verdict(checked, err) : 0;
        if (result)
            return result;
    }
    return checked->verdict == VERDICT_BAD ? fail_checksum(err) : 0;
}

static int checked_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                        struct error *err)
{
    struct checked *checked = (struct checked *)source;
    int result = source_read(checked->stored, buffer, length, offset, err);
    return result ? result : admit(checked, buffer, length, offset, err);
}

static int checked_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                          struct error *err)
{
    struct checked *checked = (struct checked *)source;
    int result = source_borrow(checked->stored, length, offset, out, err);
    if (result)
        return result;
    result = admit(checked, out->data, out->length, offset, err);
    if (result)
        span_release(out);
    return result;
}

static int checked_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                        struct error *err)
{
    struct checked *checked = (struct checked *)source;
    if (how == TEND_FORGET && source->size >= RECORDED_MIN)
        checked->keeper->drop(checked->keeper, source->key);
    return source_tend(checked->stored, how, length, offset, err);
}

static void checked_destroy(struct source *source)
{
    struct checked *checked = (struct checked *)source;
    source_unref(&checked->stored);
    pthread_mutex_destroy(&checked->lock);
    pthread_cond_destroy(&checked->finished);
    free(checked);
}

static const struct source_ops checked_ops = {.read = checked_read,
                                              .borrow = checked_borrow,
                                              .tend = checked_tend,
                                              .destroy = checked_destroy};

int checked_open(struct context *context, struct source *stored, uint32_t crc, struct source **out,
                 struct error *err)
{
    AUTO_FREE struct checked *checked = malloc(sizeof *checked);
    char *key = checked ? source_derive_key(stored, "crc %08x", crc) : NULL;
    if (!key)
        return fail_memory(err);
    struct keeper *keeper = context->keeper;
    unsigned flags = stored->flags & SOURCE_INHERITED;
    AUTO_SOURCE struct source *record = NULL;
    bool known = stored->size >= RECORDED_MIN && keeper->load(keeper, key, flags, &record);
    *checked = (struct checked){.stored = source_ref(stored),
                                .keeper = keeper,
                                .crc = crc,
                                .verdict = known ? VERDICT_GOOD : VERDICT_OPEN,
                                .count = 1};
    pthread_mutex_init(&checked->lock, NULL);
    pthread_cond_init(&checked->finished, NULL);
    source_init(&checked->source, &checked_ops, key, stored->size, flags);
    *out = &TAKE(checked)->source;
    return 0;
}

bool checked_is_good(struct source *source)
{
    return source->ops == &checked_ops && ((struct checked *)source)->verdict == VERDICT_GOOD;
}
