/* The ledger. The input is a script of requests and of damage to the block, some of it with
 * checksums that fit. Nothing may crash or hang, and without damage nothing may break. */
#include "support/model_cache.h"

#define STEP_SIZE 4

static const struct policy *const policies[] = {&policy_lru, &policy_sieve, &policy_s3fifo};

static void damage(struct ledger *ledger, const uint8_t *step, bool conceal)
{
    size_t at = load_le16(step + 1) % ledger_size(ledger);
    ((uint8_t *)ledger->head)[at] = step[3];
    if (conceal && at >= sizeof *ledger->head) {
        struct slot *slots = (struct slot *)(ledger->head + 1);
        struct slot *slot = &slots[(at - sizeof *ledger->head) / sizeof *slots];
        slot->check = (uint32_t)checksum(slot, offsetof(struct slot, check));
    }
}

/* Returns whether the step did damage. */
static bool perform(struct model_cache *cache, const uint8_t *step)
{
    struct ledger *ledger = &cache->ledger;
    uint32_t number = ledger_queue(ledger, step[1] & 1 ? QUEUE_MAIN : QUEUE_SMALL)->newest;
    switch (step[0] % 16) {
    case 0:
    case 1:
        damage(ledger, step, step[0] & 1);
        return true;
    case 2:
        cache->policy = policies[step[1] % COUNT_OF(policies)];
        break;
    case 3:
        ledger_remove(ledger, number);
        break;
    case 4:
        if (number)
            ledger_move(ledger, number, QUEUE_PINNED);
        break;
    case 5:
        ledger_sort(ledger, QUEUE_MAIN);
        break;
    case 6:
        for (uint32_t at = 0; (at = ledger_next_idle(ledger, at, step[1] / 255));)
            ledger_remove(ledger, at);
        break;
    default:
        model_request(cache, step[1], step[2]);
    }
    return false;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    struct model_cache cache = {.policy = &policy_s3fifo, .capacity = 4096};
    struct ledger *ledger = &cache.ledger;
    bool sound = ledger_make_room(ledger);
    bool damaged = false;
    for (size_t at = 0; at + STEP_SIZE <= size && sound; at += STEP_SIZE) {
        damaged |= perform(&cache, input + at);
        ledger_seal(ledger);
        sound = ledger_unseal(ledger, ledger->head, ledger_size(ledger));
        if (!damaged && (!sound || ledger_bytes(ledger) > cache.capacity))
            abort();
    }
    free(ledger->head);
    return 0;
}
