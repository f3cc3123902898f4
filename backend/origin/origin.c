#include "origin/origin.h"

#include <strings.h>

static const struct scheme {
    const char *prefix;
    int (*open)(struct context *context, const char *url, struct tree **out, struct error *err);
} schemes[] = {
    {"http://", http_open},
    {"https://", http_open},
    {"s3://", s3_open},
};

static const struct scheme *scheme_of(const char *source)
{
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (strncasecmp(source, schemes[i].prefix, strlen(schemes[i].prefix)) == 0)
            return &schemes[i];
    return NULL;
}

bool origin_is_url(const char *source)
{
    return scheme_of(source) != NULL;
}

int origin_open(struct context *context, const char *source, struct tree **out, struct error *err)
{
    const struct scheme *scheme = scheme_of(source);
    if (scheme)
        return scheme->open(context, source, out, err);
    /* The rest of such a URL may hold a password, so only its scheme is repeated. */
    size_t letters = strspn(source, "abcdefghijklmnopqrstuvwxyz0123456789+");
    if (letters && strncmp(source + letters, "://", 3) == 0)
        return fail_as(err, ERROR_SOURCE, -EPROTONOSUPPORT,
                       "%.*s:// is not supported: use a path, http(s):// or s3://", (int)letters,
                       source);
    return folder_origin_open(context, source, out, err);
}
