/* How failures travel. A function returns 0 or a negative errno. The lowest layer describes the
 * cause in a `struct error`, layers above may say what they were doing, and the edge reports it
 * once. `err` may be NULL everywhere.
 *
 * Codes with a fixed meaning:
 *   -ENOENT   the origin says that there is no such thing
 *   -ESTALE   the origin has moved on to another version
 *   -EACCES   a password or a permission is missing
 *   -EBADMSG  a record held from the cache has rotted: let go of it and make it again
 *   -EINTR    the caller was cancelled (see cancel.h); says nothing about the data */
#pragma once

#include "base/util.h"

/* The values are the program's exit codes. */
enum error_kind {
    ERROR_OTHER = 1,
    ERROR_USAGE = 2,
    ERROR_MOUNTPOINT = 10,
    ERROR_SOURCE = 11,
    ERROR_CACHE = 12,
    ERROR_NEED_PASSWORD = 20,
    ERROR_WRONG_PASSWORD = 21,
    ERROR_ENCRYPTION = 22,
    ERROR_FORMAT = 30,
    ERROR_DAMAGED = 31,
};

#define ERROR_TEXT_MAX 768

struct error {
    int code;
    enum error_kind kind;
    char text[ERROR_TEXT_MAX]; /* may hold any bytes from names: escape before showing */
};

void error_describe(struct error *err, enum error_kind kind, int code, bool add_reason,
                    const char *format, ...) PRINTF_LIKE(5, 6);

/* The macros below evaluate `code` once and yield it, in a way that static analysis can follow. */
#define ERROR_YIELD(err, kind, code, add_reason, ...)                                              \
    __extension__({                                                                                \
        int yielded_ = (code);                                                                     \
        yielded_ = yielded_ < 0 ? yielded_ : -EIO;                                                 \
        error_describe(err, kind, yielded_, add_reason, __VA_ARGS__);                              \
        yielded_;                                                                                  \
    })

/* A failed system call: the text is followed by ": " and the errno's own words. */
#define fail(err, code, ...) ERROR_YIELD(err, ERROR_OTHER, code, true, __VA_ARGS__)

/* A failure of a known kind, whose text is the whole cause. */
#define fail_as(err, kind, code, ...) ERROR_YIELD(err, kind, code, false, __VA_ARGS__)

#define fail_damaged(err, ...) fail_as(err, ERROR_DAMAGED, -EIO, __VA_ARGS__)
#define fail_memory(err) fail_as(err, ERROR_OTHER, -ENOMEM, "out of memory")
#define fail_cancelled(err) fail_as(err, ERROR_OTHER, -EINTR, "interrupted")

/* Puts "TEXT: " before the cause. */
void error_prefix(struct error *err, const char *format, ...) PRINTF_LIKE(2, 3);

/* Passes on a failure that was described earlier, and returns its code. */
static inline int error_copy(struct error *err, const struct error *cause)
{
    if (err)
        *err = *cause;
    return cause->code < 0 ? cause->code : -EIO;
}
