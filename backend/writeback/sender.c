#include "writeback/sender.h"

#include "writeback/blob.h"
#include "writeback/delivery.h"
#include "writeback/lookup.h"

#include <fcntl.h>

#define AT_ONCE 0

static struct job *first_of(const struct link *queue)
{
    return list_empty(queue) ? NULL : CONTAINER_OF(queue->next, struct job, link);
}

static struct job *next_due(struct writeback *wb)
{
    struct job *best = first_of(&wb->urgent);
    for (size_t i = 0; i <= RETRY_LEVELS; i++) {
        struct job *job = first_of(i == 0 ? &wb->waiting : &wb->retrying[i - 1]);
        if (job && (!best || job->owed.due < best->owed.due))
            best = job;
    }
    return best;
}

static unsigned retry_level(const struct job *job)
{
    return (unsigned)min_u64(job->failures, RETRY_LEVELS) - 1;
}

/* The origin's side, without the lock. */
static int deliver(struct job *job, struct delivery *delivery, struct error *err)
{
    struct writeback *wb = job->wb;
    AUTO_CLOSE int data = spool_open_data(&wb->spool, delivery->note.data, O_RDONLY, err);
    if (data < 0)
        return data;
    delivery->data = data;
    int rc = delivery_prepare(delivery, &wb->target, err);
    if (rc == 0) {
        state_lock(wb);
        job->inode->stamp = delivery->note.base;
        job->sent = delivery->note.sent;
        /* A full cache disk must not stop what frees it. At worst a kill leaves both versions. */
        job_record(job, NULL);
        state_unlock(wb);
        rc = delivery_commit(delivery, err);
    }
    delivery_end(delivery);
    return rc;
}

static void note_failure(struct job *job, const struct error *err)
{
    job->failed = job->attempts;
    job->failures++;
    job->code = err->code;
    free(job->reason);
    job->reason = strdup(err->text);
    /* One who came meanwhile gets a try of their own. */
    if (job->owed.due != AT_ONCE)
        job->owed.due = clock_now() + (SECOND << retry_level(job));
}

static void report(struct job *job, int rc, const struct error *err)
{
    struct context *context = job->wb->context;
    if (rc == 0) {
        counters_add(&context->counters, COUNT_WRITE_BACKS, 1);
        log_say(&context->log, LEVEL_DETAIL, "wrote back %s", job->path);
    } else if (rc != -EINTR) {
        log_say(&context->log, LEVEL_ERROR,
                "cannot write back %s: %s (it is kept, and tried again)", job->path, err->text);
    }
}

static void send_job(struct job *job)
{
    struct writeback *wb = job->wb;
    struct parcel parcel = {0};
    parcel_set(wb, &parcel, &job->owed);
    uint64_t serial = job->serial;
    job->owed.due = NEVER;
    job->attempts++;
    struct delivery delivery = {
        .note = job_note(job, &parcel),
        .littered = job->littered,
        .progress = &wb->progress,
        .place = NO_PLACE,
    };
    struct error err;
    state_unlock(wb);
    int rc = deliver(job, &delivery, &err);
    report(job, rc, &err);
    state_lock(wb);

    job->inode->stamp = delivery.note.base;
    job->sent = delivery.note.sent;
    job->littered = delivery.littered;
    parcel_set(wb, &parcel, NULL);
    if (rc < 0) {
        note_failure(job, &err);
        return;
    }
    lookup_landed(job);
    if (job->serial == serial)
        parcel_set(wb, &job->owed, NULL);
    job_record(job, NULL);
    job->failures = 0;
    job->landed = serial;
}

static bool is_stopping(void *arg)
{
    return ((struct writeback *)arg)->stopping;
}

static void *run_sender(void *arg);

static int start_sender(struct writeback *wb)
{
    int rc = thread_start(&wb->senders[wb->sender_count], "write-back", run_sender, wb);
    if (rc == 0) {
        wb->sender_count++;
        wb->idle_senders++;
    }
    return rc;
}

static void run_job(struct job *job)
{
    struct writeback *wb = job->wb;
    list_remove(&job->link);
    job_ref(job)->sending = true;
    wb->sending += job->failures == 0;
    bool counted = job->failures == 0;

    /* Somebody must watch the queues meanwhile. */
    if (--wb->idle_senders == 0 && wb->sender_count < SENDERS_MAX)
        start_sender(wb);
    pthread_cond_signal(&wb->work);
    send_job(job);
    wb->idle_senders++;

    wb->sending -= counted;
    job->sending = false;
    sender_queue(job);
    job_end_if_done(job);
    job_unref(job);
    state_unlock(wb); /* to dispose of its data */
    state_lock(wb);
}

static void *run_sender(void *arg)
{
    struct writeback *wb = arg;
    cancel_watch((struct cancel){is_stopping, wb});
    LOCKED(wb);
    while (!wb->stopping) {
        struct job *job = next_due(wb);
        if (!job)
            pthread_cond_wait(&wb->work, &wb->lock);
        else if (job->owed.due > clock_now())
            wait_until(&wb->work, &wb->lock, job->owed.due);
        else
            run_job(job);
    }
    wb->ended_senders++;
    state_wake(wb);
    return NULL;
}

int senders_start(struct writeback *wb, struct error *err)
{
    int rc = start_sender(wb);
    return rc < 0 ? fail(err, rc, "cannot start a thread") : 0;
}

bool senders_stop(struct writeback *wb, int64_t patience)
{
    wb->stopping = true;
    pthread_cond_broadcast(&wb->work);
    int64_t deadline = clock_now() + patience;
    while (wb->ended_senders < wb->sender_count && wait_until(&wb->changed, &wb->lock, deadline))
        continue;
    bool ended = wb->ended_senders == wb->sender_count;
    state_unlock(wb);
    for (unsigned i = 0; i < wb->sender_count; i++)
        (void)(ended ? pthread_join(wb->senders[i], NULL) : pthread_detach(wb->senders[i]));
    state_lock(wb);
    return ended;
}

void sender_queue(struct job *job)
{
    struct writeback *wb = job->wb;
    list_remove(&job->link);
    if (!job->owed.blob || job->sending || job->held)
        return;
    struct link *queue = job->owed.due == AT_ONCE ? &wb->urgent
                         : job->failures > 0      ? &wb->retrying[retry_level(job)]
                                                  : &wb->waiting;
    struct link *before = queue;
    while (before->prev != queue &&
           CONTAINER_OF(before->prev, struct job, link)->owed.due > job->owed.due)
        before = before->prev;
    list_append(before, &job->link);
    if (queue->next == &job->link)
        pthread_cond_signal(&wb->work);
}

void sender_hurry(struct job *job)
{
    if (job->owed.blob && job->owed.due != AT_ONCE) {
        job->owed.due = AT_ONCE;
        sender_queue(job);
    }
}

bool senders_make_room(struct writeback *wb)
{
    for (struct job *job; (job = first_of(&wb->waiting));)
        sender_hurry(job);
    return wb->sending > 0 || !list_empty(&wb->urgent);
}
