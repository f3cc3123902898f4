#include "base/cancel.h"

static _Thread_local struct cancel current;

struct cancel cancel_watch(struct cancel question)
{
    struct cancel before = current;
    current = question;
    return before;
}

bool cancelled(void)
{
    return current.asked && current.asked(current.arg);
}

bool wait_until(pthread_cond_t *cond, pthread_mutex_t *lock, int64_t deadline)
{
    struct timespec until = clock_timespec(deadline);
    return pthread_cond_clockwait(cond, lock, CLOCK_MONOTONIC, &until) == 0;
}

int cancel_wait(pthread_cond_t *cond, pthread_mutex_t *lock, struct error *err)
{
    wait_until(cond, lock, clock_now() + CANCEL_INTERVAL);
    return cancelled() ? fail_cancelled(err) : 0;
}

int cancel_sleep(int64_t duration, struct error *err)
{
    int64_t deadline = clock_now() + duration;
    for (int64_t left = duration; left > 0; left = deadline - clock_now()) {
        if (cancelled())
            return fail_cancelled(err);
        struct timespec pause = clock_timespec(left < CANCEL_INTERVAL ? left : CANCEL_INTERVAL);
        nanosleep(&pause, NULL);
    }
    return 0;
}
