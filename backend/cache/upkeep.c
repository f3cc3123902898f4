#include "cache/upkeep.h"

#include "base/cancel.h"
#include "base/text.h"
#include "cache/files.h"
#include "cache/guard.h"

#include <fcntl.h>
#include <stdio.h>

/* It declares a struct of that name too. */
#define entry search_entry
#include <search.h>
#undef entry

#define COLD_SUBFOLDERS 256
/* The cold tier cannot tell whether a writer lives, so a draft is given this long. */
#define DRAFT_TIME (3600 * SECOND)

/* One folder, which may hold a hot tier, a cold one, or both. */
struct site {
    const struct settings *settings;
    int root;                 /* -1 if there is no such folder */
    struct file_store *files; /* NULL if it holds no hot tier */
    struct upkeep_report report;
};

/* A file that a walk has come to. */
struct visit {
    struct found_file file;
    int at;
    bool hot;
    struct stat status;
    uint64_t bytes;
};

typedef int visitor(struct site *site, const struct visit *visit, void *arg);

static void site_close(struct site *site)
{
    if (site->files)
        site->files->store.ops->destroy(&site->files->store);
    close_at(&site->root);
}

#define AUTO_SITE __attribute__((cleanup(site_close)))

static int site_result(const struct site *site, int result, struct upkeep_report *out,
                       struct error *err)
{
    if (out)
        *out = site->report;
    return result ? fail_folder(err, result, "use", site->settings->cache_dir) : 0;
}

