#include "cache/files.h"

#include "base/cancel.h"

#include <fcntl.h>

#define BATCH_MAX 64
/* How long a write helps to mend the ledger before it gives up. */
#define AUDIT_PATIENCE (200 * MILLISECOND)
#define AUDIT_ATTEMPTS 3
/* What one new name can add to the folder of entries, in blocks. */
#define FOLDER_GROWTH 4

/* Entries that have left the ledger, and whose files are still to be deleted. */
struct batch {
    struct ticket tickets[BATCH_MAX];
    size_t count;
};

static uint64_t excess(uint64_t amount, uint64_t limit)
{
    return amount > limit ? amount - limit : 0;
}

static struct ticket issue(struct file_store *files, struct entry_id id, uint64_t size)
{
    struct ledger *ledger = &files->folder.ledger;
    struct slot like = {.id = id, .size = size, .owner = files->folder.owner};
    return (struct ticket){.id = id,
                           .generation = ledger->head->generation,
                           .number = ledger_add(ledger, &like, QUEUE_PENDING),
                           .owner = like.owner};
}

bool files_lock_to_settle(struct file_store *files)
{
    int result = folder_lock(&files->folder, IF_GONE_FAIL);
    if (result)
        folder_disown(&files->folder);
    return result == 0;
}

void files_return(struct file_store *files, const struct ticket *ticket)
{
    struct ledger *ledger = &files->folder.ledger;
    if (!ticket->number || ticket->generation != ledger->head->generation)
        return;
    const struct slot *slot = ledger_slot(ledger, ticket->number);
    if (slot->queue == QUEUE_PENDING && slot->owner == ticket->owner &&
        id_equal(slot->id, ticket->id))
        ledger_remove(ledger, ticket->number);
}

static void condemn(struct file_store *files, uint32_t number, struct batch *batch)
{
    struct slot slot = *ledger_slot(&files->folder.ledger, number);
    ledger_remove(&files->folder.ledger, number);
    batch->tickets[batch->count++] = issue(files, slot.id, slot.size);
}

/* Returns how many bytes the victims hold. */
static uint64_t choose_victims(struct file_store *files, uint64_t bytes, struct batch *batch)
{
    uint64_t chosen = 0;
    struct slot victim;
    while (chosen < bytes && batch->count < BATCH_MAX &&
           policy_evict(files->policy, &files->folder.ledger, files->limit, &victim)) {
        batch->tickets[batch->count++] = issue(files, victim.id, victim.size);
        chosen += victim.size;
    }
    return chosen;
}

static int delete_file(struct file_store *files, struct entry_id id, uint64_t draft)
{
    int result = unlinkat(files->folder.entries, file_name(id, draft).text, 0);
    return result == 0 || errno == ENOENT || errno == EISDIR ? 0 : -errno;
}

/* Gives the tickets back. A file that would not go is found again by an audit. */
static int settle(struct file_store *files, const struct batch *batch, int result)
{
    if (!batch->count || !files_lock_to_settle(files))
        return result;
    for (size_t i = 0; i < batch->count; i++)
        files_return(files, &batch->tickets[i]);
    if (result)
        folder_doubt(&files->folder);
    folder_unlock(&files->folder);
    return result;
}

static int execute(struct file_store *files, const struct batch *batch, enum departure why)
{
    int result = 0;
    for (size_t i = 0; i < batch->count; i++) {
        int step = delete_file(files, batch->tickets[i].id, 0);
        result = result ? result : step;
        store_tell(&files->store, batch->tickets[i].id, why);
    }
    return settle(files, batch, result);
}

int files_delete(struct file_store *files, struct entry_id id, enum removal how, enum departure why)
{
    struct batch batch = {0};
    if (folder_lock(&files->folder, IF_GONE_FAIL) == 0) {
        struct ledger *ledger = &files->folder.ledger;
        uint32_t number = ledger_find_entry(ledger, id);
        if (number &&
            (how == REMOVE_FOR_GOOD || ledger_slot(ledger, number)->queue != QUEUE_PINNED))
            condemn(files, number, &batch);
        folder_unlock(&files->folder);
    }
    int result = delete_file(files, id, 0);
    store_tell(&files->store, id, why);
    return settle(files, &batch, result);
}

