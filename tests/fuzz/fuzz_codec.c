/* The decoders; the first byte chooses one. Decoding in small steps, taking up each restart point
 * in a new decoder, has to give the same bytes as decoding in one go. */
#include "codec/decoder.h"

#define OUTPUT_MAX (64 * KIB)
#define STEP 3001
#define RESTARTS_MAX 40

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct context context;

static struct decoder *start_at(const struct decoder_type *type, const struct feed *feed,
                                struct point point, const struct bytes *snapshot)
{
    struct decoder *decoder = decoder_create(type, &context, feed, OUTPUT_MAX);
    if (decoder_start(decoder, &point, NULL) ||
        (snapshot->length && !type->restore(decoder, snapshot->data, snapshot->length)))
        abort();
    return decoder;
}

/* Returns the length, or SIZE_MAX on failure. */
static size_t decode(const struct decoder_type *type, const struct feed *feed, uint8_t *buffer,
                     size_t step, unsigned restarts)
{
    struct decoder *decoder = start_at(type, feed, (struct point){0}, &(struct bytes){0});
    size_t length = 0;
    int status = 0;
    while (length < OUTPUT_MAX && (!status || status == DECODE_BOUNDARY)) {
        struct output out = {buffer + length, min_u64(step, OUTPUT_MAX - length)};
        status = decoder_run(decoder, &out, NULL);
        length = (size_t)(out.at - buffer);
        AUTO_BYTES struct bytes snapshot = {0};
        if (restarts && !status && type->save)
            decoder_snapshot(decoder, &snapshot);
        if (restarts && (snapshot.length || status == DECODE_BOUNDARY)) {
            struct point point = decoder->point;
            decoder_destroy(decoder);
            decoder = start_at(type, feed, point, &snapshot);
            restarts--;
        }
    }
    decoder_destroy(decoder);
    return status < 0 ? SIZE_MAX : length;
}

/* Windows of gigabytes are allowed, and never touched here, but libFuzzer would object. */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "allocator_may_return_null=1:max_allocation_size_mb=64";
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t at_once[OUTPUT_MAX], in_steps[OUTPUT_MAX];
    const struct decoder_type *type;
    if (!size || decoder_type_find(data[0], &type, NULL))
        return 0;
    decoder_sniff(data + 1, size - 1);
    struct feed feed;
    feed_from_memory(&feed, data + 1, size - 1);
    size_t first = decode(type, &feed, at_once, OUTPUT_MAX, 0);
    size_t second = decode(type, &feed, in_steps, STEP, RESTARTS_MAX);
    if (first != SIZE_MAX && second != SIZE_MAX &&
        (first != second || memcmp(at_once, in_steps, first) != 0))
        abort();
    if (type->whole && first != SIZE_MAX && type->whole(data + 1, size - 1, in_steps, first) &&
        memcmp(at_once, in_steps, first) != 0)
        abort();
    for (struct point point = {0}, before = {0}; type->skip && type->skip(&feed, &point);
         before = point)
        if (point.packed <= before.packed)
            abort();
    return 0;
}
