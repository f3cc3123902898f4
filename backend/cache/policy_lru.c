/* LRU: the entry whose last use is longest ago goes. */
#include "cache/policy.h"

static void hit(struct ledger *ledger, uint32_t number)
{
    ledger_move(ledger, number, QUEUE_MAIN);
}

static uint32_t choose(struct ledger *ledger, uint64_t capacity)
{
    (void)capacity;
    uint32_t left_over = ledger_queue(ledger, QUEUE_SMALL)->oldest;
    return left_over ? left_over : ledger_queue(ledger, QUEUE_MAIN)->oldest;
}

const struct policy policy_lru = {"lru", policy_place_in_main, hit, choose, policy_expel_for_good};
