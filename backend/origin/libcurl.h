/* libcurl, loaded on first use: see base/lazy.h. */
#pragma once

#include "base/lazy.h"

#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>

#define CURL_SYMBOLS(X)                                                                            \
    X(curl_, easy_cleanup)                                                                         \
    X(curl_, easy_getinfo)                                                                         \
    X(curl_, easy_init)                                                                            \
    X(curl_, easy_reset)                                                                           \
    X(curl_, easy_setopt)                                                                          \
    X(curl_, easy_strerror)                                                                        \
    X(curl_, getdate)                                                                              \
    X(curl_, global_init)                                                                          \
    X(curl_, multi_add_handle)                                                                     \
    X(curl_, multi_cleanup)                                                                        \
    X(curl_, multi_info_read)                                                                      \
    X(curl_, multi_init)                                                                           \
    X(curl_, multi_perform)                                                                        \
    X(curl_, multi_poll)                                                                           \
    X(curl_, multi_remove_handle)                                                                  \
    X(curl_, multi_setopt)                                                                         \
    X(curl_, slist_append)                                                                         \
    X(curl_, slist_free_all)

LAZY_DECLARE(libcurl, CURL_SYMBOLS);

/* Loads and initialises it, once. Any thread. */
int libcurl_start(struct error *err);
