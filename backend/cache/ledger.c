#include "cache/ledger.h"

#include <assert.h>

/* The last byte is the version. */
#define MAGIC "LARDERl1"
#define CAPACITY_MAX (UINT32_C(1) << 28)

static_assert(sizeof(struct slot) == 64, "slots are stored");
static_assert(sizeof(struct ledger_head) == 256, "the head is stored");

static struct slot *slots(const struct ledger *ledger)
{
    return (struct slot *)(ledger->head + 1);
}

static uint32_t slot_sum(const struct slot *slot)
{
    return (uint32_t)checksum(slot, offsetof(struct slot, check));
}

static uint64_t head_sum(const struct ledger_head *head)
{
    return checksum(&head->generation, sizeof *head - offsetof(struct ledger_head, generation));
}

static struct slot *give_up(struct ledger *ledger)
{
    ledger->broken = true;
    ledger->nowhere = (struct slot){0};
    return &ledger->nowhere;
}

struct slot *ledger_slot(struct ledger *ledger, uint32_t number)
{
    if (!number || number >= ledger->capacity)
        return give_up(ledger);
    struct slot *slot = &slots(ledger)[number];
    return slot->check == slot_sum(slot) ? slot : give_up(ledger);
}

static struct queue_ends *ends_of(struct ledger *ledger, const struct slot *slot)
{
    uint32_t queue = slot->queue;
    if (queue >= QUEUE_COUNT)
        queue = give_up(ledger)->queue;
    return &ledger->head->queues[queue];
}

static void enqueue(struct ledger *ledger, struct slot *slot, uint32_t number, enum queue queue)
{
    struct queue_ends *ends = &ledger->head->queues[queue];
    slot->queue = queue;
    slot->check = slot_sum(slot);
    slot->older = ends->newest;
    slot->newer = 0;
    *(ends->newest ? &ledger_slot(ledger, ends->newest)->newer : &ends->oldest) = number;
    ends->newest = number;
    ends->count++;
    ends->bytes += slot->size;
}

static struct slot *dequeue(struct ledger *ledger, uint32_t number)
{
    struct slot *slot = ledger_slot(ledger, number);
    struct queue_ends *ends = ends_of(ledger, slot);
    uint32_t *forward = slot->older ? &ledger_slot(ledger, slot->older)->newer : &ends->oldest;
    uint32_t *backward = slot->newer ? &ledger_slot(ledger, slot->newer)->older : &ends->newest;
    if (*forward != number || *backward != number || !ends->count || ends->bytes < slot->size)
        return give_up(ledger);
    *forward = slot->newer;
    *backward = slot->older;
    ends->count--;
    ends->bytes -= slot->size;
    if (ledger->head->hand == number)
        ledger->head->hand = slot->newer;
    return slot;
}

static uint32_t *bucket_of(struct ledger *ledger, struct entry_id id)
{
    return &slots(ledger)[id_hash(id) % ledger->capacity].bucket;
}

static void chain(struct ledger *ledger, struct slot *slot, uint32_t number)
{
    uint32_t *bucket = bucket_of(ledger, slot->id);
    slot->chain = *bucket;
    *bucket = number;
}

/* The link that leads to the slot with this id, or that ends its chain. */
static uint32_t *link_to(struct ledger *ledger, struct entry_id id)
{
    uint32_t *link = bucket_of(ledger, id);
    for (uint32_t steps = 0; *link; steps++) {
        struct slot *slot = ledger_slot(ledger, *link);
        if (steps == ledger->capacity || slot->queue < QUEUE_GHOST)
            return &give_up(ledger)->chain;
        if (id_equal(slot->id, id))
            break;
        link = &slot->chain;
    }
    return link;
}

size_t ledger_size(const struct ledger *ledger)
{
    return sizeof(struct ledger_head) + ledger->capacity * sizeof(struct slot);
}

void ledger_grow(struct ledger *ledger, void *block, size_t size)
{
    uint32_t old = ledger->capacity;
    ledger->head = block;
    ledger->capacity = (uint32_t)((size - sizeof(struct ledger_head)) / sizeof(struct slot));
    ledger->head->capacity = ledger->capacity;
    struct slot *all = slots(ledger);
    memset(all + old, 0, (ledger->capacity - old) * sizeof *all);
    for (uint32_t i = 0; i < old; i++)
        all[i].bucket = 0;
    for (uint32_t i = 1; i < ledger->capacity; i++) {
        if (i >= old)
            enqueue(ledger, &all[i], i, QUEUE_FREE);
        else if (all[i].queue >= QUEUE_GHOST)
            chain(ledger, &all[i], i);
    }
}

void ledger_format(struct ledger *ledger, void *block)
{
    struct ledger_head *head = block;
    *head = (struct ledger_head){.generation = unique_number(), .oldest_use = INT64_MAX};
    memcpy(head->magic, MAGIC, sizeof head->magic);
    *ledger = (struct ledger){0};
    ledger_grow(ledger, block, LEDGER_FIRST_SIZE);
}

bool ledger_head_is_sealed(const struct ledger_head *head)
{
    return memcmp(head->magic, MAGIC, sizeof head->magic) == 0 && head->check == head_sum(head);
}

