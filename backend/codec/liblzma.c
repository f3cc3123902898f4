#include "codec/liblzma.h"

#include "base/pages.h"

static void *allocate(void *arg, size_t count, size_t size)
{
    (void)arg;
    return pages_alloc(count * size); /* the count is always 1 */
}

int liblzma_start(struct decoder *decoder, struct error *err)
{
    static const lzma_allocator allocator = {.alloc = allocate};
    (void)err;
    ((struct liblzma *)decoder)->stream.allocator = &allocator;
    ((struct liblzma *)decoder)->inside = false;
    return 0;
}

void liblzma_destroy(struct decoder *decoder)
{
    lzma_end(&((struct liblzma *)decoder)->stream);
}

int liblzma_check(const struct decoder *decoder, lzma_ret code, struct error *err)
{
    switch (code) {
    case LZMA_OK:
        return 0;
    case LZMA_MEM_ERROR:
        return fail_memory(err);
    case LZMA_OPTIONS_ERROR:
        return fail_as(err, ERROR_FORMAT, -ENOTSUP,
                       "its %s data uses a filter or an option that liblzma %s lacks",
                       decoder->type->name, lzma_version_string());
    default:
        return decoder_fail(decoder, "invalid compressed data, or a checksum does not match", err);
    }
}

int liblzma_run(struct liblzma *lzma, struct output *out, struct error *err)
{
    struct feed *feed = &lzma->decoder.feed;
    lzma_stream *stream = &lzma->stream;
    int starved = feed_need(feed, 1, err);
    if (starved < 0)
        return starved;
    stream->next_in = feed->at;
    stream->avail_in = feed->available;
    stream->next_out = out->at;
    stream->avail_out = out->room;
    lzma_ret code = lzma_code(stream, LZMA_RUN);
    size_t made = out->room - stream->avail_out;
    feed_take(feed, feed->available - stream->avail_in);
    output_advance(out, made);
    if (code == LZMA_STREAM_END) {
        lzma->inside = false;
        return DECODE_END;
    }
    if (starved && !made && (code == LZMA_OK || code == LZMA_BUF_ERROR))
        return DECODE_CUT_OFF;
    return liblzma_check(&lzma->decoder, code, err);
}
