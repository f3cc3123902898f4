/* What the tests of --rw share. The origin is "origin", and the mount is "mnt". */
#pragma once

#include "support/harness.h"
#include "support/slow_origin.h"

#include <fcntl.h>
#include <stdio.h>

/* A delay that no test outlasts, so that only fsync or unmounting writes back. */
#define NEVER_DUE "1h"

#define mount_rw(...)                                                                              \
    (make_folder("origin"), mount_larder("origin", "mnt", "--rw", "--write-delay", __VA_ARGS__))

/* The same over a slow origin, whose files are in "backing". */
#define mount_rw_slow(...) (slow_origin_start("backing", "origin", 0), mount_rw(__VA_ARGS__))

/* kill -9 for a daemon that the slow origin holds. The held operation is not done. */
void kill_while_held(struct mounted *mount);

#define assert_done(call)                                                                          \
    do {                                                                                           \
        if ((call) < 0)                                                                            \
            fail_msg("%s: %s", #call, strerror(errno));                                            \
    } while (0)

#define assert_fails(call, code)                                                                   \
    do {                                                                                           \
        int found_ = (call) < 0 ? errno : 0;                                                       \
        if (found_ != (code))                                                                      \
            fail_msg("%s: %s, not %s", #call, strerror(found_), strerror(code));                   \
    } while (0)

int open_file(const char *path, int flags);
void put_text(int fd, const char *text);
void append_text(const char *path, const char *text);
void sync_file(const char *path);
void set_mtime(const char *path, time_t seconds, long nanoseconds);

/* As an editor does: writes a new file, and renames it over `path`. */
void replace_text(const char *path, const char *text);

/* False, and no failure, if it is missing. */
bool holds_text(const char *path, const char *text);

/* The one path that matches a shell pattern. */
char *only_match(const char *pattern);
size_t count_matches(const char *pattern);

/* Nothing of Larder's is left in the cache's dirty folder, or anywhere below `origin`. */
void assert_no_leftovers(const char *origin);
