#include "view/statistics.h"

#include "cache/cache.h"

static const struct {
    const char *name;
    size_t offset;
} usages[] = {
    {"cache_size", offsetof(struct cache_usage, limit)},
    {"cached_bytes", offsetof(struct cache_usage, bytes)},
    {"cached_entries", offsetof(struct cache_usage, entries)},
    {"pinned_bytes", offsetof(struct cache_usage, pinned_bytes)},
    {"waiting", offsetof(struct cache_usage, waiting)},
};

const char *statistic_name(size_t index)
{
    if (index < COUNTER_COUNT)
        return counter_key((enum counter)index);
    return index - COUNTER_COUNT < COUNT_OF(usages) ? usages[index - COUNTER_COUNT].name : NULL;
}

uint64_t statistic_value(struct view *view, size_t index)
{
    if (index < COUNTER_COUNT)
        return counters_get(&view_context(view)->counters, (enum counter)index);
    struct cache_usage usage;
    cache_usage(view_cache(view), &usage);
    uint64_t value;
    memcpy(&value, (char *)&usage + usages[index - COUNTER_COUNT].offset, sizeof value);
    return value;
}
