/* The zips of tests/fixtures/zips.py. */
#pragma once

#include "support/harness.h"

/* Writes a.zip, and in tree/ what should be readable in it. `recipe` is a case and its arguments.
 */
static inline void make_zip(const char *recipe)
{
    shell("python3 -B -X utf8 '%s/fixtures/zips.py' %s", TESTS_DIR, recipe);
}
