/* Waiting for something to happen. The deadline only turns a hang into a failure. */
#pragma once

#include "base/clock.h"
#include "support/check.h"

#define PATIENCE (60 * SECOND)

/* Evaluates `condition` again and again until it holds. */
#define await(condition)                                                                           \
    do {                                                                                           \
        int64_t await_start_ = clock_now();                                                        \
        while (!(condition))                                                                       \
            if (!await_pause(await_start_, PATIENCE))                                              \
                fail_msg("waited in vain for %s", #condition);                                     \
    } while (0)

/* Sleeps between two looks, longer as the wait grows. False once `limit` has passed. */
bool await_pause(int64_t start, int64_t limit);
