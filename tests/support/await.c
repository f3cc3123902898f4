#include "support/await.h"

bool await_pause(int64_t start, int64_t limit)
{
    int64_t waited = clock_now() - start;
    if (waited > limit)
        return false;
    struct timespec pause = clock_timespec(
        (int64_t)min_u64(MILLISECOND + (uint64_t)waited / 8, (uint64_t)(100 * MILLISECOND)));
    nanosleep(&pause, NULL);
    return true;
}
