/* Giving up. Each thread may have a question that says whether its work is still wanted: was the
 * reader interrupted, is the pool stopping? Whatever can take long asks at least every
 * CANCEL_INTERVAL and returns -EINTR. Work that other threads wait for is then taken over by one
 * of them: -EINTR is never handed to another caller, remembered or logged. */
#pragma once

#include "base/clock.h"
#include "base/error.h"

#include <pthread.h>

#define CANCEL_INTERVAL (100 * MILLISECOND)

struct cancel {
    bool (*asked)(void *arg);
    void *arg;
};

/* Sets this thread's question and returns the one it replaces; {0} is "never". */
struct cancel cancel_watch(struct cancel question);
bool cancelled(void);

/* pthread_cond_wait() that ends at `deadline` (by clock_now()); false if it did. */
bool wait_until(pthread_cond_t *cond, pthread_mutex_t *lock, int64_t deadline);

/* pthread_cond_wait() that may wake early. 0, or -EINTR once cancelled. */
int cancel_wait(pthread_cond_t *cond, pthread_mutex_t *lock, struct error *err);

/* 0, or -EINTR once cancelled. */
int cancel_sleep(int64_t duration, struct error *err);
