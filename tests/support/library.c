#include "support/library.h"

#include "support/scratch.h"

#include <inttypes.h>
#include <sys/stat.h>

#define must(call)                                                                                 \
    do {                                                                                           \
        if ((call) < 0)                                                                            \
            fail_msg("%s: %s", #call, larder_error());                                             \
    } while (0)

static struct larder *opened[8];

static void close_place(void *arg)
{
    struct larder **place = arg;
    if (larder_close(TAKE(*place)) < 0)
        scratch_complain("%s", larder_error());
}

static struct larder **place_of(const struct larder *larder)
{
    for (size_t i = 0; i < COUNT_OF(opened); i++)
        if (opened[i] == larder)
            return &opened[i];
    fail_msg("too many sources are open, or this one is not");
}

static struct larder *open_either(const char *source, const struct larder_origin *origin,
                                  const char *const *options)
{
    struct larder **place = place_of(NULL);
    const struct larder_config config = {.size = sizeof config, .options = options};
    must(source ? larder_open(source, &config, place) : larder_open_origin(origin, &config, place));
    defer(close_place, place);
    return *place;
}

struct larder *library_open(const char *source, const char *const *options)
{
    return open_either(source, NULL, options);
}

struct larder *library_open_origin(const struct larder_origin *origin, const char *const *options)
{
    return open_either(NULL, origin, options);
}

void library_close(struct larder *larder)
{
    close_place(place_of(larder));
}

char *library_text(struct larder *larder, const char *path)
{
    struct larder_stat stat;
    must(larder_stat(larder, path, &stat));
    char *text = scratch_alloc(stat.size + 64); /* it may have grown since */
    must(larder_read(larder, path, text, stat.size + 64, 0));
    return text;
}

static int add_entry(void *arg, const char *name, const struct larder_stat *stat)
{
    char **text = arg;
    const char *detail = S_ISDIR(stat->mode)                 ? "/"
                         : stat->size == LARDER_SIZE_UNKNOWN ? " ?"
                                                             : str(" %" PRIu64, stat->size);
    *text = str("%s%s%s%s", *text, **text ? "|" : "", name, detail);
    return 0;
}

char *library_list(struct larder *larder, const char *path)
{
    char *text = scratch_alloc(0);
    must(larder_list(larder, path, add_entry, &text));
    return text;
}

uint64_t library_statistic(struct larder *larder, const char *name)
{
    uint64_t value = 0;
    must(larder_statistic(larder, name, &value));
    return value;
}
