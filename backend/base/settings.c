#include "base/settings.h"

void settings_init(struct settings *settings)
{
    *settings = (struct settings){
        .depth = 1,
        .cache_size = 10 * GIB,
        .min_free = GIB,
        .max_idle = SECOND * 3600 * 24 * 30,
        .ttl = TIME_BY_ORIGIN,
        .stale = TIME_BY_ORIGIN,
        .negative_ttl = TIME_BY_ORIGIN,
        .timeout = 30 * SECOND,
        .write_delay = 5 * SECOND,
        .uid = getuid(),
        .gid = getgid(),
    };
}

void settings_free(struct settings *settings)
{
    free(settings->extensions);
    free(settings->encoding);
    free(settings->password_file);
    free(settings->cache_dir);
    free(settings->policy);
    free(settings->cold);
    free(settings->cacert);
    free(settings->mount_options);
    for (size_t i = 0; i < settings->headers.count; i++)
        free(settings->headers.items[i]);
    free(settings->headers.items);
    settings_init(settings);
}
