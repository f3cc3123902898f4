/* The times that archives from DOS and Windows hold. */
#pragma once

#include <stdint.h>
#include <time.h>

/* The date is in the upper half. It names no zone, and is taken as UTC, so that a catalog is the
 * same wherever it is made. Fields out of range carry over. */
struct timespec dos_time(uint32_t stamp);

/* From tenths of microseconds since 1601. */
struct timespec windows_time(uint64_t ticks);
