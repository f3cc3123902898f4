#include "cache/fill.h"

#include <inttypes.h>

struct delivery {
    struct sink sink;
    struct tiers *tiers;
    struct entry_name name; /* of the chunk that was asked for */
    unsigned flags;
    struct claim *claim;
    atomic_bool out_of_memory;
};

static struct entry_name sibling(const struct delivery *delivery, uint64_t index)
{
    return (struct entry_name){delivery->name.key, {delivery->name.id.key_hash, index}};
}

static bool wants(struct sink *sink, uint64_t index)
{
    struct delivery *delivery = CONTAINER_OF(sink, struct delivery, sink);
    if (index == delivery->name.id.index)
        return table_is_open(delivery->claim);
    struct entry_name name = sibling(delivery, index);
    enum presence presence = table_presence(delivery->tiers->table, &name);
    if (presence != PRESENCE_NONE)
        return presence == PRESENCE_AWAITED;
    return !tiers_has_near(delivery->tiers, name.id);
}

static void put(struct sink *sink, struct chunk_data *data)
{
    struct delivery *delivery = CONTAINER_OF(sink, struct delivery, sink);
    struct entry_name name = sibling(delivery, data->index);
    AUTO_ENTRY struct entry *entry = entry_from_chunk(&name, data);
    if (entry)
        tiers_deliver(delivery->tiers, entry, delivery->flags);
    else
        delivery->out_of_memory = true;
}

/* Leaves in `failure` what to say, should the chunk not have come. */
static void fetch(struct tiers *tiers, struct source *costly, const struct entry_name *name,
                  struct claim *claim, struct error *failure)
{
    AUTO_ENTRY struct entry *entry = tiers_get_cold(tiers, name, costly->flags);
    if (entry) {
        tiers_deliver(tiers, entry, costly->flags | SOURCE_PRIVATE);
        return;
    }
    struct delivery delivery = {.sink = {wants, put},
                                .tiers = tiers,
                                .name = *name,
                                .claim = claim,
                                .flags = costly->flags};
    int result = costly->ops->fill(costly, name->id.index, &delivery.sink, failure);
    if (result)
        failure->code = result;
    else if (delivery.out_of_memory)
        (void)fail_memory(failure);
    else
        (void)fail_damaged(failure, "cut off: it has no part at %" PRIu64 " MiB", name->id.index);
}

int fill_chunk(struct tiers *tiers, struct source *costly, const struct entry_name *name,
               enum fill_mode mode, struct filled *out, struct error *err)
{
    struct acquired acquired;
    int result = table_acquire(tiers->table, name, mode != FILL_AHEAD, &acquired, err);
    *out = (struct filled){acquired.entry, acquired.waited};
    if (result || !acquired.claim)
        return result;
    struct error failure = {.code = -EIO, .kind = ERROR_OTHER, .text = "cannot read it"};
    AUTO_ENTRY struct entry *near =
        mode == FILL_AFRESH ? NULL : tiers_get_near(tiers, name, costly->flags);
    if (near) {
        table_deliver(tiers->table, near);
    } else {
        out->missed = true;
        table_missed(acquired.claim);
        fetch(tiers, costly, name, acquired.claim, &failure);
    }
    out->entry = table_resolve(tiers->table, acquired.claim, &failure);
    return out->entry ? 0 : error_copy(err, &failure);
}
