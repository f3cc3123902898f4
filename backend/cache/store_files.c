#include "cache/files.h"

#include "base/cancel.h"
#include "base/io.h"

#include <fcntl.h>
#include <stdio.h>

#define MODE_ENTRY 0600
/* How many keys forget() remembers to have ruled out, so as not to open all their chunks. */
#define MEMO_SIZE 4096

static struct entry *files_get(struct store *store, const struct entry_name *name)
{
    struct file_store *files = file_store_of(store);
    struct entry *entry = NULL;
    int result =
        folder_map(files->folder.entries, file_name(name->id, 0).text, name->id, 0, &entry);
    if (result == -EBADMSG)
        files_delete(files, name->id, REMOVE_BYTES, DEPARTURE_REMOVED);
    if (!result && !name_equal(&entry->name, name))
        entry_unref(&entry);
    return entry;
}

static bool files_has(struct store *store, struct entry_id id)
{
    struct stat status;
    return fstatat(file_store_of(store)->folder.entries, file_name(id, 0).text, &status,
                   AT_SYMLINK_NOFOLLOW) == 0;
}

/* Writes aside and renames. Returns the file's descriptor. */
static int publish(struct file_store *files, const struct draft *draft, const struct bytes *head,
                   const struct ticket *ticket)
{
    int at = files->folder.entries;
    struct file_name aside = file_name(ticket->id, ticket_draft(ticket));
    AUTO_CLOSE int fd = openat(at, aside.text, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, MODE_ENTRY);
    if (fd < 0)
        return -errno;
    int result = io_write(fd, head->data, head->length);
    for (size_t i = 0; i < draft->count && !result; i++)
        result = io_write(fd, draft->parts[i].iov_base, draft->parts[i].iov_len);
    if (!result && renameat(at, aside.text, at, file_name(ticket->id, 0).text) != 0)
        result = -errno;
    if (!result)
        return take_fd(&fd);
    unlinkat(at, aside.text, 0);
    return result;
}

/* Swaps the ticket for an entry's slot. Returns whether that is pinned, or a negative errno. */
static int enter(struct file_store *files, const struct ticket *ticket, uint64_t charge, bool pin)
{
    if (!files_lock_to_settle(files))
        return -EIO;
    struct ledger *ledger = &files->folder.ledger;
    files_return(files, ticket);
    struct slot like = {.id = ticket->id, .size = charge, .used = clock_wall()};
    uint32_t number = policy_admit(files->policy, ledger, files->limit, &like, ticket->known);
    if (number && pin)
        ledger_move(ledger, number, QUEUE_PINNED);
    bool pinned = pin || (number && ledger_slot(ledger, number)->queue == QUEUE_PINNED);
    /* A ledger that broke starts again, and will find the file. */
    return folder_unlock(&files->folder) && !number ? -EBUSY : pinned;
}

static int write_entry(struct file_store *files, const struct draft *draft,
                       const struct bytes *head, bool evict_first, struct entry **kept)
{
    struct entry_id id = draft->name.id;
    uint64_t charge =
        folder_charge(&files->folder, head->length + parts_length(draft->parts, draft->count));
    struct ticket ticket;
    files->writing += charge;
    int result = files_reserve(files, id, charge, evict_first ? charge : 0, &ticket);
    AUTO_CLOSE int fd = result ? -1 : publish(files, draft, head, &ticket);
    files->writing -= charge;
    if (result)
        return result;
    if (fd < 0) {
        if (files_lock_to_settle(files)) {
            files_return(files, &ticket);
            folder_unlock(&files->folder);
        }
        return fd;
    }
    int pinned = enter(files, &ticket, charge, draft->pin);
    if (pinned < 0) {
        unlinkat(files->folder.entries, file_name(id, 0).text, 0);
        return pinned;
    }
    if (pinned)
        fchmod(fd, MODE_ENTRY | MODE_PINNED);
    if (!draft->unread)
        (void)entry_map(fd, id, kept);
    return 0;
}

static int files_put(struct store *store, const struct draft *draft, struct entry **kept)
{
    struct file_store *files = file_store_of(store);
    *kept = NULL;
    if (layout_file_size(&draft->name, parts_length(draft->parts, draft->count)) > files->limit)
        return -EFBIG;
    AUTO_BYTES struct bytes head = {0};
    int result = layout_encode(&draft->name, draft->parts, draft->count, &head);
    if (result)
        return result;
    result = write_entry(files, draft, &head, false, kept);
    /* Inodes or a quota ran out, or the folder was deleted or audited under the draft. */
    if (result == -ENOSPC || result == -EDQUOT || result == -ENOENT)
        result = write_entry(files, draft, &head, result != -ENOENT, kept);
    return result;
}

