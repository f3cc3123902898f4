#include "support/check.h"

void check_failed(const char *file, int line, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vprint_error(format, args);
    va_end(args);
    print_error("\n");
    _fail(file, line);
    abort();
}

void check_contains(const char *file, int line, const char *text, const char *part)
{
    if (!text || !strstr(text, part))
        check_failed(file, line, "expected \"%s\" in \"%s\"", part, text ? text : "(null)");
}

void check_cannot_run(const char *file, int line, const char *format, ...)
{
    print_message("CANNOT RUN: ");
    va_list args;
    va_start(args, format);
    vprint_message(format, args);
    va_end(args);
    print_message("\n");
    const char *ci = getenv("CI");
    if (ci && *ci)
        check_failed(file, line, "every test must run in CI");
    _skip(file, line);
    abort();
}

/* ONLY is a pattern for the names of the tests to run. */
__attribute__((constructor)) static void choose_tests(void)
{
    if (getenv("ONLY"))
        cmocka_set_test_filter(getenv("ONLY"));
}
