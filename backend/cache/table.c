#include "cache/table.h"

#include "base/cancel.h"
#include "base/counters.h"
#include "base/list.h"

#define STRIPES 128
#define STRIPE_STORED_MAX 16
#define POCKETS 2048

struct claim {
    struct link link;
    struct entry_name name; /* borrowed from the owner, so valid while the claim is linked */
    atomic_bool missed;
    /* Under the stripe's lock: */
    pthread_cond_t ended;
    unsigned refs;
    atomic_bool open; /* may be read without */
    struct entry *entry;
    struct error failure;
};

struct stripe {
    _Alignas(64) pthread_mutex_t lock; /* never held across I/O, or with another lock */
    struct entry *entries;             /* under lock; newest first */
    struct link claims;                /* under lock; the open ones */
};

/* A reference to a resident entry, which one shard of threads keeps between its reads. */
typedef _Atomic(struct entry *) pocket;

struct table {
    struct stripe stripes[STRIPES];
    pocket (*pockets)[POCKETS]; /* by thread_shard() */
    _Atomic uint64_t retirements;
    _Alignas(64) atomic_uint waiting;
};

static struct stripe *stripe_of(struct table *table, struct entry_id id)
{
    return &table->stripes[id_hash(id) % STRIPES];
}

static pocket *pocket_of(struct table *table, unsigned shard, struct entry_id id)
{
    return &table->pockets[shard][id_hash(id) % POCKETS];
}

struct table *table_create(void)
{
    AUTO_FREE struct table *table = aligned_alloc(_Alignof(struct table), sizeof *table);
    if (!table)
        return NULL;
    memset(table, 0, sizeof *table);
    table->pockets = calloc(COUNTER_SHARDS, sizeof *table->pockets);
    if (!table->pockets)
        return NULL;
    for (size_t i = 0; i < STRIPES; i++) {
        pthread_mutex_init(&table->stripes[i].lock, NULL);
        list_init(&table->stripes[i].claims);
    }
    return TAKE(table);
}

static struct entry *unlink_entry(struct entry **link)
{
    struct entry *entry = *link;
    *link = entry->next;
    entry->resident = false;
    return entry;
}

/* Drops the table's references to an entry that was unlinked. Accepts NULL. */
static void retire(struct table *table, struct entry *entry)
{
    if (!entry)
        return;
    table->retirements++;
    for (unsigned shard = 0; shard < COUNTER_SHARDS; shard++) {
        pocket *place = pocket_of(table, shard, entry->name.id);
        struct entry *expected = entry;
        if (*place == entry && atomic_compare_exchange_strong(place, &expected, NULL))
            entry->refs--;
    }
    entry_unref(&entry);
}

void table_destroy(struct table *table)
{
    if (!table)
        return;
    for (size_t i = 0; i < STRIPES; i++) {
        while (table->stripes[i].entries)
            retire(table, unlink_entry(&table->stripes[i].entries));
        pthread_mutex_destroy(&table->stripes[i].lock);
    }
    free(table->pockets);
    free(table);
}

static struct entry *find_entry(struct stripe *stripe, const struct entry_name *name)
{
    struct entry *entry = stripe->entries;
    while (entry && !name_equal(&entry->name, name))
        entry = entry->next;
    return entry;
}

static struct claim *find_claim(struct stripe *stripe, const struct entry_name *name)
{
    LIST_EACH (at, &stripe->claims) {
        struct claim *claim = CONTAINER_OF(at, struct claim, link);
        if (name_equal(&claim->name, name))
            return claim;
    }
    return NULL;
}

struct entry *table_take(struct table *table, const struct entry_name *name)
{
    struct entry *entry = atomic_exchange(pocket_of(table, thread_shard(), name->id), NULL);
    if (entry && entry->resident && name_equal(&entry->name, name))
        return entry;
    entry_unref(&entry);
    struct stripe *stripe = stripe_of(table, name->id);
    pthread_mutex_lock(&stripe->lock);
    if ((entry = find_entry(stripe, name)))
        entry_ref(entry);
    pthread_mutex_unlock(&stripe->lock);
    return entry;
}

void table_give(struct table *table, struct entry *entry)
{
    uint64_t retirements = table->retirements;
    if (entry->resident) {
        pocket *place = pocket_of(table, thread_shard(), entry->name.id);
        entry = atomic_exchange(place, entry);
        /* retire() may have searched the pockets just too early. */
        if (table->retirements != retirements) {
            entry_unref(&entry);
            entry = atomic_exchange(place, NULL);
        }
    }
    entry_unref(&entry);
}

enum presence table_presence(struct table *table, const struct entry_name *name)
{
    struct stripe *stripe = stripe_of(table, name->id);
    enum presence presence = PRESENCE_NONE;
    pthread_mutex_lock(&stripe->lock);
    if (find_entry(stripe, name))
        presence = PRESENCE_READY;
    else if (find_claim(stripe, name))
        presence = PRESENCE_AWAITED;
    pthread_mutex_unlock(&stripe->lock);
    return presence;
}

static struct claim *claim_open(struct stripe *stripe, const struct entry_name *name)
{
    struct claim *claim = calloc(1, sizeof *claim);
    if (claim) {
        claim->name = *name;
        claim->refs = 1;
        claim->open = true;
        pthread_cond_init(&claim->ended, NULL);
        list_append(&stripe->claims, &claim->link);
    }
    return claim;
}

static void claim_end(struct claim *claim)
{
    claim->open = false;
    list_remove(&claim->link);
    pthread_cond_broadcast(&claim->ended);
}

/* Gives a reference to what was delivered, or NULL. */
static struct entry *claim_leave(struct claim *claim)
{
    struct entry *entry = claim->entry;
    if (--claim->refs)
        return entry ? entry_ref(entry) : NULL;
    pthread_cond_destroy(&claim->ended);
    free(claim);
    return entry;
}

