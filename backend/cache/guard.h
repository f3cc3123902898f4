/* Survives a file that shrinks under its mapping. While a thread guards a range, a page of it that
 * raises SIGBUS is replaced by zeros, and the thread goes on. Every other SIGBUS goes to the
 * handler that was there before. */
#pragma once

#include "base/util.h"

/* Installs the handler, unless it is the current one. Any thread. */
void guard_install(void);

/* A thread guards one range at a time. */
void guard_begin(const void *start, size_t length);

/* False if a page was lost: the mapping is then of no further use. */
bool guard_end(void);
