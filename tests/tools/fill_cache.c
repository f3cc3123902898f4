/* usage: fill_cache FOLDER COUNT
 * Saves COUNT small entries in a cache folder, through the product's own code. Each takes an inode
 * and one disk block. */
#include "cache/cache.h"

#include <inttypes.h>
#include <stdio.h>

static int fill(struct context *context, uint64_t count, struct error *err)
{
    struct cache *cache;
    int result = cache_open(context, NULL, &cache, err);
    if (result)
        return result;
    for (uint64_t i = 0; i < count && !result; i++) {
        char key[64];
        snprintf(key, sizeof key, "/filler/%" PRIu64 "\n%" PRIu64, i / 1000, i);
        result =
            context->keeper->save(context->keeper, key, 0, &(struct iovec){key, 1}, 1, NULL, err);
    }
    struct cache_usage usage;
    cache_usage(cache, &usage);
    cache_close(cache);
    if (!result && usage.entries < count)
        result = fail(err, -ENOSPC, "not all entries were kept");
    return result;
}

int main(int argc, char **argv)
{
    uint64_t count = argc == 3 ? strtoull(argv[2], NULL, 10) : 0;
    if (!count) {
        fputs("usage: fill_cache FOLDER COUNT\n", stderr);
        return 2;
    }
    struct context *context = context_create();
    if (!context)
        return 1;
    context->settings.cache_dir = strdup(argv[1]);
    struct error err;
    int result = fill(context, count, &err);
    if (result)
        fprintf(stderr, "fill_cache: %s\n", err.text);
    context_destroy(context);
    return result ? 1 : 0;
}
