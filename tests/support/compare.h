/* Comparing files and trees. A failure names the path and the first difference. */
#pragma once

#include "support/check.h"

void assert_file_holds(const char *path, const void *bytes, size_t length);
void assert_file_text(const char *path, const char *text);
void assert_same_file(const char *expected, const char *actual);

/* Names, kinds, sizes, bytes and symlink targets are always compared. The roots' own modes and
 * times, and those of symlinks, never are. */
enum compare {
    COMPARE_CONTENT = 0,
    COMPARE_MODES = 1 << 0,
    COMPARE_TIMES = 1 << 1, /* mtime, in whole seconds */
    COMPARE_LINKS = 1 << 2, /* the link counts of files */
    COMPARE_ALL = COMPARE_MODES | COMPARE_TIMES | COMPARE_LINKS,
    COMPARE_NANOSECONDS = 1 << 3,
};

void assert_same_tree(const char *expected, const char *actual, unsigned what);
