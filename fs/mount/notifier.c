#include "mount/notifier.h"

#include "base/cancel.h"
#include "base/list.h"
#include "base/pool.h"

/* More than the largest listing. A name past it expires by itself. */
#define WAITING_MAX 4000000
#define PATIENCE (100 * MILLISECOND)

struct notice {
    struct link link;
    uint64_t parent;
    char name[];
};

struct notifier {
    struct fuse_session *session;
    struct rescuer *rescuer;
    struct pool *pool;

    pthread_mutex_t lock; /* never held across I/O */
    pthread_cond_t progress;
    struct link waiting;   /* under lock */
    uint64_t posted, done; /* under lock */
    unsigned dropping;     /* under lock: threads that are dropping content */
    bool working, stopped; /* under lock */
};

struct notifier *notifier_create(struct fuse_session *session, struct rescuer *rescuer)
{
    AUTO_FREE struct notifier *notifier = calloc(1, sizeof *notifier);
    if (!notifier)
        return NULL;
    notifier->session = session;
    notifier->rescuer = rescuer;
    notifier->pool = pool_create("larder-notify", 1, 1);
    if (!notifier->pool)
        return NULL;
    pthread_mutex_init(&notifier->lock, NULL);
    pthread_cond_init(&notifier->progress, NULL);
    list_init(&notifier->waiting);
    return TAKE(notifier);
}

static void work(void *arg)
{
    struct notifier *notifier = arg;
    rescuer_stand_by(notifier->rescuer);
    pthread_mutex_lock(&notifier->lock);
    while (!list_empty(&notifier->waiting)) {
        AUTO_FREE struct notice *notice = CONTAINER_OF(notifier->waiting.next, struct notice, link);
        list_remove(&notice->link);
        pthread_mutex_unlock(&notifier->lock);
        if (!cancelled())
            fuse_lowlevel_notify_inval_entry(notifier->session, notice->parent, notice->name,
                                             strlen(notice->name));
        pthread_mutex_lock(&notifier->lock);
        notifier->done++;
        pthread_cond_broadcast(&notifier->progress);
    }
    notifier->working = false;
    pthread_mutex_unlock(&notifier->lock);
}

void notifier_drop_name(struct notifier *notifier, uint64_t parent, const char *name)
{
    size_t size = strlen(name) + 1;
    AUTO_FREE struct notice *notice = malloc(sizeof *notice + size);
    if (!notice)
        return;
    notice->parent = parent;
    memcpy(notice->name, name, size);
    pthread_mutex_lock(&notifier->lock);
    if (!notifier->working)
        notifier->working = pool_submit(notifier->pool, work, notifier);
    if (notifier->working && notifier->posted - notifier->done < WAITING_MAX) {
        list_append(&notifier->waiting, &TAKE(notice)->link);
        notifier->posted++;
    }
    pthread_mutex_unlock(&notifier->lock);
}

void notifier_drop_content(struct notifier *notifier, uint64_t id)
{
    pthread_mutex_lock(&notifier->lock);
    if (!notifier->stopped) {
        notifier->dropping++;
        pthread_mutex_unlock(&notifier->lock);
        rescuer_stand_by(notifier->rescuer);
        fuse_lowlevel_notify_inval_inode(notifier->session, id, 0, 0);
        pthread_mutex_lock(&notifier->lock);
        notifier->dropping--;
        pthread_cond_broadcast(&notifier->progress);
    }
    pthread_mutex_unlock(&notifier->lock);
}

void notifier_settle(struct notifier *notifier)
{
    pthread_mutex_lock(&notifier->lock);
    uint64_t goal = notifier->posted;
    while (notifier->done < goal &&
           wait_until(&notifier->progress, &notifier->lock, clock_now() + PATIENCE))
        continue;
    pthread_mutex_unlock(&notifier->lock);
}

void notifier_stop(struct notifier *notifier)
{
    int64_t deadline = clock_now() + SECOND;
    pool_stop(notifier->pool);
    pthread_mutex_lock(&notifier->lock);
    notifier->stopped = true;
    while (notifier->dropping && wait_until(&notifier->progress, &notifier->lock, deadline))
        continue;
    pthread_mutex_unlock(&notifier->lock);
    pool_drain(notifier->pool, deadline);
}

void notifier_destroy(struct notifier *notifier)
{
    if (!notifier)
        return;
    pool_destroy(notifier->pool);
    pthread_mutex_destroy(&notifier->lock);
    pthread_cond_destroy(&notifier->progress);
    free(notifier);
}
