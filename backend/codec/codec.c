#include "codec/codec.h"

#include "codec/scan.h"
#include "codec/stream.h"

static int decode_all(struct decoder *decoder, void *buffer, struct error *err)
{
    struct output out = {buffer, decoder->size};
    int status = decoder_start(decoder, &(struct point){0}, err);
    while (out.room && (!status || status == DECODE_BOUNDARY))
        status = decoder_run(decoder, &out, err);
    if (status < 0)
        return status;
    return out.room ? decoder_fail_short(decoder, status, err) : decoder_finish(decoder, err);
}

static int decode(struct context *context, enum codec codec, const void *in, size_t in_length,
                  void *out, size_t out_length, struct error *err)
{
    const struct decoder_type *type;
    int result = decoder_type_find(codec, &type, err);
    if (result)
        return result;
    if (type->whole && type->whole(in, in_length, out, out_length)) {
        counters_add(&context->counters, COUNT_DECODED_BYTES, out_length);
        return 0;
    }
    struct feed feed;
    feed_from_memory(&feed, in, in_length);
    struct decoder *decoder = decoder_create(type, context, &feed, out_length);
    result = decoder ? decode_all(decoder, out, err) : fail_memory(err);
    decoder_destroy(decoder);
    return result;
}

const struct codecs all_codecs = {
    .sniff = decoder_sniff,
    .decode = decode,
    .scan = scan_open,
    .stream = stream_open,
};