int files_drop_empty_pins(struct file_store *files)
{
    struct ledger *ledger = &files->folder.ledger;
    int result = 0;
    for (uint32_t at = 1; at && !result;) {
        struct entry_id pins[BATCH_MAX];
        size_t count = 0;
        if (folder_lock(&files->folder, IF_GONE_FAIL) != 0)
            return 0;
        bool any = ledger_queue(ledger, QUEUE_PINNED)->count;
        for (; any && at < ledger->capacity && count < BATCH_MAX; at++)
            if (ledger_slot(ledger, at)->queue == QUEUE_PINNED)
                pins[count++] = ledger_slot(ledger, at)->id;
        at = count == BATCH_MAX ? at : 0;
        folder_unlock(&files->folder);
        for (size_t i = 0; i < count && !result; i++) {
            struct stat status;
            if (fstatat(files->folder.entries, file_name(pins[i], 0).text, &status, 0) != 0 &&
                errno == ENOENT)
                result = files_delete(files, pins[i], REMOVE_FOR_GOOD, DEPARTURE_REMOVED);
        }
    }
    return result;
}

/* Clears up after dead processes. Returns whether there was anything to clear. */
static bool reap(struct file_store *files)
{
    struct batch batch = {0};
    bool accounted[BATCH_MAX];
    if (folder_lock(&files->folder, IF_GONE_REMAKE) != 0)
        return false;
    struct ledger *ledger = &files->folder.ledger;
    uint32_t at = ledger_queue(ledger, QUEUE_PENDING)->oldest;
    for (uint32_t steps = 0; at && steps < ledger->capacity && batch.count < BATCH_MAX; steps++) {
        const struct slot *slot = ledger_slot(ledger, at);
        ledger->broken |= slot->queue != QUEUE_PENDING;
        if (!folder_owner_lives(&files->folder, slot->owner)) {
            accounted[batch.count] = ledger_find_entry(ledger, slot->id) != 0;
            batch.tickets[batch.count++] =
                (struct ticket){slot->id, ledger->head->generation, at, slot->owner, false};
        }
        at = slot->newer;
    }
    if (!folder_unlock(&files->folder))
        return false;
    int result = 0;
    for (size_t i = 0; i < batch.count && !result; i++) {
        const struct ticket *ticket = &batch.tickets[i];
        result = delete_file(files, ticket->id, ticket_draft(ticket));
        if (!result && !accounted[i])
            result = delete_file(files, ticket->id, 0);
    }
    settle(files, &batch, result);
    return batch.count != 0;
}

/* How many bytes must go for the limit to hold. With the lock held. */
static uint64_t limit_shortfall(struct file_store *files, uint64_t charge)
{
    struct folder *folder = &files->folder;
    const struct queue_ends *pending = ledger_queue(&folder->ledger, QUEUE_PENDING);
    uint64_t used = ledger_bytes(&folder->ledger) + pending->bytes + folder->overhead;
    if (charge) {
        used += charge + FOLDER_GROWTH * folder->block_size;
        used += excess(ledger_wanted_size(&folder->ledger), folder->mapped);
    }
    return excess(used, files->limit);
}

/* Takes the lock of a ledger whose totals are right. */
static int lock_audited(struct file_store *files, int64_t deadline)
{
    for (int attempt = 0; attempt < AUDIT_ATTEMPTS; attempt++) {
        int result = folder_lock(&files->folder, IF_GONE_REMAKE);
        if (result || files->folder.ledger.head->audited)
            return result;
        folder_unlock(&files->folder);
        if ((result = files_audit(files, deadline)) != 0)
            return result;
    }
    return -EBUSY;
}

/* With the lock held: pays for the ticket, or chooses victims, or says why neither can be. */
static int try_reserve(struct file_store *files, uint64_t charge, uint64_t *shortfall,
                       struct batch *victims, struct ticket *ticket)
{
    struct ledger *ledger = &files->folder.ledger;
    bool known = policy_recall(ledger, ticket->id) || ticket->known;
    ticket->known = known;
    uint64_t over = limit_shortfall(files, charge);
    if (over > ledger_evictable_bytes(ledger))
        return -EFBIG;
    if (*shortfall > ledger_evictable_bytes(ledger))
        return -ENOSPC;
    if (over || *shortfall) {
        *shortfall = excess(*shortfall, choose_victims(files, max_u64(over, *shortfall), victims));
        ledger->broken |= !victims->count;
        return 0;
    }
    int result = folder_make_slot(&files->folder);
    *ticket = issue(files, ticket->id, charge);
    ticket->known = known;
    if (ticket->number || ledger->broken)
        return 0;
    return result ? result : -ENOSPC;
}

