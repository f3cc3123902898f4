#include "view/slot.h"

#include "base/text.h"

#include <xxhash.h>

#define IDLE_MAX 2048

struct slot_cell {
    struct slot *_Atomic slot;
    uint32_t next_free;
};

static struct slot_cell *cell_of(struct slots *slots, uint32_t number)
{
    return &slots->pages[number / SLOT_PAGE][number % SLOT_PAGE];
}

void slots_init(struct slots *slots)
{
    pthread_mutex_init(&slots->lock, NULL);
    list_init(&slots->idle);
}

void volume_notes_free(struct volume_note *notes)
{
    for (struct volume_note *next; notes; notes = next) {
        next = notes->next;
        free(notes->version);
        free(notes);
    }
}

static void slot_free(struct slot *slot)
{
    if (!slot)
        return;
    item_free(&slot->item);
    volume_notes_free(slot->volumes);
    free(slot->failure);
    free(slot);
}

void slots_free(struct slots *slots)
{
    for (uint32_t number = 0; number < slots->used; number++)
        slot_free(cell_of(slots, number)->slot);
    for (size_t i = 0; i < SLOT_PAGES && slots->pages[i]; i++)
        free(slots->pages[i]);
    table_free(&slots->table);
    pthread_mutex_destroy(&slots->lock);
}

struct slot *slots_get(struct slots *slots, uint64_t id)
{
    return cell_of(slots, (uint32_t)(id >> 32))->slot;
}

struct slot *slot_ref(struct slot *slot)
{
    slot->refs++;
    return slot;
}

static struct slot *revive(struct slots *slots, struct slot *slot)
{
    if (slot->refs++ == 0) {
        list_remove(&slot->in_idle);
        slots->idle_count--;
    }
    return slot;
}

void slot_retire(struct slots *slots, struct slot *slot)
{
    if (slot->current)
        table_remove(&slots->table, &slot->in_table);
    slot->current = false;
}

/* Drops references with the lock held. Returns a slot whose reference has to go next, if any. */
static struct slot *drop(struct slots *slots, struct slot *slot, uint64_t references)
{
    if (atomic_fetch_sub(&slot->refs, references) != references)
        return NULL;
    if (slot->current) {
        list_append(&slots->idle, &slot->in_idle);
        if (++slots->idle_count <= IDLE_MAX)
            return NULL;
        struct slot *oldest = revive(slots, CONTAINER_OF(slots->idle.next, struct slot, in_idle));
        slot_retire(slots, oldest);
        return oldest;
    }
    struct slot_cell *cell = cell_of(slots, slot->number);
    cell->slot = NULL;
    cell->next_free = slots->first_free;
    slots->first_free = slot->number;
    struct slot *parent = slot->parent;
    slot_free(slot);
    return parent;
}

void slot_unref(struct slots *slots, struct slot *slot, uint64_t references)
{
    uint64_t refs = slot->refs;
    while (refs > references)
        if (atomic_compare_exchange_weak(&slot->refs, &refs, refs - references))
            return;
    pthread_mutex_lock(&slots->lock);
    for (; slot; references = 1)
        slot = drop(slots, slot, references);
    pthread_mutex_unlock(&slots->lock);
}

static uint64_t hash_of(const struct slot *parent, const char *name, uint32_t member)
{
    return XXH3_64bits_withSeed(name, strlen(name), slot_id(parent, 0) + member);
}

struct slot *slots_find(struct slots *slots, struct slot *parent, const char *name, uint32_t member)
{
    uint64_t hash = hash_of(parent, name, member);
    for (struct table_link *at = table_first(&slots->table, hash); at; at = table_next(at)) {
        struct slot *slot = CONTAINER_OF(at, struct slot, in_table);
        if (slot->parent == parent && slot->member == member &&
            strcmp(path_name(slot->path), name) == 0)
            return revive(slots, slot);
    }
    return NULL;
}

/* Makes sure that take_number() has one to give. */
static bool reserve_number(struct slots *slots)
{
    size_t page = slots->used / SLOT_PAGE;
    if (slots->first_free)
        return true;
    if (page < SLOT_PAGES && !slots->pages[page])
        slots->pages[page] = calloc(SLOT_PAGE, sizeof(struct slot_cell));
    return page < SLOT_PAGES && slots->pages[page];
}

static uint32_t take_number(struct slots *slots)
{
    uint32_t number = slots->first_free;
    if (!number)
        return slots->used++;
    slots->first_free = cell_of(slots, number)->next_free;
    return number;
}

/* From the path, so that it is the same on every mount. Hard links share the origin's own. */
static uint64_t choose_ino(const struct slot *slot)
{
    if (!slot->path[0])
        return slot->parent && slot->kind == SLOT_FILE ? 2 : 1;
    uint64_t id = slot->item.file_id;
    bool linked = slot->kind == SLOT_FILE && slot->item.nlink > 1 && id;
    uint64_t hash = linked ? XXH3_64bits_withSeed(&id, sizeof id, 1)
                           : XXH3_64bits(slot->path, strlen(slot->path));
    return hash >> 2 | UINT64_C(1) << 61;
}

struct slot *slots_add(struct slots *slots, struct slot *parent, const char *path, uint32_t member,
                       enum slot_kind kind, struct item *item)
{
    size_t size = strlen(path) + 1;
    AUTO_FREE struct slot *slot = calloc(1, sizeof *slot + size);
    if (!slot || !reserve_number(slots))
        return NULL;
    if (parent &&
        !table_add(&slots->table, &slot->in_table, hash_of(parent, path_name(path), member)))
        return NULL;
    memcpy(slot->path, path, size);
    list_init(&slot->in_idle);
    slot->parent = parent ? slot_ref(parent) : NULL;
    slot->refs = 1;
    slot->number = take_number(slots);
    slot->member = member;
    slot->kind = (uint8_t)kind;
    slot->level = (uint8_t)((parent ? parent->level : 0) + (kind == SLOT_ARCHIVE));
    slot->current = parent != NULL;
    slot->item = *item;
    *item = (struct item){0};
    free(TAKE(slot->item.name));
    slot->ino = choose_ino(slot);
    cell_of(slots, slot->number)->slot = slot;
    return TAKE(slot);
}

struct slot *slots_next(struct slots *slots, uint32_t *at)
{
    while (*at < slots->used) {
        struct slot *slot = cell_of(slots, (*at)++)->slot;
        if (slot)
            return revive(slots, slot);
    }
    return NULL;
}
