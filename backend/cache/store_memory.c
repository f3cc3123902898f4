#include "cache/store.h"

struct memory_store {
    struct store store;
    const struct policy *policy;
    uint64_t limit;

    pthread_mutex_t lock;
    struct ledger ledger;   /* under lock */
    struct entry **entries; /* under lock; by slot number */
    size_t entry_capacity;  /* under lock */
};

static struct memory_store *enter(struct store *store)
{
    struct memory_store *memory = CONTAINER_OF(store, struct memory_store, store);
    pthread_mutex_lock(&memory->lock);
    return memory;
}

static void leave(struct memory_store **memory)
{
    pthread_mutex_unlock(&(*memory)->lock);
}

#define LOCKED __attribute__((cleanup(leave)))

/* Lets go of the entry of a slot that has left the ledger, and of the lock meanwhile. */
static void release(struct memory_store *memory, uint32_t number, enum departure why)
{
    struct entry *entry = TAKE(memory->entries[number]);
    pthread_mutex_unlock(&memory->lock);
    store_tell(&memory->store, entry->name.id, why);
    entry_unref(&entry);
    pthread_mutex_lock(&memory->lock);
}

static void take_out(struct memory_store *memory, uint32_t number, enum departure why)
{
    ledger_remove(&memory->ledger, number);
    release(memory, number, why);
}

static bool make_slot(struct memory_store *memory)
{
    if (!ledger_make_room(&memory->ledger))
        return false;
    size_t old = memory->entry_capacity;
    size_t wanted = memory->ledger.capacity;
    if (old == wanted)
        return true;
    struct entry **entries = reallocarray(memory->entries, wanted, sizeof(struct entry *));
    if (!entries)
        return false;
    memset(entries + old, 0, (wanted - old) * sizeof(struct entry *));
    memory->entries = entries;
    memory->entry_capacity = wanted;
    return true;
}

static int make_room(struct memory_store *memory, uint64_t size)
{
    struct ledger *ledger = &memory->ledger;
    while (ledger_bytes(ledger) + size > memory->limit) {
        if (ledger_queue(ledger, QUEUE_PINNED)->bytes + size > memory->limit)
            return -EFBIG;
        struct slot victim;
        uint32_t number = policy_evict(memory->policy, ledger, memory->limit, &victim);
        if (!number)
            return -EFBIG;
        release(memory, number, DEPARTURE_EVICTED);
    }
    return make_slot(memory) ? 0 : -ENOMEM;
}

static struct entry *memory_get(struct store *store, const struct entry_name *name)
{
    LOCKED struct memory_store *memory = enter(store);
    struct entry *entry = memory->entries[ledger_find_entry(&memory->ledger, name->id)];
    return entry && name_equal(&entry->name, name) ? entry_ref(entry) : NULL;
}

static int memory_put(struct store *store, const struct draft *draft, struct entry **kept)
{
    *kept = NULL;
    uint64_t limit = CONTAINER_OF(store, struct memory_store, store)->limit;
    if (parts_length(draft->parts, draft->count) > limit)
        return -EFBIG;
    AUTO_ENTRY struct entry *replaced = NULL;
    AUTO_ENTRY struct entry *entry =
        draft->entry ? entry_ref(draft->entry)
                     : entry_from_parts(&draft->name, draft->parts, draft->count);
    if (!entry)
        return -ENOMEM;
    struct slot like = {.id = draft->name.id, .size = entry_shrink(entry), .used = clock_wall()};
    LOCKED struct memory_store *memory = enter(store);
    bool known = policy_recall(&memory->ledger, like.id);
    int result = make_room(memory, like.size);
    if (result)
        return result;
    uint32_t number = policy_admit(memory->policy, &memory->ledger, limit, &like, known);
    if (!number)
        return -EFBIG;
    if (draft->pin)
        ledger_move(&memory->ledger, number, QUEUE_PINNED);
    replaced = memory->entries[number]; // NOLINT(*DeadStores): let go of after the lock
    memory->entries[number] = entry_ref(entry);
    *kept = TAKE(entry);
    return 0;
}

static void memory_remove(struct store *store, struct entry_id id, enum removal how)
{
    (void)how;
    LOCKED struct memory_store *memory = enter(store);
    uint32_t number = ledger_find_entry(&memory->ledger, id);
    if (number)
        take_out(memory, number, DEPARTURE_REMOVED);
}

static int memory_forget(struct store *store, const char *location, struct error *err)
{
    (void)err;
    LOCKED struct memory_store *memory = enter(store);
    for (uint32_t i = 1; i < memory->entry_capacity; i++)
        if (memory->entries[i] && key_is_under(memory->entries[i]->key, location))
            take_out(memory, i, DEPARTURE_FORGOTTEN);
    return 0;
}

static bool memory_has(struct store *store, struct entry_id id)
{
    LOCKED struct memory_store *memory = enter(store);
    return ledger_find_entry(&memory->ledger, id) != 0;
}

static int memory_pin(struct store *store, struct entry_id id)
{
    LOCKED struct memory_store *memory = enter(store);
    uint32_t number = ledger_find_entry(&memory->ledger, id);
    if (!number)
        return -ENOENT;
    ledger_move(&memory->ledger, number, QUEUE_PINNED);
    return 0;
}

static void memory_use(struct store *store, const struct use *uses, size_t count)
{
    LOCKED struct memory_store *memory = enter(store);
    policy_use(memory->policy, &memory->ledger, uses, count);
}

static int memory_trim(struct store *store, int64_t idle_before)
{
    LOCKED struct memory_store *memory = enter(store);
    for (uint32_t at = 0; (at = ledger_next_idle(&memory->ledger, at, idle_before));)
        take_out(memory, at, DEPARTURE_EVICTED);
    return 0;
}

static uint64_t memory_usage(struct store *store, struct cache_usage *out)
{
    LOCKED struct memory_store *memory = enter(store);
    store_usage_from(&memory->ledger, out);
    return memory->ledger.head->removals;
}

static void memory_destroy(struct store *store)
{
    struct memory_store *memory = CONTAINER_OF(store, struct memory_store, store);
    for (size_t i = 0; i < memory->entry_capacity; i++)
        entry_unref(&memory->entries[i]);
    free(memory->entries);
    free(memory->ledger.head);
    pthread_mutex_destroy(&memory->lock);
    free(memory);
}

static const struct store_ops memory_ops = {
    .get = memory_get,
    .put = memory_put,
    .remove = memory_remove,
    .forget = memory_forget,
    .destroy = memory_destroy,
    .has = memory_has,
    .pin = memory_pin,
    .use = memory_use,
    .trim = memory_trim,
    .usage = memory_usage,
};

struct store *memory_store_create(const struct policy *policy, uint64_t limit)
{
    struct memory_store *memory = malloc(sizeof *memory);
    if (!memory)
        return NULL;
    *memory = (struct memory_store){.store.ops = &memory_ops, .policy = policy, .limit = limit};
    pthread_mutex_init(&memory->lock, NULL);
    if (make_slot(memory))
        return &memory->store;
    memory_destroy(&memory->store);
    return NULL;
}
