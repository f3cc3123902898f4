#include "writeback/job.h"

#include "writeback/blob.h"
#include "writeback/sender.h"

#include <sys/random.h>

void parcel_set(struct writeback *wb, struct parcel *parcel, const struct parcel *from)
{
    struct blob *old = parcel->blob;
    *parcel = from ? *from : (struct parcel){.due = NEVER};
    if (parcel->blob) {
        blob_ref(parcel->blob)->holds++;
        parcel->blob->frozen = max_u64(parcel->blob->frozen, parcel->edition.size);
    }
    if (old && --old->holds == 0)
        old->frozen = 0;
    blob_unref(wb, &old);
}

static uint64_t new_tag(void)
{
    uint64_t tag;
    return getrandom(&tag, sizeof tag, GRND_NONBLOCK) == sizeof tag ? tag : (uint64_t)clock_wall();
}

struct job *job_create(struct writeback *wb, const char *path)
{
    AUTO_FREE char *copy = strdup(path);
    struct job *job = copy ? malloc(sizeof *job) : NULL;
    if (!job)
        return NULL;
    *job = (struct job){.wb = wb, .refs = 1, .path = TAKE(copy), .tag = new_tag()};
    job->owed.due = NEVER;
    list_init(&job->link);
    return job;
}

int job_ensure(struct writeback *wb, struct inode *inode, struct error *err)
{
    if (inode->job)
        return 0;
    AUTO_FREE char *path = NULL;
    int rc = inode_path(inode, NULL, &path, err);
    if (rc < 0)
        return rc;
    inode->job = job_create(wb, path);
    if (!inode->job)
        return fail_memory(err);
    inode->job->inode = inode;
    inode_review(wb, inode);
    return 0;
}

struct job *job_ref(struct job *job)
{
    job->refs++;
    return job;
}

void job_unref(struct job *job)
{
    if (--job->refs > 0)
        return;
    free(job->path);
    free(job->reason);
    free(job);
}

void job_owe(struct job *job, const struct parcel *parcel)
{
    int64_t due = job->owed.due;
    parcel_set(job->wb, &job->owed, parcel);
    job->serial++;
    /* A job that fails keeps to its retries. */
    if (due != NEVER && (due < job->owed.due || job->failures > 0))
        job->owed.due = due;
    if (job->owed.due != due)
        sender_queue(job);
}

void job_confirm(struct job *job)
{
    if (!job || !job->closing.blob)
        return;
    job_owe(job, &job->closing);
    job_retract(job);
}

void job_retract(struct job *job)
{
    parcel_set(job->wb, &job->closing, NULL);
    job->closer = NULL;
}

bool job_is_pending(const struct job *job)
{
    return job && (job->owed.blob || job->closing.blob);
}

struct note job_note(const struct job *job, const struct parcel *parcel)
{
    return (struct note){
        .path = job->path,
        .data = parcel->blob->number,
        .edition = parcel->edition,
        .base = job->inode->stamp,
        .sent = job->sent,
        .tag = job->tag,
        .mount_root = job->wb->target.mount_root,
    };
}

/* Gives up the inode's reference to the caller. */
static void disown(struct job *job)
{
    struct inode *inode = TAKE(job->inode);
    list_remove(&job->link);
    inode->job = NULL;
    inode_review(job->wb, inode);
}

static int replace_note(struct job *job, struct error *err)
{
    struct writeback *wb = job->wb;
    struct parcel parcel = {0};
    parcel_set(wb, &parcel, job->closing.blob ? &job->closing : &job->owed);
    struct note note = parcel.blob ? job_note(job, &parcel) : (struct note){0};
    uint64_t old = job->note, number = parcel.blob ? spool_new_number(&wb->spool) : 0;
    /* The edition that it replaces may then hold days of work that the origin lacks. */
    bool failing = job->failures > 0;

    state_unlock(wb);
    int rc = number ? spool_write_note(&wb->spool, number, &note, err) : 0;
    if (rc == 0 && number && failing)
        spool_sync(&wb->spool, number, note.data);
    if (rc == 0 && old)
        spool_remove_note(&wb->spool, old);
    state_lock(wb);

    if (rc == 0) {
        job->note = number;
        parcel_set(wb, &job->noted, &parcel);
    }
    parcel_set(wb, &parcel, NULL);
    return rc;
}

void job_end_if_done(struct job *job)
{
    if (job->inode && !job_is_pending(job) && !job->note && !job->noting && !job->sending) {
        disown(job);
        job->refs--; /* the caller has another */
    }
    state_wake(job->wb);
}

