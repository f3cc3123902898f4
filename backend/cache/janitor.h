/* The thread that does a cache's chores. Each tick it passes on the latest reads, and unmaps what
 * nobody reads or another process has removed. Each round it trims the stores. */
#pragma once

#include "cache/tiers.h"

struct janitor {
    struct tiers *tiers;
    pthread_t thread;
    bool started;
    atomic_bool stopping;

    pthread_mutex_t lock;
    pthread_cond_t woken;
    bool called; /* under lock */
};

void janitor_init(struct janitor *janitor, struct tiers *tiers);
int janitor_start(struct janitor *janitor, struct error *err);

/* Has the latest reads passed on now. Never blocks. `arg` is the janitor. */
void janitor_call(void *arg);

/* Waits for the thread, if there is one. */
void janitor_destroy(struct janitor *janitor);
