/* What the options say. They do not change once a source is open. Times are in nanoseconds. */
#pragma once

#include "base/clock.h"
#include "base/util.h"

#include <sys/types.h>

enum copy_mode {
    COPY_AUTO,
    COPY_ALWAYS,
    COPY_NEVER,
};

/* A time whose default depends on whether the origin is remote. */
#define TIME_BY_ORIGIN INT64_C(-1)

struct string_list {
    char **items;
    size_t count;
};

/* Strings come from malloc(), and are NULL where not given. Paths are absolute. */
struct settings {
    bool foreground, verbose;

    unsigned depth;
    char *extensions; /* comma-separated; NULL: the usual ones */
    char *encoding;
    char *password_file;

    char *cache_dir;
    uint64_t cache_size, min_free;
    bool memory;
    char *policy; /* NULL: the default one */
    int64_t max_idle;
    char *cold;

    enum copy_mode copy;
    int64_t ttl, stale, negative_ttl; /* or TIME_BY_ORIGIN */
    int64_t timeout;
    bool offline;
    struct string_list headers; /* "Name: value", from --header and --header-file */
    char *cacert;

    bool rw;
    int64_t write_delay;

    uid_t uid;
    gid_t gid;
    mode_t umask;
    bool allow_root, auto_unmount;
    char *mount_options; /* the other generic options for libfuse, comma-separated */
};

/* The defaults, with no cache folder chosen. Allocates nothing. */
void settings_init(struct settings *settings);
void settings_free(struct settings *settings);
