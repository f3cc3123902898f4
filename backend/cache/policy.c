#include "cache/policy.h"

/* The first is the default. */
static const struct policy *const policies[] = {&policy_s3fifo, &policy_sieve, &policy_lru};

int policy_find(const char *name, const struct policy **out, struct error *err)
{
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        if (!name || strcasecmp(name, policies[i]->name) == 0) {
            *out = policies[i];
            return 0;
        }
    }
    return fail_as(err, ERROR_USAGE, -EINVAL, "unknown policy %s: use s3fifo, sieve or lru", name);
}

bool policy_recall(struct ledger *ledger, struct entry_id id)
{
    uint32_t number = ledger_find(ledger, id);
    if (!number || ledger_slot(ledger, number)->queue != QUEUE_GHOST)
        return false;
    ledger_remove(ledger, number);
    return true;
}

uint32_t policy_evict(const struct policy *policy, struct ledger *ledger, uint64_t capacity,
                      struct slot *victim)
{
    uint32_t number = policy->choose(ledger, capacity);
    if (!number)
        return 0;
    *victim = *ledger_slot(ledger, number);
    if (victim->queue != QUEUE_SMALL && victim->queue != QUEUE_MAIN)
        ledger->broken = true;
    ledger->head->has_evicted = true;
    policy->expel(ledger, capacity, number);
    return ledger->broken ? 0 : number;
}

uint32_t policy_admit(const struct policy *policy, struct ledger *ledger, uint64_t capacity,
                      const struct slot *like, bool known)
{
    known |= policy_recall(ledger, like->id);
    uint32_t number = ledger_find(ledger, like->id);
    if (!number)
        return ledger_add(ledger, like, policy->place(ledger, capacity, known));
    ledger_resize(ledger, number, like->size);
    struct slot *slot = ledger_slot(ledger, number);
    slot->used = like->used;
    slot->audit = ledger->head->audit;
    return number;
}

void policy_use(const struct policy *policy, struct ledger *ledger, const struct use *uses,
                size_t count)
{
    for (size_t i = 0; i < count && !ledger->broken; i++) {
        uint32_t number = ledger_find_entry(ledger, uses[i].id);
        if (!number)
            continue;
        struct slot *slot = ledger_slot(ledger, number);
        if (slot->used < uses[i].time)
            slot->used = uses[i].time;
        if (uses[i].again && slot->queue != QUEUE_PINNED)
            policy->hit(ledger, number);
    }
}

enum queue policy_place_in_main(struct ledger *ledger, uint64_t capacity, bool known)
{
    (void)ledger, (void)capacity, (void)known;
    return QUEUE_MAIN;
}

void policy_expel_for_good(struct ledger *ledger, uint64_t capacity, uint32_t number)
{
    (void)capacity;
    ledger_remove(ledger, number);
}