bool ledger_unseal(struct ledger *ledger, void *block, size_t size)
{
    struct ledger_head *head = block;
    if (size < LEDGER_FIRST_SIZE || !ledger_head_is_sealed(head))
        return false;
    *ledger = (struct ledger){.head = head, .capacity = head->capacity};
    head->check = ~head->check;
    return ledger_size(ledger) == size;
}

void ledger_seal(struct ledger *ledger)
{
    ledger->head->check = ledger->broken ? 0 : head_sum(ledger->head);
}

size_t ledger_wanted_size(const struct ledger *ledger)
{
    if (ledger_queue(ledger, QUEUE_FREE)->count || ledger->capacity >= CAPACITY_MAX)
        return 0;
    size_t size = ledger_size(ledger);
    return divide_up(size + size / 4, LEDGER_FIRST_SIZE) * LEDGER_FIRST_SIZE;
}

bool ledger_make_room(struct ledger *ledger)
{
    size_t size = ledger->head ? ledger_wanted_size(ledger) : LEDGER_FIRST_SIZE;
    if (!size)
        return true;
    bool first = !ledger->head;
    void *block = realloc(ledger->head, size);
    if (!block)
        return false;
    if (first)
        ledger_format(ledger, block);
    else
        ledger_grow(ledger, block, size);
    return true;
}

uint32_t ledger_find(struct ledger *ledger, struct entry_id id)
{
    return *link_to(ledger, id);
}

uint32_t ledger_find_entry(struct ledger *ledger, struct entry_id id)
{
    uint32_t number = ledger_find(ledger, id);
    return number && ledger_slot(ledger, number)->queue >= QUEUE_SMALL ? number : 0;
}

uint32_t ledger_add(struct ledger *ledger, const struct slot *like, enum queue queue)
{
    if (!ledger_queue(ledger, QUEUE_FREE)->oldest)
        ledger_remove(ledger, ledger_queue(ledger, QUEUE_GHOST)->oldest);
    uint32_t number = ledger_queue(ledger, QUEUE_FREE)->oldest;
    if (!number)
        return 0;
    struct slot *slot = dequeue(ledger, number);
    if (ledger->broken)
        return 0;
    slot->id = like->id;
    slot->size = like->size;
    slot->owner = like->owner;
    slot->used = like->used;
    slot->count = 0;
    slot->audit = ledger->head->audit;
    enqueue(ledger, slot, number, queue);
    if (queue >= QUEUE_GHOST)
        chain(ledger, slot, number);
    if (queue >= QUEUE_SMALL && slot->used < ledger->head->oldest_use)
        ledger->head->oldest_use = slot->used;
    return number;
}

void ledger_move(struct ledger *ledger, uint32_t number, enum queue queue)
{
    struct slot *slot = dequeue(ledger, number);
    ledger->head->removals += queue == QUEUE_GHOST;
    enqueue(ledger, slot, number, queue);
}

void ledger_resize(struct ledger *ledger, uint32_t number, uint64_t size)
{
    struct slot *slot = ledger_slot(ledger, number);
    ends_of(ledger, slot)->bytes += size - slot->size;
    slot->size = size;
    slot->check = slot_sum(slot);
}

void ledger_remove(struct ledger *ledger, uint32_t number)
{
    if (!number)
        return;
    struct slot *slot = dequeue(ledger, number);
    /* A damaged link led here, and whoever empties that queue would come back for ever. */
    if (slot->queue == QUEUE_FREE) {
        give_up(ledger);
        return;
    }
    if (slot->queue >= QUEUE_GHOST) {
        uint32_t *link = link_to(ledger, slot->id);
        if (*link == number)
            *link = slot->chain;
        else
            give_up(ledger);
    }
    ledger->head->removals += slot->queue >= QUEUE_SMALL;
    slot->size = 0;
    enqueue(ledger, slot, number, QUEUE_FREE);
}

static int compare_use(const void *a, const void *b, void *arg)
{
    const struct slot *all = arg;
    int64_t first = all[*(const uint32_t *)a].used;
    int64_t second = all[*(const uint32_t *)b].used;
    return (first > second) - (first < second);
}

void ledger_sort(struct ledger *ledger, enum queue queue)
{
    AUTO_FREE uint32_t *order = malloc(ledger->capacity * sizeof *order);
    if (!order)
        return;
    size_t count = 0;
    for (uint32_t i = 1; i < ledger->capacity; i++)
        if (slots(ledger)[i].queue == queue)
            order[count++] = i;
    qsort_r(order, count, sizeof *order, compare_use, slots(ledger));
    for (size_t i = 0; i < count && !ledger->broken; i++)
        ledger_move(ledger, order[i], queue);
}

static bool is_evictable(const struct slot *slot)
{
    return slot->queue == QUEUE_SMALL || slot->queue == QUEUE_MAIN;
}

uint32_t ledger_next_idle(struct ledger *ledger, uint32_t after, int64_t time)
{
    if (ledger->broken || ledger->head->oldest_use >= time)
        return 0;
    const struct slot *all = slots(ledger);
    for (uint32_t i = after + 1; i < ledger->capacity; i++)
        if (is_evictable(&all[i]) && all[i].used < time)
            return i;
    int64_t oldest = INT64_MAX;
    for (uint32_t i = 1; i < ledger->capacity; i++)
        if (is_evictable(&all[i]) && all[i].used < oldest)
            oldest = all[i].used;
    ledger->head->oldest_use = oldest;
    return 0;
}
