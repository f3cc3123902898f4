#include "support/readers.h"

#include "support/random.h"
#include "support/scratch.h"

#include <pthread.h>
#include <stdatomic.h>

struct readers {
    reader_step *step;
    void *arg;
    unsigned steps, running;
    _Atomic uint64_t next_seed;
    atomic_bool stopping, failed;
    pthread_t threads[];
};

static void *repeat(void *arg)
{
    struct readers *readers = arg;
    uint64_t seed = readers->next_seed++;
    uint64_t random = random_next(&seed);
    for (unsigned done = 0; !readers->stopping && (!readers->steps || done < readers->steps);
         done++) {
        if (!readers->step(readers->arg, &random)) {
            readers->failed = true;
            break;
        }
    }
    return NULL;
}

static void join(struct readers *readers)
{
    while (readers->running)
        pthread_join(readers->threads[--readers->running], NULL);
}

static void readers_undo(void *arg)
{
    struct readers *readers = arg;
    readers->stopping = true;
    join(readers);
}

struct readers *readers_start(unsigned threads, unsigned steps, uint64_t seed, reader_step *step,
                              void *arg)
{
    struct readers *readers = scratch_alloc(sizeof *readers + threads * sizeof(pthread_t));
    readers->step = step;
    readers->arg = arg;
    readers->steps = steps;
    readers->next_seed = seed;
    defer(readers_undo, readers);
    for (; readers->running < threads; readers->running++)
        assert_int_equal(pthread_create(&readers->threads[readers->running], NULL, repeat, readers),
                         0);
    return readers;
}

void readers_wait(struct readers *readers)
{
    join(readers);
    if (readers->failed)
        fail_msg("a reader failed");
}

void readers_stop(struct readers *readers)
{
    readers->stopping = true;
    readers_wait(readers);
}
