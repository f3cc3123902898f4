/* SIEVE: a hit marks an entry. A hand goes round from the oldest to the newest, clears the marks
 * that it passes, and takes the first entry that has none. */
#include "cache/policy.h"

static void hit(struct ledger *ledger, uint32_t number)
{
    struct slot *slot = ledger_slot(ledger, number);
    slot->count = 1;
    if (slot->queue == QUEUE_SMALL)
        ledger_move(ledger, number, QUEUE_MAIN);
}

static uint32_t choose(struct ledger *ledger, uint64_t capacity)
{
    (void)capacity;
    uint32_t left_over = ledger_queue(ledger, QUEUE_SMALL)->oldest;
    uint32_t oldest = ledger_queue(ledger, QUEUE_MAIN)->oldest;
    if (left_over || !oldest)
        return left_over;
    for (uint32_t at = ledger->head->hand; !ledger->broken;) {
        at = at ? at : oldest;
        struct slot *slot = ledger_slot(ledger, at);
        if (!slot->count) {
            ledger->head->hand = at;
            return at;
        }
        slot->count = 0;
        at = slot->newer;
    }
    return 0;
}

const struct policy policy_sieve = {"sieve", policy_place_in_main, hit, choose,
                                    policy_expel_for_good};