int files_reserve(struct file_store *files, struct entry_id id, uint64_t charge, uint64_t anyway,
                  struct ticket *out)
{
    if (charge > files->limit)
        return -EFBIG;
    *out = (struct ticket){.id = id};
    uint64_t shortfall =
        max_u64(disk_shortfall(files->folder.entries, files->min_free, files->writing), anyway);
    int64_t deadline = clock_now() + AUDIT_PATIENCE;
    for (int breakages = 0; breakages < AUDIT_ATTEMPTS;) {
        int result = lock_audited(files, deadline);
        if (result)
            return result;
        struct batch victims = {0};
        result = try_reserve(files, charge, &shortfall, &victims, out);
        if (!folder_unlock(&files->folder)) {
            breakages++;
            out->number = 0;
            continue;
        }
        if (out->number)
            return 0;
        if (result && !reap(files))
            return result;
        if ((result = execute(files, &victims, DEPARTURE_EVICTED)) != 0)
            return result;
    }
    return -EBUSY;
}

/* Whether an empty cache takes more than a new one would. With the lock held. */
static bool is_bloated(struct file_store *files)
{
    struct folder *folder = &files->folder;
    return !ledger_entries(&folder->ledger) &&
           !ledger_queue(&folder->ledger, QUEUE_PENDING)->count &&
           folder->overhead > max_u64(16 * folder->block_size, min_u64(files->limit / 16, MIB));
}

static int evict_idle(struct file_store *files, int64_t before)
{
    uint32_t at = 0;
    int result;
    do {
        if ((result = lock_audited(files, INT64_MAX)) != 0)
            return result;
        struct batch victims = {0};
        while (victims.count < BATCH_MAX &&
               (at = ledger_next_idle(&files->folder.ledger, at, before)))
            condemn(files, at, &victims);
        result =
            folder_unlock(&files->folder) ? execute(files, &victims, DEPARTURE_EVICTED) : -EAGAIN;
    } while (at && !result && !cancelled());
    return result;
}

static int evict_excess(struct file_store *files)
{
    uint64_t shortfall = disk_shortfall(files->folder.entries, files->min_free, 0);
    struct batch victims;
    int result;
    do {
        if ((result = lock_audited(files, INT64_MAX)) != 0)
            return result;
        victims.count = 0;
        uint64_t wanted = max_u64(limit_shortfall(files, 0), shortfall);
        shortfall = excess(shortfall, choose_victims(files, wanted, &victims));
        if (is_bloated(files))
            folder_shrink(&files->folder);
        result =
            folder_unlock(&files->folder) ? execute(files, &victims, DEPARTURE_EVICTED) : -EAGAIN;
    } while (victims.count && !result && !cancelled());
    return result;
}

static bool is_trim(struct file_store *files, const struct ledger_head *head, int64_t idle_before)
{
    return head->check == files->trimmed && head->oldest_use >= idle_before &&
           !head->queues[QUEUE_PENDING].count &&
           !disk_shortfall(files->folder.entries, files->min_free, 0);
}

int files_trim(struct store *store, int64_t idle_before)
{
    struct file_store *files = file_store_of(store);
    struct ledger_head head;
    bool glanced = folder_glance(&files->folder, &head);
    if (glanced && is_trim(files, &head, idle_before))
        return 0;
    while (reap(files) && !cancelled())
        continue;
    /* -EAGAIN: the ledger starts again. Only a folder full of other files does so each time. */
    int result = -EAGAIN;
    for (int attempt = 0; attempt < AUDIT_ATTEMPTS && result == -EAGAIN; attempt++)
        if ((result = evict_idle(files, idle_before)) == 0)
            result = evict_excess(files);
    if (glanced && !result)
        files->trimmed = head.check;
    return result == -EAGAIN ? 0 : result;
}
