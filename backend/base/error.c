#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

static void append(char *text, const char *separator, const char *more)
{
    size_t used = strlen(text);
    snprintf(text + used, ERROR_TEXT_MAX - used, "%s%s", separator, more);
}

/* A long name gives way, so that the cause after it is still seen. */
static void format_leaving(char *text, size_t room, const char *format, va_list args)
{
    size_t size = ERROR_TEXT_MAX - min_u64(room, ERROR_TEXT_MAX * 3 / 4);
    if (vsnprintf(text, size, format, args) >= (int)size)
        memcpy(text + size - 4, "...", 4);
}

void error_describe(struct error *err, enum error_kind kind, int code, bool add_reason,
                    const char *format, ...)
{
    if (!err)
        return;
    char scratch[128];
    const char *reason = add_reason ? strerror_r(-code, scratch, sizeof scratch) : "";
    char text[ERROR_TEXT_MAX]; /* the arguments may point into err->text */
    va_list args;
    va_start(args, format);
    format_leaving(text, strlen(reason) + 2, format, args);
    va_end(args);
    if (add_reason)
        append(text, ": ", reason);
    err->code = code;
    err->kind = kind;
    memcpy(err->text, text, strlen(text) + 1);
}

void error_prefix(struct error *err, const char *format, ...)
{
    if (!err)
        return;
    char text[ERROR_TEXT_MAX];
    va_list args;
    va_start(args, format);
    format_leaving(text, strlen(err->text) + 2, format, args);
    va_end(args);
    append(text, ": ", err->text);
    memcpy(err->text, text, strlen(text) + 1);
}
