#include "mount/setbacks.h"

#include "base/clock.h"

#include <pthread.h>
#include <stdatomic.h>

#define SETBACKS 256
#define LONG_WAIT (500 * MILLISECOND)
#define MEMORY_TIME (2 * SECOND)

static struct {
    _Atomic int64_t forgotten_by; /* all of them; spares other reads the lock */
    pthread_mutex_t lock;
    struct setback {
        struct read_call call;
        int64_t forgotten_by;
    } ring[SETBACKS]; /* under lock */
    size_t next;      /* under lock */
} setbacks = {.lock = PTHREAD_MUTEX_INITIALIZER};

void setback_note(const struct read_call *call)
{
    int64_t now = clock_now();
    if (now - call->start < LONG_WAIT)
        return;
    pthread_mutex_lock(&setbacks.lock);
    setbacks.ring[setbacks.next++ % SETBACKS] = (struct setback){*call, now + MEMORY_TIME};
    setbacks.forgotten_by = now + MEMORY_TIME;
    pthread_mutex_unlock(&setbacks.lock);
}

bool setback_repeats(const struct read_call *call)
{
    if (call->start >= setbacks.forgotten_by || call->length > (uint64_t)getpagesize())
        return false;
    bool found = false;
    pthread_mutex_lock(&setbacks.lock);
    for (struct setback *at = setbacks.ring; at < setbacks.ring + SETBACKS && !found; at++) {
        found = call->start < at->forgotten_by && at->call.caller == call->caller &&
                at->call.id == call->id && call->offset - at->call.offset < at->call.length;
        if (found)
            at->forgotten_by = 0;
    }
    pthread_mutex_unlock(&setbacks.lock);
    return found;
}
