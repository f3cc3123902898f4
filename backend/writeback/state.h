/* What the parts of write-back share. One lock covers all of it, and unless a comment says
 * otherwise every function here and in the private headers is called with that lock held. Those
 * marked "Pauses" let go of it meanwhile, to wait or to do I/O. */
#pragma once

#include "base/cancel.h"
#include "base/list.h"
#include "writeback/spool.h"
#include "writeback/target.h"
#include "writeback/writeback.h"

#define SENDERS_MAX 16
#define RETRY_LEVELS 5
#define CHANGE_SLOTS 1024
#define CENSUS_SLOTS 8
#define RETRY_SLOTS 64

struct blob;
struct census;
struct inode;
struct job;

/* A thread whose open the kernel is about to try again: see retry.h. */
struct retry {
    bool expected;
    pid_t thread;
    uint64_t reserved; /* an inode's id, or 0 */
};

struct writeback {
    struct view *view;
    struct context *context;
    struct spool spool;
    struct target target;
    _Atomic int64_t progress; /* when the origin last took something */

    pthread_mutex_t lock;
    pthread_cond_t changed; /* a claim, a job or some room was let go */

    struct inode *root;
    struct inode **by_id, **by_name;
    size_t buckets, inode_count;
    struct link dirty; /* the inodes that the origin lacks something of */
    uint64_t dirty_count;
    struct link handles;
    unsigned kept_descriptors;
    struct retry retries[RETRY_SLOTS];
    unsigned refusals;
    unsigned distrusts;
    uint32_t changes[CHANGE_SLOTS]; /* by name's hash: how often we changed it in the origin */
    struct census *censuses[CENSUS_SLOTS];

    uint64_t used, blob_count;
    struct link dead_blobs, dead_inodes; /* disposed of once the lock is let go */

    pthread_cond_t work;
    struct link urgent, waiting, retrying[RETRY_LEVELS]; /* of jobs, each by due time */
    uint64_t sending;
    pthread_t senders[SENDERS_MAX];
    unsigned sender_count, idle_senders, ended_senders;
    atomic_bool stopping;
};

/* Holds the lock until the end of the scope. */
#define LOCKED(wb)                                                                                 \
    __attribute__((cleanup(state_unlock_at), unused)) struct writeback *const locked_ =            \
        state_lock(wb)

struct writeback *state_lock(struct writeback *wb);
void state_unlock(struct writeback *wb);
void state_unlock_at(struct writeback *const *wb);

static inline int state_wait(struct writeback *wb, struct error *err)
{
    return cancel_wait(&wb->changed, &wb->lock, err);
}

static inline void state_wake(struct writeback *wb)
{
    pthread_cond_broadcast(&wb->changed);
}

/* Queues what the spool holds from an earlier mount. Call without the lock. */
int state_recover(struct writeback *wb, struct error *err);
