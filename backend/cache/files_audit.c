/* Any number of processes may audit at once. Each marks the slots whose files it sees; new slots
 * are born marked; and the first to reach the end of the folder drops the rest. */
#include "cache/files.h"

#include "base/cancel.h"

#include <fcntl.h>

#define STEP_FILES 128

struct sighting {
    struct slot like;
    uint64_t draft;
    bool pinned;
};

static void close_listing(struct file_store *files)
{
    if (files->audit_listing)
        closedir(TAKE(files->audit_listing));
}

/* Fills *count with up to STEP_FILES. 1 if there are more, 0 at the end, or a negative errno. */
static int look(struct file_store *files, struct sighting *seen, size_t *count)
{
    while (*count < STEP_FILES) {
        struct found_file file;
        int result = folder_next(files->audit_listing, &file);
        if (result <= 0)
            return result;
        struct stat status;
        if (fstatat(dirfd(files->audit_listing), file.name, &status, AT_SYMLINK_NOFOLLOW) != 0) {
            if (errno != ENOENT)
                return -errno;
        } else if (S_ISREG(status.st_mode)) {
            seen[(*count)++] = (struct sighting){
                .like = {.id = file.id,
                         .size = folder_charge(&files->folder, (uint64_t)status.st_size),
                         .used = file_last_use(&status)},
                .draft = file.draft,
                .pinned = status.st_mode & MODE_PINNED,
            };
        }
    }
    return 1;
}

static bool draft_is_pending(struct file_store *files, const struct sighting *seen)
{
    struct ledger *ledger = &files->folder.ledger;
    uint32_t number = (uint32_t)seen->draft;
    if (!number || number >= ledger->capacity)
        return false;
    const struct slot *slot = ledger_slot(ledger, number);
    return slot->queue == QUEUE_PENDING && slot->owner == seen->draft >> 32 &&
           id_equal(slot->id, seen->like.id);
}

/* False if the file has no slot and can get none. */
static bool account_for(struct file_store *files, const struct sighting *seen)
{
    struct ledger *ledger = &files->folder.ledger;
    if (seen->draft)
        return draft_is_pending(files, seen);
    policy_recall(ledger, seen->like.id);
    uint32_t number = ledger_find(ledger, seen->like.id);
    if (number) {
        ledger_resize(ledger, number, seen->like.size);
        ledger_slot(ledger, number)->audit = ledger->head->audit;
        if (seen->pinned)
            ledger_move(ledger, number, QUEUE_PINNED);
        return true;
    }
    files->audit_adopted = true;
    (void)folder_make_slot(&files->folder);
    return ledger_add(ledger, &seen->like, seen->pinned ? QUEUE_PINNED : QUEUE_MAIN) != 0 ||
           seen->pinned;
}

static void conclude(struct file_store *files)
{
    struct ledger *ledger = &files->folder.ledger;
    struct queue_ends totals[QUEUE_COUNT] = {0};
    for (uint32_t i = 1; i < ledger->capacity && !ledger->broken; i++) {
        const struct slot *slot = ledger_slot(ledger, i);
        if (slot->queue >= QUEUE_SMALL && slot->audit != ledger->head->audit)
            ledger_remove(ledger, i);
        totals[slot->queue % QUEUE_COUNT].count++;
        totals[slot->queue % QUEUE_COUNT].bytes += slot->size;
    }
    for (enum queue queue = QUEUE_FREE; queue < QUEUE_COUNT; queue++)
        ledger->broken |= totals[queue].count != ledger_queue(ledger, queue)->count ||
                          totals[queue].bytes != ledger_queue(ledger, queue)->bytes;
    /* Files are listed in no useful order. */
    if (files->audit_adopted)
        ledger_sort(ledger, QUEUE_MAIN);
    ledger->head->audited = true;
}

/* With the folder's lock held. */
static bool is_current(struct file_store *files)
{
    const struct ledger_head *head = files->folder.ledger.head;
    return files->audit_listing && !head->audited && head->generation == files->audit_generation &&
           head->audit == files->audit_number;
}

/* 0 once the ledger is audited, 1 if there is more to do, or a negative errno. */
static int step(struct file_store *files)
{
    struct sighting seen[STEP_FILES];
    size_t count = 0;
    int more = files->audit_listing ? look(files, seen, &count) : 1;
    int result = more < 0 ? more : folder_lock(&files->folder, IF_GONE_REMAKE);
    if (result)
        return result;
    struct ledger *ledger = &files->folder.ledger;
    bool current = is_current(files);
    size_t strays = 0;
    for (size_t i = 0; current && i < count; i++)
        if (!account_for(files, &seen[i]))
            seen[strays++] = seen[i];
    if (current && !more)
        conclude(files);
    bool audited = ledger->head->audited;
    files->audit_generation = ledger->head->generation;
    files->audit_number = ledger->head->audit;
    if (!folder_unlock(&files->folder))
        return -EAGAIN;
    for (size_t i = 0; i < strays; i++)
        unlinkat(files->folder.entries, file_name(seen[i].like.id, seen[i].draft).text, 0);
    if (audited || current)
        return !audited;
    close_listing(files);
    files->audit_adopted = false;
    files->audit_listing = folder_list(files->folder.entries, ".");
    return files->audit_listing ? 1 : -errno;
}

int files_audit(struct file_store *files, int64_t deadline)
{
    for (;;) {
        int result = 1;
        if (pthread_mutex_trylock(&files->audit_lock) == 0) {
            if ((result = step(files)) <= 0)
                close_listing(files);
            pthread_mutex_unlock(&files->audit_lock);
        } else {
            nanosleep(&(struct timespec){.tv_nsec = MILLISECOND}, NULL);
        }
        /* After -EAGAIN the caller finds a new ledger, and asks again. */
        if (result <= 0)
            return result == -EAGAIN ? 0 : result;
        if (clock_now() >= deadline || cancelled())
            return -EBUSY;
    }
}
