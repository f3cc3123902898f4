/* A bounded set of worker threads, started when first needed, with a bounded queue.
 *
 * A queued job may never get a thread while others block, so nobody may wait for a job that has
 * not started: claim shared work inside the job, not before submitting it. */
#pragma once

#include "base/util.h"

#include <pthread.h>

struct pool;

/* NULL without memory. `name` is a literal, for the threads. */
struct pool *pool_create(const char *name, unsigned threads, unsigned queue_length);

/* Runs the job exactly once, or returns false because the queue is full, no thread can be had or
 * the pool has stopped. Never blocks. Any thread. */
bool pool_submit(struct pool *pool, void (*run)(void *arg), void *arg);

/* Calls run(arg, i) for each i below `count`, on the caller's thread and up to `helpers` of the
 * pool's, and returns when all are done. Once the caller is cancelled, so are the helpers. */
void pool_each(struct pool *pool, unsigned helpers, size_t count,
               void (*run)(void *arg, size_t index), void *arg);

/* Waits until no job is queued or running, or until `deadline`; true if the pool is idle. */
bool pool_drain(struct pool *pool, int64_t deadline);

/* Refuses new jobs, and cancels the others: they still run, and cancelled() tells them. */
void pool_stop(struct pool *pool);

/* Stops the pool and waits for its threads. Accepts NULL. */
void pool_destroy(struct pool *pool);

/* Starts a joinable thread that takes no asynchronous signals. 0 or a negative errno. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *arg), void *arg);

/* How many cores this process may use. */
unsigned core_count(void);
