#include "codec/feed.h"

#include "base/cancel.h"

void feed_from_source(struct feed *feed, struct source *source)
{
    *feed = (struct feed){.source = source, .size = source->size};
}

void feed_from_memory(struct feed *feed, const void *data, size_t length)
{
    *feed = (struct feed){.at = data, .available = length, .size = length, .start = data};
}

void feed_free(struct feed *feed)
{
    free(feed->buffer);
    *feed = (struct feed){0};
}

static int refill(struct feed *feed, struct error *err)
{
    if (cancelled())
        return fail_cancelled(err);
    size_t capacity = min_u64(feed->size, FEED_WINDOW);
    if (!feed->buffer)
        feed->buffer = malloc(capacity);
    if (!feed->buffer)
        return fail_memory(err);
    if (feed->available)
        memmove(feed->buffer, feed->at, feed->available);
    feed->at = feed->start = feed->buffer;
    uint64_t from = feed->offset + feed->available;
    size_t length = min_u64(capacity - feed->available, feed->size - from);
    int result = source_read(feed->source, feed->buffer + feed->available, length, from, err);
    if (!result)
        feed->available += length;
    return result;
}

int feed_need(struct feed *feed, size_t length, struct error *err)
{
    if (feed->available < length && feed->offset + feed->available < feed->size) {
        int result = refill(feed, err);
        if (result)
            return result;
    }
    return feed->available < length ? FEED_SHORT : 0;
}

int feed_seek(struct feed *feed, uint64_t offset)
{
    uint64_t target = min_u64(offset, feed->size);
    uint64_t first = feed->offset - (uint64_t)(feed->at - feed->start);
    uint64_t end = feed->offset + feed->available;
    bool inside = feed->start && target >= first && target <= end;
    feed->at = inside ? feed->start + (target - first) : feed->start;
    feed->available = inside ? end - target : 0;
    feed->offset = target;
    return offset > target ? FEED_SHORT : 0;
}

int feed_read(struct feed *feed, void *buffer, size_t length, struct error *err)
{
    for (size_t done = 0; done < length;) {
        int result = feed_need(feed, 1, err);
        if (result)
            return result;
        size_t step = min_u64(length - done, feed->available);
        memcpy((char *)buffer + done, feed->at, step);
        feed_take(feed, step);
        done += step;
    }
    return 0;
}
