/* How long one operation goes on trying: until --timeout has passed with no progress, waits and
 * retries included, or until too many attempts in a row have failed. One thread at a time. */
#pragma once

#include "base/cancel.h"

/* Failures that are worth another attempt. In the end, patience_retry() turns them into
 * TREE_UNREACHABLE and -EIO. */
#define TRY_UNREACHABLE (-ECONNREFUSED)
#define TRY_AGAIN (-ECONNRESET)

struct patience {
    int64_t timeout; /* 0: none */
    int64_t deadline;
    unsigned failures;
    bool under_way; /* the operation has got somewhere, so the origin was there a moment ago */
};

struct patience patience_begin(int64_t timeout);

/* Bytes moved: the timeout starts again. */
void patience_renew(struct patience *patience);

/* They were bytes that no earlier attempt got: the count of failures starts again too. */
void patience_advance(struct patience *patience);

/* 0 while there is time left; else -ETIMEDOUT, or -EINTR if the thread is cancelled. */
int patience_check(const struct patience *patience, struct error *err);

/* After a failure: waits, for `asked` at least, and returns 0 if it is worth trying again. Else
 * passes `cause` on. */
int patience_retry(struct patience *patience, const struct error *cause, int64_t asked,
                   struct error *err);
