/* A bounded pool of lanes. A lane carries one request at a time and keeps its connections alive
 * between them, so parallel requests use separate connections, which is what makes a far origin
 * fast. Its holder drives it: there is no network thread. Any thread. */
#pragma once

#include "origin/libcurl.h"
#include "origin/turnstile.h"

#define LANES_USUAL 40 /* more are opened only for those who have waited in vain */
#define LANES_MAX 128

struct lane {
    CURLM *multi;
    CURL *easy;
    struct lane *next;
};

struct lanes {
    struct turnstile turnstile; /* whoever holds a lane is inside */
    unsigned limit;
    pthread_mutex_t lock;
    pthread_cond_t freed;
    struct lane *idle; /* under lock; the latest used first */
    unsigned count;    /* under lock; idle or not */
};

void lanes_init(struct lanes *lanes);
void lanes_destroy(struct lanes *lanes); /* once all are given back */

/* Loads libcurl if need be, and may wait. */
int lanes_take(struct lanes *lanes, struct patience *patience, struct lane **out,
               struct error *err);
void lanes_give(struct lanes *lanes, struct lane *lane);
