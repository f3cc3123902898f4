#include "support/model_cache.h"

static struct entry_id id_of(uint64_t object)
{
    return (struct entry_id){checksum(&object, sizeof object), 0};
}

bool model_holds(struct model_cache *cache, uint64_t object)
{
    return cache->ledger.head && ledger_find_entry(&cache->ledger, id_of(object));
}

int model_request(struct model_cache *cache, uint64_t object, uint64_t size)
{
    struct ledger *ledger = &cache->ledger;
    struct slot like = {.id = id_of(object), .size = size};
    if (model_holds(cache, object)) {
        policy_use(cache->policy, ledger, &(struct use){.id = like.id, .again = true}, 1);
        return 1;
    }
    if (!ledger_make_room(ledger))
        return -ENOMEM;
    bool known = policy_recall(ledger, like.id);
    struct slot victim;
    while (ledger_bytes(ledger) + size > cache->capacity)
        if (!policy_evict(cache->policy, ledger, cache->capacity, &victim))
            return 0;
    policy_admit(cache->policy, ledger, cache->capacity, &like, known);
    return 0;
}
