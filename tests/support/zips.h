/* The zips of tests/fixtures/zips.py. */
#pragma once

#include "support/harness.h"

/* Writes a.zip, and in tree/ what should be readable in it. `recipe` is a case and its arguments.
 */
static inline void make_zip(const char *recipe)
{
    shell("python3 -B -X utf8 '%s/fixtures/zips.py' %s", TESTS_DIR, recipe);
}

/* A test whose state is a recipe. */
static inline void it_shows_what_was_packed(void **state)
{
    make_zip(*state);
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    assert_null(strstr(mount_log(mount), "a.zip:"));
}
