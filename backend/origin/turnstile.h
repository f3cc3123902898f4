/* Holds requests back for a server that takes only a few at once. Without it, read-ahead would
 * use up the server's allowance, and the request that a reader waits for would be refused.
 *
 * It is wide open until a request is refused while others are being served. Then only as many as
 * those are let in at once, in order of arrival, and that number doubles every few seconds.
 * Requests that have stalled hold nobody back. Any thread. */
#pragma once

#include "origin/patience.h"

#include <stdatomic.h>

struct turnstile {
    _Atomic int64_t served; /* when the server last gave anything */

    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct arrival *queue; /* under lock, as is all below */
    uint64_t inside;
    uint64_t width;   /* 0: never narrowed */
    int64_t narrowed; /* when */
    int64_t woken;    /* when a request last found nobody inside */
};

void turnstile_init(struct turnstile *turnstile);
void turnstile_destroy(struct turnstile *turnstile);

/* May wait. What the server gives others meanwhile renews the patience. */
int turnstile_enter(struct turnstile *turnstile, struct patience *patience, struct error *err);
void turnstile_leave(struct turnstile *turnstile);

/* The next two are for a request that is inside. */
void turnstile_served(struct turnstile *turnstile);

/* True if other requests may be the cause. A new attempt then waits for one of them to end. */
bool turnstile_refused(struct turnstile *turnstile);
