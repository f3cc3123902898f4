#include "origin/lanes.h"

#include <sys/resource.h>

/* Stalled requests may hold all the usual lanes, and must not stop the others. */
#define WAIT_FOR_USUAL (500 * MILLISECOND)
#define CONNECTIONS_PER_LANE 2L /* the origin, and where it redirects to */
#define DESCRIPTORS_PER_LANE 8  /* it needs four, and leaves as many to the rest of the program */

void lanes_init(struct lanes *lanes)
{
    struct rlimit files = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &files);
    uint64_t limit = max_u64(4, min_u64(LANES_MAX, files.rlim_cur / DESCRIPTORS_PER_LANE));
    *lanes = (struct lanes){.limit = (unsigned)limit};
    turnstile_init(&lanes->turnstile);
    pthread_mutex_init(&lanes->lock, NULL);
    pthread_cond_init(&lanes->freed, NULL);
}

static void lane_destroy(struct lane *lane)
{
    if (!lane)
        return;
    if (lane->easy)
        libcurl.easy_cleanup(lane->easy);
    if (lane->multi)
        libcurl.multi_cleanup(lane->multi);
    free(lane);
}

static struct lane *lane_create(void)
{
    struct lane *lane = calloc(1, sizeof *lane);
    if (!lane)
        return NULL;
    lane->multi = libcurl.multi_init();
    lane->easy = libcurl.easy_init();
    if (!lane->multi || !lane->easy) {
        lane_destroy(lane);
        return NULL;
    }
    libcurl.multi_setopt(lane->multi, CURLMOPT_MAXCONNECTS, CONNECTIONS_PER_LANE);
    return lane;
}

void lanes_destroy(struct lanes *lanes)
{
    while (lanes->idle) {
        struct lane *lane = lanes->idle;
        lanes->idle = lane->next;
        lane_destroy(lane);
    }
    pthread_cond_destroy(&lanes->freed);
    pthread_mutex_destroy(&lanes->lock);
    turnstile_destroy(&lanes->turnstile);
}

/* Takes an idle lane, or with *out NULL the right to make one. False after waiting a moment. */
static bool claim(struct lanes *lanes, uint64_t limit, struct lane **out)
{
    pthread_mutex_lock(&lanes->lock);
    if (!lanes->idle && lanes->count >= limit)
        wait_until(&lanes->freed, &lanes->lock, clock_now() + CANCEL_INTERVAL);
    bool claimed = lanes->idle || lanes->count < limit;
    *out = lanes->idle;
    if (lanes->idle)
        lanes->idle = lanes->idle->next;
    else if (claimed)
        lanes->count++;
    pthread_mutex_unlock(&lanes->lock);
    return claimed;
}

int lanes_take(struct lanes *lanes, struct patience *patience, struct lane **out, struct error *err)
{
    int result = libcurl_start(err);
    if (!result)
        result = turnstile_enter(&lanes->turnstile, patience, err);
    if (result)
        return result;
    for (int64_t start = clock_now(); !result; result = patience_check(patience, err)) {
        uint64_t wanted = clock_now() - start < WAIT_FOR_USUAL ? LANES_USUAL : LANES_MAX;
        if (!claim(lanes, min_u64(wanted, lanes->limit), out))
            continue;
        if (!*out)
            *out = lane_create();
        if (*out)
            return 0;
        lanes_give(lanes, NULL);
        return fail_memory(err);
    }
    turnstile_leave(&lanes->turnstile);
    return result;
}

void lanes_give(struct lanes *lanes, struct lane *lane)
{
    pthread_mutex_lock(&lanes->lock);
    if (lane && lanes->count <= LANES_USUAL) {
        lane->next = lanes->idle;
        lanes->idle = TAKE(lane);
    } else {
        lanes->count--;
    }
    pthread_cond_signal(&lanes->freed);
    pthread_mutex_unlock(&lanes->lock);
    lane_destroy(lane);
    turnstile_leave(&lanes->turnstile);
}