static int site_open(struct site *site, struct context *context, struct error *err)
{
    *site = (struct site){.settings = &context->settings, .root = -1};
    if (!site->settings->cache_dir)
        return fail_as(err, ERROR_CACHE, -EINVAL, "no cache folder: give --cache-dir");
    site->root = open(site->settings->cache_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (site->root < 0)
        return site_result(site, errno == ENOENT ? 0 : -errno, NULL, err);
    guard_install();
    if (faccessat(site->root, ENTRIES_FOLDER, F_OK, 0) != 0)
        return 0;
    const struct policy *policy;
    struct store *store;
    int result = policy_find(site->settings->policy, &policy, err);
    if (!result && (result = file_store_open(context, policy, &store, err)) == 0)
        site->files = file_store_of(store);
    return result;
}

static int walk_folder(struct site *site, const char *name, bool hot, visitor *each, void *arg)
{
    DIR *listing = folder_list(site->root, name);
    if (!listing)
        return errno == ENOENT ? 0 : -errno;
    struct visit visit = {.at = dirfd(listing), .hot = hot};
    int result;
    while ((result = cancelled() ? -EINTR : folder_next(listing, &visit.file)) > 0) {
        if ((hot && visit.file.draft) ||
            fstatat(visit.at, visit.file.name, &visit.status, AT_SYMLINK_NOFOLLOW) != 0 ||
            !S_ISREG(visit.status.st_mode))
            continue;
        visit.bytes = hot ? folder_charge(&site->files->folder, (uint64_t)visit.status.st_size)
                          : (uint64_t)visit.status.st_blocks * 512;
        if ((result = each(site, &visit, arg)) != 0)
            break;
    }
    closedir(listing);
    return result;
}

static int walk_cold(struct site *site, visitor *each, void *arg)
{
    if (site->root < 0 || faccessat(site->root, COLD_FOLDER, F_OK, 0) != 0)
        return 0;
    int result = 0;
    for (unsigned i = 0; i < COLD_SUBFOLDERS && !result; i++) {
        char name[sizeof COLD_FOLDER + 3];
        snprintf(name, sizeof name, COLD_FOLDER "/%02x", i);
        result = walk_folder(site, name, false, each, arg);
    }
    return result;
}

/* Visits every entry, and the cold tier's drafts. */
static int walk(struct site *site, visitor *each, void *arg)
{
    int result = site->files ? walk_folder(site, ENTRIES_FOLDER, true, each, arg) : 0;
    return result ? result : walk_cold(site, each, arg);
}

static void count_removed(struct site *site, uint64_t bytes)
{
    site->report.removed_entries++;
    site->report.removed_bytes += bytes;
}

static int delete_visited(struct site *site, const struct visit *visit, enum removal how)
{
    int result = 0;
    if (visit->hot)
        result = files_delete(site->files, visit->file.id, how, DEPARTURE_REMOVED);
    else if (unlinkat(visit->at, visit->file.name, 0) != 0 && errno != ENOENT)
        result = -errno;
    if (!result && !visit->file.draft)
        count_removed(site, visit->bytes);
    return result;
}

/* Brings the ledger into line with the files, whatever it thinks of itself. */
static int audit(struct site *site)
{
    int result = folder_lock(&site->files->folder, IF_GONE_REMAKE);
    if (result)
        return result;
    folder_doubt(&site->files->folder);
    folder_unlock(&site->files->folder);
    return files_audit(site->files, INT64_MAX);
}

/* Listing. */

struct group {
    struct upkeep_source source;
    char location[];
};

struct listener {
    void (*each)(void *arg, const struct upkeep_source *source);
    void *arg;
};

static int compare_groups(const void *a, const void *b)
{
    return natural_compare(((const struct group *)a)->location,
                           ((const struct group *)b)->location);
}

static struct upkeep_source *group_for(void **groups, const char *key)
{
    size_t length = strcspn(key, "\n");
    struct group *group = calloc(1, sizeof *group + length + 1);
    if (!group)
        return NULL;
    group->source.location = memcpy(group->location, key, length);
    struct group **found = tsearch(group, groups, compare_groups);
    if (!found || *found != group)
        free(group);
    return found ? &(*found)->source : NULL;
}

static void ask_ledger(struct folder *folder, struct entry_id id, int64_t *used, bool *pinned)
{
    if (folder_lock(folder, IF_GONE_FAIL) != 0)
        return;
    uint32_t number = ledger_find_entry(&folder->ledger, id);
    if (number) {
        const struct slot *slot = ledger_slot(&folder->ledger, number);
        *used = slot->used;
        *pinned |= slot->queue == QUEUE_PINNED;
    }
    folder_unlock(folder);
}

static int list_file(struct site *site, const struct visit *visit, void *groups)
{
    AUTO_ENTRY struct entry *entry = NULL;
    int result = visit->file.draft
                     ? -ENOENT
                     : folder_map(visit->at, visit->file.name, visit->file.id, O_NOATIME, &entry);
    if (result)
        return result == -ENOENT || result == -EBADMSG ? 0 : result;
    struct upkeep_source *source = group_for(groups, entry->key);
    if (!source)
        return -ENOMEM;
    int64_t used = file_last_use(&visit->status);
    bool pinned = visit->status.st_mode & MODE_PINNED;
    if (visit->hot)
        ask_ledger(&site->files->folder, visit->file.id, &used, &pinned);
    source->entries++;
    source->bytes += visit->bytes;
    source->pinned_bytes += pinned ? visit->bytes : 0;
    source->last_use = used > source->last_use ? used : source->last_use;
    return 0;
}

static void tell_group(const void *node, VISIT when, void *arg)
{
    const struct listener *listener = arg;
    if (when == postorder || when == leaf)
        listener->each(listener->arg, &(*(struct group *const *)node)->source);
}

int upkeep_list(struct context *context,
                void (*each)(void *arg, const struct upkeep_source *source), void *arg,
                struct error *err)
{
    AUTO_SITE struct site site;
    int result = site_open(&site, context, err);
    if (result)
        return result;
    void *groups = NULL;
    result = walk(&site, list_file, &groups);
    if (!result)
        twalk_r(groups, tell_group, &(struct listener){each, arg});
    tdestroy(groups, free);
    return site_result(&site, result, NULL, err);
}

/* Verifying and clearing. */

static int verify_file(struct site *site, const struct visit *visit, void *arg)
{
    (void)arg;
    if (visit->file.draft)
        return 0;
    AUTO_ENTRY struct entry *entry = NULL;
    int result = folder_map(visit->at, visit->file.name, visit->file.id, O_NOATIME, &entry);
    if (result == -EBADMSG || (!result && !entry_read(entry, NULL, entry->length, 0)))
        return delete_visited(site, visit, REMOVE_FOR_GOOD);
    if (result)
        return result == -ENOENT ? 0 : result;
    site->report.entries++;
    site->report.bytes += visit->bytes;
    return 0;
}

int upkeep_verify(struct context *context, struct upkeep_report *out, struct error *err)
{
    AUTO_SITE struct site site;
    int result = site_open(&site, context, err);
    if (result)
        return result;
    result = walk(&site, verify_file, NULL);
    if (!result && site.files)
        (void)audit(&site); /* a read-only folder can be verified too */
    return site_result(&site, result, out, err);
}

static bool is_live_draft(const struct visit *visit)
{
    return visit->file.draft && file_last_use(&visit->status) > clock_wall() - DRAFT_TIME;
}

static int clear_file(struct site *site, const struct visit *visit, void *arg)
{
    (void)arg;
    return is_live_draft(visit) ? 0 : delete_visited(site, visit, REMOVE_FOR_GOOD);
}

static int trim_hot(struct site *site, int64_t idle_before)
{
    struct store *store = &site->files->store;
    struct cache_usage before = {0}, after = {0};
    int result = audit(site);
    store->ops->usage(store, &before);
    if (!result)
        result = store->ops->trim(store, idle_before);
    store->ops->usage(store, &after);
    site->report.entries += after.entries;
    site->report.bytes += after.bytes;
    site->report.removed_entries += before.entries - min_u64(before.entries, after.entries);
    site->report.removed_bytes += before.bytes - min_u64(before.bytes, after.bytes);
    return result;
}

int upkeep_clear(struct context *context, struct upkeep_report *out, struct error *err)
{
    AUTO_SITE struct site site;
    int result = site_open(&site, context, err);
    if (result)
        return result;
    result = walk(&site, clear_file, NULL);
    if (!result && site.files)
        result = trim_hot(&site, INT64_MIN);
    return site_result(&site, result, out, err);
}

/* Pruning. The cold tier has no ledger, so its files go by age. */

struct candidate {
    struct entry_id id;
    uint64_t bytes;
    int64_t used;
};

static int gather_file(struct site *site, const struct visit *visit, void *candidates)
{
    if (visit->file.draft)
        return clear_file(site, visit, NULL);
    struct candidate candidate = {visit->file.id, visit->bytes, file_last_use(&visit->status)};
    bytes_add(candidates, &candidate, sizeof candidate);
    return ((struct bytes *)candidates)->failed ? -ENOMEM : 0;
}

static int compare_ages(const void *a, const void *b)
{
    int64_t first = ((const struct candidate *)a)->used;
    int64_t second = ((const struct candidate *)b)->used;
    return (first > second) - (first < second);
}

/* How many of the `total` bytes may stay. */
static uint64_t cold_allowance(const struct site *site, uint64_t total)
{
    uint64_t shortfall = disk_shortfall(site->root, site->settings->min_free, 0);
    return min_u64(site->settings->cache_size, total - min_u64(total, shortfall));
}

static int prune_cold(struct site *site, int64_t idle_before)
{
    AUTO_BYTES struct bytes gathered = {0};
    int result = walk_cold(site, gather_file, &gathered);
    if (result || !gathered.length)
        return result;
    struct candidate *all = (struct candidate *)(void *)gathered.data;
    size_t count = gathered.length / sizeof *all;
    qsort(all, count, sizeof *all, compare_ages);
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += all[i].bytes;
    uint64_t allowed = cold_allowance(site, total);
    for (; count && (total > allowed || all->used < idle_before); all++, count--) {
        if (unlinkat(site->root, object_name(all->id).text, 0) != 0 && errno != ENOENT)
            return -errno;
        count_removed(site, all->bytes);
        total -= all->bytes;
    }
    site->report.entries += count;
    site->report.bytes += total;
    return 0;
}

int upkeep_prune(struct context *context, struct upkeep_report *out, struct error *err)
{
    AUTO_SITE struct site site;
    int result = site_open(&site, context, err);
    if (result)
        return result;
    int64_t idle_before = clock_wall() - site.settings->max_idle;
    if (site.files)
        result = trim_hot(&site, idle_before);
    if (!result)
        result = prune_cold(&site, idle_before);
    return site_result(&site, result, out, err);
}
