#include "origin/libcurl.h"

#include <pthread.h>

LAZY_DEFINE(libcurl, SONAME_CURL, CURL_SYMBOLS)

static CURLcode started;

static void start(void)
{
    started = libcurl.global_init(CURL_GLOBAL_DEFAULT);
}

int libcurl_start(struct error *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    int result = libcurl_load(err);
    if (result)
        return result;
    pthread_once(&once, start);
    if (started != CURLE_OK)
        return fail_as(err, ERROR_OTHER, -EIO, "cannot start libcurl: %s",
                       libcurl.easy_strerror(started));
    return 0;
}
