/* The threads that write jobs back when they are due, started as they are needed. A job that fails
 * is tried again after 1, 2, 4, 8 and then every 16 seconds. */
#pragma once

#include "writeback/job.h"

/* Starts the first thread, so that there is always one. */
int senders_start(struct writeback *wb, struct error *err);

/* False if one is still stuck in the origin after `patience`. Pauses. */
bool senders_stop(struct writeback *wb, int64_t patience);

/* Puts the job where its due time says, if it is ready to be sent. */
void sender_queue(struct job *job);

/* Makes it due now, ahead of those that nobody waits for. */
void sender_hurry(struct job *job);

/* Makes all jobs due that are not failing. False if none of them is left to make room. */
bool senders_make_room(struct writeback *wb);
