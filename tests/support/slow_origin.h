/* A folder that behaves like a network filesystem, and can be made to fail or to hang: see
 * tests/tools/slow_origin.c. One in a test. It is unmounted when the test ends. */
#pragma once

#include "support/run.h"

/* Shows `backing` at `point`, making both, with that delay for each operation. */
struct job *slow_origin_start(const char *backing, const char *point, unsigned milliseconds);

/* Unmounts it, as when a share is lost. */
void slow_origin_stop(struct job *origin, const char *point);

/* Sets the one rule, such as "hold rename *" or "28 write *.tmp". */
void slow_origin_rule(const char *format, ...) PRINTF_LIKE(1, 2);
void slow_origin_no_rule(void);

/* From now on its files have one time, in whole seconds. */
void slow_origin_coarsen(void);

/* Whether the present rule has held an operation. */
bool slow_origin_is_holding(void);

/* How many of its log's lines, "OPERATION PATH", match a shell pattern. */
size_t slow_origin_count(const char *pattern);
