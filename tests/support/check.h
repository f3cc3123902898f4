/* cmocka, with what it needs included first. Its fail() gives way to the backend's: use
 * fail_msg(). */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

#pragma push_macro("fail")
#undef fail
#include <cmocka.h>
#undef fail
#pragma pop_macro("fail")

#undef fail_msg
#define fail_msg(...) check_failed(__FILE__, __LINE__, __VA_ARGS__)

/* A sanitizer's own memory swamps any figure or cap. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED
#endif

_Noreturn void check_failed(const char *file, int line, const char *format, ...) PRINTF_LIKE(3, 4);

/* Asserts that a call which describes its failure in `err` succeeded. */
#define assert_ok(call, err)                                                                       \
    do {                                                                                           \
        if ((call) < 0)                                                                            \
            fail_msg("%s: %s", #call, (err)->text);                                                \
    } while (0)

#define assert_contains(text, part) check_contains(__FILE__, __LINE__, text, part)
void check_contains(const char *file, int line, const char *text, const char *part);

/* Ends a test that this machine cannot run, and says why. It is skipped, or fails if CI is set. */
#define cannot_run(...) check_cannot_run(__FILE__, __LINE__, __VA_ARGS__)
_Noreturn void check_cannot_run(const char *file, int line, const char *format, ...)
    PRINTF_LIKE(3, 4);
