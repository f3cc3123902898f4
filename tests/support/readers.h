/* A crowd of threads that each repeat one step, for tests of many readers at once. */
#pragma once

#include "support/check.h"

struct readers;

/* One step, with the thread's own random state. It reports trouble with scratch_complain() and
 * returns false, which stops that thread. */
typedef bool reader_step(void *arg, uint64_t *random);

/* Each thread takes `steps` steps, or goes on until readers_stop() if that is 0. */
struct readers *readers_start(unsigned threads, unsigned steps, uint64_t seed, reader_step *step,
                              void *arg);

/* Both wait for the threads, and fail the test if a step did. */
void readers_wait(struct readers *readers);
void readers_stop(struct readers *readers);
