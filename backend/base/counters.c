#include "base/counters.h"

unsigned thread_shard(void)
{
    static atomic_uint threads;
    static _Thread_local unsigned number;
    if (!number)
        number = ++threads;
    return number % COUNTER_SHARDS;
}

void counters_add(struct counters *counters, enum counter counter, uint64_t amount)
{
    atomic_fetch_add_explicit(&counters->shards[thread_shard()].values[counter], amount,
                              memory_order_relaxed);
}

uint64_t counters_get(struct counters *counters, enum counter counter)
{
    uint64_t total = 0;
    for (size_t i = 0; i < COUNTER_SHARDS; i++)
        total += counters->shards[i].values[counter];
    return total;
}

const char *counter_key(enum counter counter)
{
    static const char *const keys[] = {
#define X(constant, key) #key,
        COUNTERS(X)
#undef X
    };
    return keys[counter];
}