/* 0 with no entry: the owner was cancelled. */
static int claim_await(struct table *table, struct stripe *stripe, struct claim *claim,
                       struct acquired *out, struct error *err)
{
    int result = 0;
    claim->refs++;
    table->waiting++;
    while (claim->open && !result)
        result = cancel_wait(&claim->ended, &stripe->lock, err);
    table->waiting--;
    if (!result && !claim->entry && claim->failure.code != -EINTR)
        result = error_copy(err, &claim->failure);
    out->waited |= claim->missed;
    out->entry = claim_leave(claim);
    return out->entry ? 0 : result;
}

int table_acquire(struct table *table, const struct entry_name *name, bool wait,
                  struct acquired *out, struct error *err)
{
    struct stripe *stripe = stripe_of(table, name->id);
    int result = 0;
    *out = (struct acquired){0};
    pthread_mutex_lock(&stripe->lock);
    do {
        struct entry *entry = find_entry(stripe, name);
        struct claim *claim = entry ? NULL : find_claim(stripe, name);
        if (entry)
            out->entry = entry_ref(entry);
        else if (!claim && !(out->claim = claim_open(stripe, name)))
            result = fail_memory(err);
        else if (claim && wait)
            result = claim_await(table, stripe, claim, out, err);
    } while (wait && !result && !out->entry && !out->claim);
    pthread_mutex_unlock(&stripe->lock);
    return result;
}

void table_missed(struct claim *claim)
{
    claim->missed = true;
}

bool table_is_open(const struct claim *claim)
{
    return claim->open;
}

struct entry *table_resolve(struct table *table, struct claim *claim, const struct error *failure)
{
    struct stripe *stripe = stripe_of(table, claim->name.id);
    pthread_mutex_lock(&stripe->lock);
    if (claim->open) {
        claim->failure = *failure;
        claim_end(claim);
    }
    struct entry *entry = claim_leave(claim);
    pthread_mutex_unlock(&stripe->lock);
    return entry;
}

static void link_entry(struct stripe *stripe, struct entry *entry)
{
    entry->next = stripe->entries;
    entry->resident = true;
    stripe->entries = entry_ref(entry);
}

/* Unlinks the stored entry that was read longest ago, if the stripe is full. */
static struct entry *displace(struct stripe *stripe)
{
    struct entry **oldest = NULL;
    size_t stored = 0;
    for (struct entry **link = &stripe->entries; *link; link = &(*link)->next) {
        if (!(*link)->stored)
            continue;
        stored++;
        if (!oldest || (*link)->reading.epoch <= (*oldest)->reading.epoch)
            oldest = link;
    }
    return stored >= STRIPE_STORED_MAX ? unlink_entry(oldest) : NULL;
}

bool table_deliver(struct table *table, struct entry *entry)
{
    struct stripe *stripe = stripe_of(table, entry->name.id);
    struct entry *displaced = NULL;
    pthread_mutex_lock(&stripe->lock);
    bool first = !find_entry(stripe, &entry->name);
    if (first) {
        displaced = displace(stripe);
        link_entry(stripe, entry);
        struct claim *claim = find_claim(stripe, &entry->name);
        if (claim) {
            claim->entry = entry_ref(entry);
            claim_end(claim);
        }
    }
    pthread_mutex_unlock(&stripe->lock);
    retire(table, displaced);
    return first;
}

static void inherit(struct entry *successor, const struct entry *old)
{
    successor->fresh = old->fresh;
    successor->reading.epoch = old->reading.epoch;
    successor->reading.anchor = old->reading.anchor;
    successor->reading.sections = old->reading.sections;
}

void table_replace(struct table *table, struct entry *old, struct entry *successor)
{
    struct stripe *stripe = stripe_of(table, old->name.id);
    struct entry *unlinked = NULL;
    pthread_mutex_lock(&stripe->lock);
    struct entry **link = &stripe->entries;
    while (*link && *link != old)
        link = &(*link)->next;
    if (*link && successor != old) {
        unlinked = unlink_entry(link);
        if (successor) {
            inherit(successor, old);
            link_entry(stripe, successor);
        }
    }
    pthread_mutex_unlock(&stripe->lock);
    retire(table, unlinked);
}

void table_drop(struct table *table, struct entry_id id)
{
    struct stripe *stripe = stripe_of(table, id);
    pthread_mutex_lock(&stripe->lock);
    struct entry **link = &stripe->entries;
    while (*link && !((*link)->stored && id_equal((*link)->name.id, id)))
        link = &(*link)->next;
    struct entry *unlinked = *link ? unlink_entry(link) : NULL;
    pthread_mutex_unlock(&stripe->lock);
    retire(table, unlinked);
}

void table_sweep(struct table *table, bool (*unwanted)(void *arg, struct entry *entry), void *arg)
{
    for (struct stripe *stripe = table->stripes; stripe < table->stripes + STRIPES; stripe++) {
        /* Entries become stored where they stand, so a stripe can be over its share for a while. */
        struct entry *held[STRIPE_STORED_MAX * 8];
        size_t count = 0;
        pthread_mutex_lock(&stripe->lock);
        for (struct entry *at = stripe->entries; at && count < COUNT_OF(held); at = at->next)
            if (at->stored)
                held[count++] = entry_ref(at);
        pthread_mutex_unlock(&stripe->lock);
        for (size_t i = 0; i < count; i++) {
            if (unwanted(arg, held[i]))
                table_replace(table, held[i], NULL);
            entry_unref(&held[i]);
        }
    }
}

unsigned table_waiting(struct table *table)
{
    return table->waiting;
}
