/* What is owed to one path of the origin. A job belongs to the name: when a new file is renamed
 * over it, the job passes to that inode, with its due time and any write-back under way.
 *
 *     closing --the handle is closed--> owed --due--> sending --landed--> gone
 *        `--it writes again--> gone       ^--failed, or a later edition--'
 *
 * Its note always names the latest of `closing` and `owed`. */
#pragma once

#include "writeback/inode.h"

#define NEVER INT64_MAX

/* An edition with its bytes, or nothing. */
struct parcel {
    struct blob *blob;
    struct edition edition;
    int64_t due;
};

/* Lets go of what it held, and holds what `from` does, or nothing if that is NULL. */
void parcel_set(struct writeback *wb, struct parcel *parcel, const struct parcel *from);

struct job {
    struct writeback *wb;
    unsigned refs;
    struct inode *inode; /* NULL once it is gone */
    char *path;

    struct parcel owed, closing, noted;
    struct handle *closer;
    uint64_t serial, landed; /* `owed` is the serial-th edition; the origin has the landed-th */

    uint64_t note, tag;
    struct stamp sent;
    bool littered; /* its temporary file may be in the origin */

    struct link link; /* in a queue, unless one of these keeps it out: */
    bool sending, held;
    bool noting;
    unsigned waiters;

    unsigned attempts; /* started so far */
    unsigned failed;   /* the latest of them that failed */
    unsigned failures; /* in a row */
    int code;
    char *reason; /* may be NULL */
};

/* With one reference, for the inode that is to have it. NULL without memory. */
struct job *job_create(struct writeback *wb, const char *path);

/* Gives the inode a job, unless it has one. Follow with job_record(). */
int job_ensure(struct writeback *wb, struct inode *inode, struct error *err);
struct job *job_ref(struct job *job);
void job_unref(struct job *job);

/* Makes this the edition to write back, no later than it is due. */
void job_owe(struct job *job, const struct parcel *parcel);

/* Takes `closing`, if there is one, as closed. Accepts NULL. */
void job_confirm(struct job *job);

/* Drops `closing`. */
void job_retract(struct job *job);

/* Whether it holds an edition. Accepts NULL. */
bool job_is_pending(const struct job *job);

/* Borrows the job's path. */
struct note job_note(const struct job *job, const struct parcel *parcel);

/* The caller holds a reference. */
void job_end_if_done(struct job *job);

/* Brings its note up to date, and ends the job if nothing is owed. On failure the job is hurried,
 * since it would not outlast a kill. Pauses. */
int job_record(struct job *job, struct error *err);

/* Waits for a write-back under way, and starts no other until job_resume() or job_cancel(), even if
 * it fails. All three accept NULL, and need the inode's claim. It pauses, as does job_cancel(). */
int job_hold(struct inode *inode, struct error *err);
void job_resume(struct job *job);
void job_cancel(struct job *job);

/* Waits until no write-back is under way, whether that lands or fails. Gives up on an origin that
 * makes no progress. Needs the inode's claim. Pauses. */
int job_await_try(struct inode *inode, struct error *err);

/* Empties a job whose inode has taken another. Follow with job_cancel(). */
void job_orphan(struct job *job);

/* Returns once the origin has the edition owed now, or a try has failed. Accepts NULL. Pauses. */
int job_settle(struct job *job, struct error *err);

/* The same for all that are in `folder`, or with `deep` anywhere below it. */
int jobs_settle(struct writeback *wb, const struct inode *folder, bool deep, struct error *err);

/* Lets go of all jobs, leaving their notes and data for the next mount. */
void jobs_abandon(struct writeback *wb);
