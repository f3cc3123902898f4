#include "base/pool.h"

#include "base/cancel.h"

#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

#define STACK_SIZE (1 * MIB)

struct job {
    void (*run)(void *arg);
    void *arg;
};

struct pool {
    const char *name;
    unsigned thread_limit, queue_limit;
    atomic_bool stopping;

    pthread_mutex_t lock; /* never held while a job runs */
    pthread_cond_t work, idle;
    pthread_t *threads;              /* under lock */
    unsigned started, running;       /* under lock */
    struct job *queue;               /* under lock; a ring */
    unsigned queue_head, queue_used; /* under lock */
};

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *arg), void *arg)
{
    sigset_t blocked, before;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGSEGV);
    sigdelset(&blocked, SIGFPE);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    pthread_sigmask(SIG_SETMASK, &blocked, &before);
    int failure = pthread_create(thread, &attributes, run, arg);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    if (!failure)
        pthread_setname_np(*thread, name);
    return -failure;
}

unsigned core_count(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : 1;
}

struct pool *pool_create(const char *name, unsigned threads, unsigned queue_length)
{
    struct pool *pool = calloc(1, sizeof *pool);
    if (!pool)
        return NULL;
    pool->name = name;
    pool->thread_limit = threads;
    pool->queue_limit = queue_length;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->work, NULL);
    pthread_cond_init(&pool->idle, NULL);
    pool->threads = calloc(threads, sizeof *pool->threads);
    pool->queue = calloc(queue_length, sizeof *pool->queue);
    if (pool->threads && pool->queue)
        return pool;
    pool_destroy(pool);
    return NULL;
}

static bool is_stopping(void *arg)
{
    struct pool *pool = arg;
    return pool->stopping;
}

static void *work(void *arg)
{
    struct pool *pool = arg;
    cancel_watch((struct cancel){is_stopping, pool});
    pthread_mutex_lock(&pool->lock);
    while (pool->queue_used || !pool->stopping) {
        if (!pool->queue_used) {
            pthread_cond_wait(&pool->work, &pool->lock);
            continue;
        }
        struct job job = pool->queue[pool->queue_head];
        pool->queue_head = (pool->queue_head + 1) % pool->queue_limit;
        pool->queue_used--;
        pool->running++;
        pthread_mutex_unlock(&pool->lock);
        job.run(job.arg);
        pthread_mutex_lock(&pool->lock);
        if (--pool->running == 0 && !pool->queue_used)
            pthread_cond_broadcast(&pool->idle);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

bool pool_submit(struct pool *pool, void (*run)(void *arg), void *arg)
{
    pthread_mutex_lock(&pool->lock);
    bool taken = !pool->stopping && pool->queue_used < pool->queue_limit;
    bool all_busy = pool->running + pool->queue_used >= pool->started;
    if (taken && all_busy && pool->started < pool->thread_limit &&
        thread_start(&pool->threads[pool->started], pool->name, work, pool) == 0)
        pool->started++;
    taken = taken && pool->started;
    if (taken) {
        unsigned tail = (pool->queue_head + pool->queue_used++) % pool->queue_limit;
        pool->queue[tail] = (struct job){run, arg};
        pthread_cond_signal(&pool->work);
    }
    pthread_mutex_unlock(&pool->lock);
    return taken;
}

/* Outlives pool_each(), because a helper may start after the work is done. */
struct batch {
    void (*run)(void *arg, size_t index);
    void *arg;
    size_t count;
    atomic_size_t next;
    atomic_uint refs;
    atomic_bool abandoned;

    pthread_mutex_t lock;
    pthread_cond_t finished;
    size_t done; /* under lock */
};

static void batch_unref(struct batch *batch)
{
    if (--batch->refs)
        return;
    pthread_mutex_destroy(&batch->lock);
    pthread_cond_destroy(&batch->finished);
    free(batch);
}

static bool batch_step(struct batch *batch)
{
    size_t index = batch->next++;
    if (index >= batch->count)
        return false;
    batch->run(batch->arg, index);
    pthread_mutex_lock(&batch->lock);
    if (++batch->done == batch->count)
        pthread_cond_signal(&batch->finished);
    pthread_mutex_unlock(&batch->lock);
    return true;
}

static bool is_abandoned(void *arg)
{
    struct batch *batch = arg;
    return batch->abandoned;
}

static void batch_help(void *arg)
{
    struct batch *batch = arg;
    struct cancel before = cancel_watch((struct cancel){is_abandoned, batch});
    while (batch_step(batch))
        continue;
    cancel_watch(before);
    batch_unref(batch);
}

void pool_each(struct pool *pool, unsigned helpers, size_t count,
               void (*run)(void *arg, size_t index), void *arg)
{
    struct batch *batch = count > 1 && helpers ? malloc(sizeof *batch) : NULL;
    if (!batch) {
        for (size_t i = 0; i < count; i++)
            run(arg, i);
        return;
    }
    *batch = (struct batch){.run = run, .arg = arg, .count = count, .refs = 1};
    pthread_mutex_init(&batch->lock, NULL);
    pthread_cond_init(&batch->finished, NULL);
    for (size_t i = 0; i < min_u64(helpers, count - 1); i++) {
        batch->refs++;
        if (!pool_submit(pool, batch_help, batch))
            batch->refs--;
    }
    while (batch_step(batch))
        if (cancelled())
            batch->abandoned = true;
    pthread_mutex_lock(&batch->lock);
    while (batch->done < count)
        if (cancel_wait(&batch->finished, &batch->lock, NULL))
            batch->abandoned = true;
    pthread_mutex_unlock(&batch->lock);
    batch_unref(batch);
}

bool pool_drain(struct pool *pool, int64_t deadline)
{
    pthread_mutex_lock(&pool->lock);
    while ((pool->running || pool->queue_used) && wait_until(&pool->idle, &pool->lock, deadline))
        continue;
    bool idle = !pool->running && !pool->queue_used;
    pthread_mutex_unlock(&pool->lock);
    return idle;
}

void pool_stop(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->work);
    pthread_mutex_unlock(&pool->lock);
}

void pool_destroy(struct pool *pool)
{
    if (!pool)
        return;
    pool_stop(pool);
    for (unsigned i = 0; i < pool->started; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_mutex_destroy(&pool->lock);
    pthread_cond_destroy(&pool->work);
    pthread_cond_destroy(&pool->idle);
    free(pool->threads);
    free(pool->queue);
    free(pool);
}
