/* S3-FIFO: newcomers wait in a small queue, and only those that are used there, or that come back
 * soon after leaving it, enter the main one. So one long scan cannot flush the cache. */
#include "cache/policy.h"

#define COUNT_MAX 3
#define COUNT_TO_PROMOTE 2

static uint64_t tenths(uint64_t capacity, unsigned count)
{
    return capacity / 10 * count + capacity % 10 * count / 10;
}

static enum queue place(struct ledger *ledger, uint64_t capacity, bool known)
{
    bool warming_up = !ledger->head->has_evicted &&
                      ledger_queue(ledger, QUEUE_SMALL)->bytes >= tenths(capacity, 1);
    return known || warming_up ? QUEUE_MAIN : QUEUE_SMALL;
}

static void hit(struct ledger *ledger, uint32_t number)
{
    struct slot *slot = ledger_slot(ledger, number);
    if (slot->count < COUNT_MAX)
        slot->count++;
}

static uint32_t choose_in_small(struct ledger *ledger)
{
    uint32_t number;
    while ((number = ledger_queue(ledger, QUEUE_SMALL)->oldest) && !ledger->broken) {
        struct slot *slot = ledger_slot(ledger, number);
        if (slot->count < COUNT_TO_PROMOTE)
            return number;
        slot->count = 0;
        ledger_move(ledger, number, QUEUE_MAIN);
    }
    return 0;
}

static uint32_t choose_in_main(struct ledger *ledger)
{
    uint32_t number;
    while ((number = ledger_queue(ledger, QUEUE_MAIN)->oldest) && !ledger->broken) {
        struct slot *slot = ledger_slot(ledger, number);
        if (!slot->count)
            return number;
        slot->count = (uint16_t)(min_u64(slot->count, COUNT_MAX) - 1);
        ledger_move(ledger, number, QUEUE_MAIN);
    }
    return 0;
}

static uint32_t choose(struct ledger *ledger, uint64_t capacity)
{
    bool main_is_over = ledger_queue(ledger, QUEUE_MAIN)->bytes > capacity - tenths(capacity, 1);
    uint32_t number = main_is_over ? 0 : choose_in_small(ledger);
    return number ? number : choose_in_main(ledger);
}

static void expel(struct ledger *ledger, uint64_t capacity, uint32_t number)
{
    if (ledger_slot(ledger, number)->queue != QUEUE_SMALL) {
        ledger_remove(ledger, number);
        return;
    }
    ledger_move(ledger, number, QUEUE_GHOST);
    const struct queue_ends *ghosts = ledger_queue(ledger, QUEUE_GHOST);
    while (ghosts->bytes > tenths(capacity, 9) && ghosts->oldest && !ledger->broken)
        ledger_remove(ledger, ghosts->oldest);
}

const struct policy policy_s3fifo = {"s3fifo", place, hit, choose, expel};
