#include "origin/turnstile.h"

#define STALL (2 * SECOND) /* servers that limit their rate may send only once a second */
#define DOUBLING (5 * SECOND)
#define DOUBLINGS_MAX 8

struct arrival {
    struct arrival *next;
};

void turnstile_init(struct turnstile *turnstile)
{
    *turnstile = (struct turnstile){0};
    pthread_mutex_init(&turnstile->lock, NULL);
    pthread_cond_init(&turnstile->changed, NULL);
}

void turnstile_destroy(struct turnstile *turnstile)
{
    pthread_cond_destroy(&turnstile->changed);
    pthread_mutex_destroy(&turnstile->lock);
}

/* With the lock held, as for the next three. */
static uint64_t width_at(const struct turnstile *turnstile, int64_t now)
{
    int64_t doublings = (now - turnstile->narrowed) / DOUBLING;
    return turnstile->width && doublings < DOUBLINGS_MAX ? turnstile->width << doublings
                                                         : UINT64_MAX;
}

static bool is_stalled(const struct turnstile *turnstile, int64_t now)
{
    return now - turnstile->served >= STALL && now - turnstile->woken >= STALL;
}

static bool has_room(const struct turnstile *turnstile)
{
    int64_t now = clock_now();
    return turnstile->inside < width_at(turnstile, now) || is_stalled(turnstile, now);
}

static struct arrival **link_to(struct turnstile *turnstile, const struct arrival *arrival)
{
    struct arrival **link = &turnstile->queue;
    while (*link != arrival)
        link = &(*link)->next;
    return link;
}

int turnstile_enter(struct turnstile *turnstile, struct patience *patience, struct error *err)
{
    struct arrival arrival = {0};
    int result = 0;
    pthread_mutex_lock(&turnstile->lock);
    *link_to(turnstile, NULL) = &arrival;
    while (!result && (turnstile->queue != &arrival || !has_room(turnstile))) {
        int64_t served = turnstile->served;
        wait_until(&turnstile->changed, &turnstile->lock, clock_now() + CANCEL_INTERVAL);
        if (turnstile->served != served)
            patience_renew(patience);
        result = patience_check(patience, err);
    }
    *link_to(turnstile, &arrival) = arrival.next;
    if (!result && turnstile->inside++ == 0)
        turnstile->woken = clock_now();
    pthread_cond_broadcast(&turnstile->changed);
    pthread_mutex_unlock(&turnstile->lock);
    return result;
}

void turnstile_leave(struct turnstile *turnstile)
{
    pthread_mutex_lock(&turnstile->lock);
    turnstile->inside--;
    pthread_cond_broadcast(&turnstile->changed);
    pthread_mutex_unlock(&turnstile->lock);
}

void turnstile_served(struct turnstile *turnstile)
{
    atomic_store_explicit(&turnstile->served, clock_now(), memory_order_relaxed);
}

bool turnstile_refused(struct turnstile *turnstile)
{
    pthread_mutex_lock(&turnstile->lock);
    int64_t now = clock_now();
    uint64_t others = turnstile->inside - 1;
    bool crowded = others > 0 && !is_stalled(turnstile, now);
    if (crowded) {
        turnstile->width = min_u64(others, width_at(turnstile, now));
        turnstile->narrowed = now;
    }
    pthread_mutex_unlock(&turnstile->lock);
    return crowded;
}