int job_record(struct job *job, struct error *err)
{
    job_ref(job);
    while (job->noting)
        pthread_cond_wait(&job->wb->changed, &job->wb->lock);
    job->noting = true;
    int rc = replace_note(job, err);
    job->noting = false;
    if (rc < 0 && job->failures == 0 && !job->sending)
        sender_hurry(job);
    job_end_if_done(job);
    job_unref(job);
    return rc;
}

int job_hold(struct inode *inode, struct error *err)
{
    if (!inode || !inode->job)
        return 0;
    inode->job->held = true;
    list_remove(&inode->job->link);
    while (inode->job && inode->job->sending)
        if (state_wait(inode->job->wb, err) < 0)
            return -EINTR;
    return 0;
}

void job_resume(struct job *job)
{
    if (job && job->held) {
        job->held = false;
        sender_queue(job);
    }
}

void job_orphan(struct job *job)
{
    parcel_set(job->wb, &job->owed, NULL);
    job_retract(job);
    list_remove(&job->link);
    job->inode = NULL;
}

void job_cancel(struct job *job)
{
    if (!job)
        return;
    if (job->inode)
        disown(job);
    job_orphan(job);
    job_record(job, NULL);
    job_unref(job);
}

/* One step of a wait that began at `since`. */
static int wait_for_origin(const struct job *job, int64_t since, struct error *err)
{
    struct writeback *wb = job->wb;
    int64_t progress = wb->progress;
    if (clock_now() - (progress > since ? progress : since) > wb->context->settings.timeout)
        return fail_as(err, ERROR_OTHER, -ETIMEDOUT,
                       "cannot write back %s: the origin does not answer", job->path);
    return state_wait(wb, err) < 0 ? -EINTR : 0;
}

int job_await_try(struct inode *inode, struct error *err)
{
    if (!inode->job || !inode->job->sending)
        return 0;
    inode->job->held = true;
    int rc = 0;
    for (int64_t since = clock_now(); rc == 0 && inode->job && inode->job->sending;)
        rc = wait_for_origin(inode->job, since, err);
    job_resume(inode->job);
    return rc;
}

/* One who waits for an edition to land. */
struct wish {
    struct job *job;
    uint64_t serial;
    unsigned attempts; /* those that had started by then do not count */
};

static struct wish wish_make(struct job *job)
{
    job_confirm(job);
    job->waiters++;
    sender_hurry(job);
    return (struct wish){job_ref(job), job->serial, job->attempts};
}

static void wish_drop(const struct wish *wish)
{
    wish->job->waiters--;
    job_unref(wish->job);
}

static int wish_await(const struct wish *wish, int64_t since, struct error *err)
{
    struct job *job = wish->job;
    while (job->inode && job->landed < wish->serial) {
        if (job->failed > wish->attempts)
            return fail_as(err, ERROR_OTHER, job->code, "cannot write back %s: %s", job->path,
                           job->reason ? job->reason : strerror(-job->code));
        int rc = wait_for_origin(job, since, err);
        if (rc < 0)
            return rc;
    }
    return 0;
}

int job_settle(struct job *job, struct error *err)
{
    if (!job)
        return 0;
    struct wish wish = wish_make(job);
    int rc = wish_await(&wish, clock_now(), err);
    wish_drop(&wish);
    return rc;
}

int jobs_settle(struct writeback *wb, const struct inode *folder, bool deep, struct error *err)
{
    AUTO_FREE struct wish *wishes = malloc((wb->dirty_count + 1) * sizeof *wishes);
    if (!wishes)
        return fail_memory(err);
    size_t count = 0;
    LIST_EACH (at, &wb->dirty) {
        struct inode *inode = CONTAINER_OF(at, struct inode, dirty);
        if (inode->job && (deep ? inode_is_below(inode, folder) : inode->parent == folder))
            wishes[count++] = wish_make(inode->job);
    }
    int rc = 0;
    int64_t since = clock_now();
    for (size_t i = 0; i < count; i++) {
        if (rc != -EINTR) {
            int outcome = wish_await(&wishes[i], since, rc < 0 ? NULL : err);
            rc = rc < 0 ? rc : outcome;
        }
        wish_drop(&wishes[i]);
    }
    return rc;
}

void jobs_abandon(struct writeback *wb)
{
    LIST_EACH (at, &wb->dirty) {
        struct job *job = TAKE(CONTAINER_OF(at, struct inode, dirty)->job);
        if (!job)
            continue;
        if (job->noted.blob)
            job->noted.blob->keep = true;
        parcel_set(wb, &job->noted, NULL);
        parcel_set(wb, &job->owed, NULL);
        job_retract(job);
        job_unref(job);
    }
}
