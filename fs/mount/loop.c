#include "mount/loop.h"

#include "base/cancel.h"
#include "base/list.h"
#include "base/pool.h"
#include "mount/request.h"

#include <semaphore.h>
#include <signal.h>

#define THREADS_MAX 512
#define IDLE_MAX 4
#define STOP_PATIENCE (10 * SECOND)

/* Takes a thread out of its read() of the device. */
#define WAKE_SIGNAL SIGUSR2

struct worker {
    struct link link;
    struct loop *loop;
    pthread_t thread;
};

struct loop {
    struct fuse_session *session;
    atomic_bool stopping;
    atomic_uint idle;

    pthread_mutex_t lock;
    pthread_cond_t left;
    struct link workers;  /* under lock */
    unsigned count;       /* under lock */
    struct worker *ended; /* under lock; the latest to leave, for the next to join */
};

/* A signal handler can reach nothing else. */
static sem_t finished;

static void on_finish(int number)
{
    (void)number;
    int saved = errno;
    sem_post(&finished);
    errno = saved;
}

static void on_wake(int number)
{
    (void)number;
}

static void handle(int number, void (*handler)(int))
{
    struct sigaction action = {.sa_handler = handler};
    sigaction(number, &action, NULL);
}

static void let_through(int number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}

struct loop *loop_create(struct fuse_session *session)
{
    struct loop *loop = calloc(1, sizeof *loop);
    if (!loop)
        return NULL;
    loop->session = session;
    pthread_mutex_init(&loop->lock, NULL);
    pthread_cond_init(&loop->left, NULL);
    list_init(&loop->workers);
    sem_init(&finished, 0, 0);
    static const int endings[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        /* nohup has asked for SIGHUP to be ignored. */
        struct sigaction before;
        sigaction(endings[i], NULL, &before);
        if (endings[i] != SIGHUP || before.sa_handler != SIG_IGN)
            handle(endings[i], on_finish);
        let_through(endings[i]);
    }
    handle(WAKE_SIGNAL, on_wake);
    handle(SIGPIPE, SIG_IGN);
    return loop;
}

static void join(struct worker *worker)
{
    if (worker)
        pthread_join(worker->thread, NULL);
    free(worker);
}

static void leave(struct worker *worker)
{
    struct loop *loop = worker->loop;
    pthread_mutex_lock(&loop->lock);
    list_remove(&worker->link);
    loop->count--;
    struct worker *before = loop->ended;
    loop->ended = worker;
    pthread_cond_signal(&loop->left);
    pthread_mutex_unlock(&loop->lock);
    join(before);
}

static int add_worker(struct loop *loop);

static void *serve(void *arg)
{
    struct worker *worker = arg;
    struct loop *loop = worker->loop;
    struct fuse_buf buffer = {0};
    let_through(WAKE_SIGNAL);
    while (!loop->stopping) {
        int length = fuse_session_receive_buf(loop->session, &buffer);
        if (length == -EINTR || length == -EAGAIN)
            continue;
        if (length <= 0) {
            if (length != -ENOMEM || --loop->idle == 0)
                sem_post(&finished);
            break;
        }
        if (--loop->idle == 0)
            add_worker(loop);
        fuse_session_process_buf(loop->session, &buffer);
        request_end();
        unsigned idle = loop->idle;
        while (idle < IDLE_MAX && !atomic_compare_exchange_weak(&loop->idle, &idle, idle + 1))
            continue;
        if (idle >= IDLE_MAX)
            break;
    }
    free(buffer.mem);
    reply_buffer_free();
    leave(worker);
    return NULL;
}

static int add_worker(struct loop *loop)
{
    AUTO_FREE struct worker *worker = calloc(1, sizeof *worker);
    if (!worker)
        return -ENOMEM;
    worker->loop = loop;
    int result = -EAGAIN;
    pthread_mutex_lock(&loop->lock);
    if (loop->count < THREADS_MAX && !loop->stopping) {
        loop->idle++;
        result = thread_start(&worker->thread, "larder-fuse", serve, worker);
        if (result) {
            loop->idle--;
        } else {
            loop->count++;
            list_append(&loop->workers, &TAKE(worker)->link);
        }
    }
    pthread_mutex_unlock(&loop->lock);
    return result;
}

int loop_start(struct loop *loop, struct error *err)
{
    int result = add_worker(loop);
    return result ? fail(err, result, "cannot start a thread") : 0;
}

void loop_wait(struct loop *loop)
{
    (void)loop;
    while (sem_wait(&finished) != 0)
        continue;
}

bool loop_is_stopping(const struct loop *loop)
{
    return loop->stopping;
}

bool loop_stop(struct loop *loop)
{
    int64_t deadline = clock_now() + STOP_PATIENCE;
    pthread_mutex_lock(&loop->lock);
    loop->stopping = true;
    /* Again and again, since a signal just before the read() wakes nobody. */
    while (loop->count && clock_now() < deadline) {
        LIST_EACH (at, &loop->workers)
            pthread_kill(CONTAINER_OF(at, struct worker, link)->thread, WAKE_SIGNAL);
        wait_until(&loop->left, &loop->lock, clock_now() + 10 * MILLISECOND);
    }
    bool stopped = !loop->count;
    struct worker *last = TAKE(loop->ended);
    pthread_mutex_unlock(&loop->lock);
    join(last);
    return stopped;
}

void loop_destroy(struct loop *loop)
{
    if (!loop)
        return;
    pthread_mutex_destroy(&loop->lock);
    pthread_cond_destroy(&loop->left);
    free(loop);
}