static void files_remove(struct store *store, struct entry_id id, enum removal how)
{
    files_delete(file_store_of(store), id, how, DEPARTURE_REMOVED);
}

static int forget_file(struct file_store *files, const struct found_file *file,
                       const char *location, uint64_t *ruled_out)
{
    AUTO_ENTRY struct entry *entry = NULL;
    int result = folder_map(files->folder.entries, file->name, file->id, O_NOATIME, &entry);
    if (result == -EBADMSG)
        return files_delete(files, file->id, REMOVE_FOR_GOOD, DEPARTURE_REMOVED);
    if (result)
        return result == -ENOENT ? 0 : result;
    if (key_is_under(entry->key, location))
        return files_delete(files, file->id, REMOVE_FOR_GOOD, DEPARTURE_FORGOTTEN);
    *ruled_out = file->id.key_hash;
    return 0;
}

static int files_forget(struct store *store, const char *location, struct error *err)
{
    struct file_store *files = file_store_of(store);
    AUTO_FREE uint64_t *memo = calloc(MEMO_SIZE, sizeof *memo);
    if (!memo)
        return fail_memory(err);
    DIR *listing = folder_list(files->folder.entries, ".");
    int result = listing || errno == ENOENT ? 0 : -errno;
    struct found_file file;
    while (listing && !result && (result = folder_next(listing, &file)) > 0) {
        uint64_t *ruled_out = &memo[file.id.key_hash % MEMO_SIZE];
        if (file.draft || *ruled_out == file.id.key_hash)
            result = 0;
        else
            result = cancelled() ? -EINTR : forget_file(files, &file, location, ruled_out);
    }
    if (listing)
        closedir(listing);
    /* Only its file tells where an entry came from, and nothing else would ever free these. */
    if (!result)
        result = files_drop_empty_pins(files);
    return result ? fail_folder(err, result, "remove entries from", files->folder.path) : 0;
}

static int files_pin(struct store *store, struct entry_id id)
{
    struct file_store *files = file_store_of(store);
    int result = folder_lock(&files->folder, IF_GONE_REMAKE);
    if (result)
        return result;
    uint32_t number = ledger_find_entry(&files->folder.ledger, id);
    if (number)
        ledger_move(&files->folder.ledger, number, QUEUE_PINNED);
    if (!folder_unlock(&files->folder) || !number)
        return -ENOENT;
    /* Where modes cannot be set, the ledger's word has to do. */
    result = fchmodat(files->folder.entries, file_name(id, 0).text, MODE_ENTRY | MODE_PINNED, 0);
    return result != 0 && errno == ENOENT ? -ENOENT : 0;
}

static void files_use(struct store *store, const struct use *uses, size_t count)
{
    struct file_store *files = file_store_of(store);
    if (folder_lock(&files->folder, IF_GONE_FAIL) != 0)
        return;
    policy_use(files->policy, &files->folder.ledger, uses, count);
    folder_unlock(&files->folder);
}

static uint64_t files_usage(struct store *store, struct cache_usage *out)
{
    struct folder *folder = &file_store_of(store)->folder;
    struct ledger_head head;
    if (!folder_glance(folder, &head)) {
        if (folder_lock(folder, IF_GONE_FAIL) != 0)
            return 0;
        head = *folder->ledger.head;
        folder_unlock(folder);
    }
    store_usage_from(&(struct ledger){.head = &head}, out);
    return head.generation + head.removals;
}

static void files_destroy(struct store *store)
{
    struct file_store *files = file_store_of(store);
    if (files->audit_listing)
        closedir(files->audit_listing);
    folder_close(&files->folder);
    pthread_mutex_destroy(&files->audit_lock);
    free(files);
}

static const struct store_ops files_ops = {
    .get = files_get,
    .put = files_put,
    .remove = files_remove,
    .forget = files_forget,
    .destroy = files_destroy,
    .has = files_has,
    .pin = files_pin,
    .use = files_use,
    .trim = files_trim,
    .usage = files_usage,
};

int file_store_open(struct context *context, const struct policy *policy, struct store **out,
                    struct error *err)
{
    const struct settings *settings = &context->settings;
    if (!settings->cache_dir)
        return fail_as(err, ERROR_CACHE, -EINVAL, "no cache folder: give --cache-dir or --memory");
    AUTO_FREE struct file_store *files = calloc(1, sizeof *files);
    if (!files)
        return fail_memory(err);
    int result = folder_open(&files->folder, settings->cache_dir, err);
    if (result)
        return result;
    files->store.ops = &files_ops;
    files->policy = policy;
    files->limit = settings->cache_size;
    files->min_free = settings->min_free;
    pthread_mutex_init(&files->audit_lock, NULL);
    *out = &TAKE(files)->store;
    return 0;
}
