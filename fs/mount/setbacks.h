/* Reads that have just failed after a long wait. When its read-ahead fails, the kernel asks again
 * for the one page that the program wants, which would make the program wait twice --timeout. Any
 * thread. */
#pragma once

#include "base/error.h"

#include <sys/types.h>

/* One READ request. */
struct read_call {
    pid_t caller;
    uint64_t id, offset, length;
    int64_t start; /* by clock_now() */
};

/* Tells that the read failed. */
void setback_note(const struct read_call *call);

/* Whether this is the kernel's second try of such a read. True once for each. */
bool setback_repeats(const struct read_call *call);
