/* Each test runs inside an empty folder of its own, so its paths can be relative. HOME and the XDG
 * folders point beside it. Afterwards, pass or fail, what it deferred is undone, what is mounted
 * there is unmounted, and the folder is removed (unless KEEP_SCRATCH is set). The test then fails
 * if a larder process crashed or a sanitizer reported anything in any child. */
#pragma once

#include "support/check.h"

#define TEST(function) cmocka_unit_test_setup_teardown(function, scratch_setup, scratch_teardown)

/* The same with a name and a `*state`, for tests made from a table. */
#define TEST_WITH(title, function, argument)                                                       \
    ((struct CMUnitTest){title, function, scratch_setup, scratch_teardown, (void *)(argument)})

/* A test that gets `text` as its state, and is named after it. */
#define TEST_ON(function, text) TEST_WITH(#function ": " text, function, text)

/* These can instead be given to cmocka_run_group_tests(), for one folder that a group shares. A
 * TEST() inside such a group gets a folder within it. */
int scratch_setup(void **state);
int scratch_teardown(void **state);

/* Calls `undo` when the test ends, the latest first. It must not assert. Any thread. */
void defer(void (*undo)(void *arg), void *arg);

/* The results of these three are freed when the test ends. Any thread. */
void *scratch_alloc(size_t size); /* zeroed, with a NUL after it */
char *str(const char *format, ...) PRINTF_LIKE(1, 2);
char *scratch_path(const char *relative); /* absolute */

/* Makes the test fail at its end. For code that cannot assert: other threads, and undoing. */
void scratch_complain(const char *format, ...) PRINTF_LIKE(1, 2);
