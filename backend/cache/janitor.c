#include "cache/janitor.h"

#include "base/cancel.h"

#define ROUND (60 * SECOND)
#define ROUND_MIN (10 * MILLISECOND)
/* Leaves the cores to the mount while that starts. */
#define FIRST_ROUND (100 * MILLISECOND)
#define MAPPED_TICKS_MAX 60
/* Also how long a damaged member is remembered as damaged. */
#define SPARE_IDLE (60 * SECOND)

struct sweeping {
    struct tiers *tiers;
    bool entries_went;
};

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static bool is_unwanted(void *arg, struct entry *entry)
{
    struct sweeping *sweeping = arg;
    return uses_idle_ticks(sweeping->tiers->uses, entry) > MAPPED_TICKS_MAX ||
           (sweeping->entries_went && !tiers_has_near(sweeping->tiers, entry->name.id));
}

static void tick(struct tiers *tiers, uint64_t *changes)
{
    uses_tick(tiers->uses);
    struct cache_usage usage;
    uint64_t now =
        tiers->hot->ops->usage(tiers->hot, &usage) + tiers->spare->ops->usage(tiers->spare, &usage);
    table_sweep(tiers->table, is_unwanted, &(struct sweeping){tiers, now != *changes});
    *changes = now;
}

static void trim(struct tiers *tiers)
{
    int64_t max_idle = tiers->context->settings.max_idle;
    int64_t now = clock_wall();
    tiers->hot->ops->trim(tiers->hot, max_idle > 0 ? now - max_idle : INT64_MIN);
    tiers->spare->ops->trim(tiers->spare,
                            now - (max_idle > 0 ? earlier(max_idle, SPARE_IDLE) : SPARE_IDLE));
}

static bool is_stopping(void *arg)
{
    struct janitor *janitor = arg;
    return janitor->stopping;
}

/* False when it is time to stop. */
static bool rest(struct janitor *janitor, int64_t deadline)
{
    pthread_mutex_lock(&janitor->lock);
    while (!janitor->called && wait_until(&janitor->woken, &janitor->lock, deadline))
        continue;
    janitor->called = false;
    pthread_mutex_unlock(&janitor->lock);
    return !janitor->stopping;
}

static void *work(void *arg)
{
    struct janitor *janitor = arg;
    struct tiers *tiers = janitor->tiers;
    int64_t max_idle = tiers->context->settings.max_idle;
    int64_t round = max_idle > 0 ? earlier(ROUND, max_idle / 2) : ROUND;
    round = round < ROUND_MIN ? ROUND_MIN : round;
    int64_t tick_length = earlier(SECOND, round / 2);
    int64_t next_tick = clock_now() + tick_length;
    int64_t next_round = clock_now() + earlier(round, FIRST_ROUND);
    uint64_t changes = 0;
    cancel_watch((struct cancel){is_stopping, janitor});
    while (rest(janitor, earlier(next_tick, next_round))) {
        tiers_pass_on_uses(tiers);
        int64_t now = clock_now();
        if (now >= next_round) {
            trim(tiers);
            next_round = now + round;
        }
        if (now >= next_tick) {
            tiers_end_lingering(tiers, now - tick_length);
            tick(tiers, &changes);
            next_tick = now + tick_length;
        }
    }
    return NULL;
}

void janitor_init(struct janitor *janitor, struct tiers *tiers)
{
    *janitor = (struct janitor){.tiers = tiers};
    pthread_mutex_init(&janitor->lock, NULL);
    pthread_cond_init(&janitor->woken, NULL);
}

int janitor_start(struct janitor *janitor, struct error *err)
{
    int result = thread_start(&janitor->thread, "larder-janitor", work, janitor);
    janitor->started = result == 0;
    return result ? ERROR_YIELD(err, ERROR_CACHE, result, true, "cannot start a thread") : 0;
}

void janitor_call(void *arg)
{
    struct janitor *janitor = arg;
    pthread_mutex_lock(&janitor->lock);
    janitor->called = true;
    pthread_cond_signal(&janitor->woken);
    pthread_mutex_unlock(&janitor->lock);
}

void janitor_destroy(struct janitor *janitor)
{
    janitor->stopping = true;
    janitor_call(janitor);
    if (janitor->started)
        pthread_join(janitor->thread, NULL);
    pthread_mutex_destroy(&janitor->lock);
    pthread_cond_destroy(&janitor->woken);
}
