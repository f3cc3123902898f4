/* The tree is walked twice: to count it, which also opens its archives, and then to read it. Only
 * the directories on the way down are held, so a folder of many archives costs little memory. */
#include "view/warm.h"

#include "base/cancel.h"
#include "base/units.h"
#include "cache/cache.h"

#include <inttypes.h>

#define HELPERS 7
#define HELPERS_IN_ARCHIVE 3 /* each may hold a decoder */
/* Calls for help outlast the folders that made them, and must not crowd out those of the next. */
#define QUEUE_LENGTH 4096
#define BATCH_BYTES (8 * MIB)
#define BATCH_FILES 4096
#define DEPTH_MAX 256

struct job {
    struct view *view;
    enum tending how;
    struct warm_progress *progress;
    struct pool *pool;
    uint64_t room;              /* of the cache */
    uint64_t evictions, loaded; /* the counters at the start */
    _Atomic uint64_t weight;    /* what the files would take in the cache */
    atomic_bool full;

    pthread_mutex_t lock;
    uint64_t failures;  /* under lock */
    struct error first; /* under lock */
};

/* Holds a reference, unless the listing gave only a name. */
struct entry {
    uint64_t id, size, weight, order;
    char *name;
    bool directory, in_archive, archive;
};

struct entries {
    struct job *job;
    uint64_t parent;
    unsigned depth;
    struct entry *at;
    size_t count, capacity;
    bool failed;
};

static void visit(struct job *job, const struct entry *entry, unsigned depth);

static struct entry entry_of(const struct node *node)
{
    uint64_t size = S_ISREG(node->stat.st_mode) ? (uint64_t)node->stat.st_size : 0;
    return (struct entry){
        .id = node->id,
        .size = size,
        .weight = min_u64(size, (uint64_t)node->stat.st_blocks * 512),
        .order = node->order,
        .directory = S_ISDIR(node->stat.st_mode),
        .in_archive = node->in_archive,
        .archive = node->archive,
    };
}

static uint64_t bytes_loaded(struct view *view)
{
    struct counters *counters = &view_context(view)->counters;
    return counters_get(counters, COUNT_DECODED_BYTES) +
           (view_tree(view)->remote ? counters_get(counters, COUNT_ORIGIN_BYTES) : 0);
}

/* Sizes alone do not tell: what can be read in place takes no room. */
static bool overflows(struct job *job, uint64_t least_loaded)
{
    return job->weight > job->room && bytes_loaded(job->view) - job->loaded > least_loaded &&
           counters_get(&view_context(job->view)->counters, COUNT_EVICTIONS) > job->evictions;
}

static bool stopped(struct job *job)
{
    return job->full || cancelled();
}

static void note_failure(struct job *job, const struct error *err)
{
    if (err->code == -ENOSPC)
        job->full = true;
    if (err->code == -ENOSPC || err->code == -EINTR)
        return;
    log_say(&view_context(job->view)->log, LEVEL_WARNING, "%s", err->text);
    pthread_mutex_lock(&job->lock);
    if (!job->failures++)
        job->first = *err;
    pthread_mutex_unlock(&job->lock);
}

static bool collect(void *arg, const char *name, const struct node *node, uint64_t cookie)
{
    (void)cookie;
    struct entries *list = arg;
    if (list->count == list->capacity) {
        size_t capacity = list->capacity * 3 / 2 + 16;
        struct entry *at = reallocarray(list->at, capacity, sizeof *at);
        list->failed = !at;
        if (!at)
            return false;
        list->at = at;
        list->capacity = capacity;
    }
    struct entry entry = node->id ? entry_of(node) : (struct entry){.name = strdup(name)};
    list->failed = !entry.id && !entry.name;
    if (!list->failed)
        list->at[list->count++] = entry;
    return !list->failed;
}

/* Adds a directory's entries. The second walk reports what fails, since it meets it again. */
static void add_children(struct entries *list, uint64_t id)
{
    struct job *job = list->job;
    struct error err;
    int result = view_list(job->view, id, 0, collect, list, &err);
    if (result == 0 && list->failed)
        result = fail_memory(&err);
    if (result == 0 && job->progress->counted)
        result = view_warm(job->view, id, job->how, UINT64_MAX, 0, &err);
    if (result < 0 && job->progress->counted)
        note_failure(job, &err);
}

static void release_entries(struct entries *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->at[i].id)
            view_release(list->job->view, list->at[i].id, 1);
        free(list->at[i].name);
    }
    free(list->at);
}

/* In pieces, for the sake of progress and of stopping; the cache reads ahead of them. */
static void visit_file(struct job *job, const struct entry *file)
{
    struct warm_progress *progress = job->progress;
    if (!progress->counted) {
        progress->files++;
        progress->bytes += file->size;
        job->weight += file->weight;
        return;
    }
    uint64_t offset = 0;
    struct error err;
    do {
        uint64_t length = min_u64(BATCH_BYTES, file->size - offset);
        if (view_warm(job->view, file->id, job->how, length, offset, &err) < 0) {
            note_failure(job, &err);
            progress->bytes_done += file->size - offset;
            return;
        }
        offset += length;
        progress->bytes_done += length;
        if (overflows(job, job->room))
            job->full = true;
    } while (offset < file->size && !stopped(job));
    progress->files_done++;
}

static int by_order(const void *left, const void *right)
{
    const struct entry *a = left, *b = right;
    return (a->order > b->order) - (a->order < b->order);
}

struct batches {
    struct entries *list;
    size_t *starts; /* and one more, for the end */
};

static void visit_batch(void *arg, size_t index)
{
    const struct batches *batches = arg;
    const struct entries *list = batches->list;
    for (size_t i = batches->starts[index]; i < batches->starts[index + 1]; i++)
        if (!list->at[i].directory || list->at[i].archive)
            visit(list->job, &list->at[i], list->depth);
}

/* Neighbours share chunks, so each thread takes a run of them. */
static void visit_in_batches(struct entries *list)
{
    struct job *job = list->job;
    AUTO_FREE size_t *starts = calloc(list->count + 1, sizeof *starts);
    if (!starts) {
        struct error err;
        fail_memory(&err);
        note_failure(job, &err);
        return;
    }
    size_t count = 0;
    uint64_t bytes = 0;
    for (size_t i = 0; i < list->count; i++) {
        bytes += list->at[i].archive ? BATCH_BYTES : list->at[i].size;
        if (bytes >= BATCH_BYTES || i - starts[count] == BATCH_FILES || i + 1 == list->count) {
            starts[++count] = i + 1;
            bytes = 0;
        }
    }
    pool_each(job->pool, HELPERS_IN_ARCHIVE, count, visit_batch, &(struct batches){list, starts});
}

static void visit_listed(void *arg, size_t index)
{
    struct entries *list = arg;
    struct entry *entry = &list->at[index];
    if (entry->id || stopped(list->job)) {
        visit(list->job, entry, list->depth);
        return;
    }
    struct node node;
    struct error err;
    int result = view_lookup(list->job->view, list->parent, entry->name, &node, &err);
    if (result == 0) {
        struct entry found = entry_of(&node);
        visit(list->job, &found, list->depth);
        view_release(list->job->view, node.id, 1);
    } else if (result != -ENOENT && list->job->progress->counted) {
        note_failure(list->job, &err);
    }
}

static void visit_directory(struct job *job, const struct entry *directory, unsigned depth)
{
    struct entries list = {.job = job, .parent = directory->id, .depth = depth + 1};
    add_children(&list, directory->id);
    if (!directory->in_archive) {
        pool_each(job->pool, HELPERS, list.count, visit_listed, &list);
    } else if (list.count) {
        for (size_t i = 0; i < list.count && !stopped(job); i++)
            if (list.at[i].directory && !list.at[i].archive)
                add_children(&list, list.at[i].id);
        if (job->progress->counted)
            qsort(list.at, list.count, sizeof *list.at, by_order);
        visit_in_batches(&list);
    }
    release_entries(&list);
}

static void visit(struct job *job, const struct entry *entry, unsigned depth)
{
    struct error err;
    if (stopped(job))
        return;
    if (!entry->directory) {
        visit_file(job, entry);
    } else if (depth < DEPTH_MAX) {
        visit_directory(job, entry, depth);
    } else if (job->progress->counted) {
        fail_as(&err, ERROR_OTHER, -ELOOP, "folders are nested more than %d deep", DEPTH_MAX);
        note_failure(job, &err);
    }
}

static int conclude(struct job *job, struct error *err)
{
    if (cancelled())
        return fail_cancelled(err);
    struct cache_usage usage;
    cache_usage(view_cache(job->view), &usage);
    if (job->full || overflows(job, 0))
        return fail_as(err, ERROR_OTHER, -ENOSPC,
                       "%s of data cannot fit in a cache of %s with %s pinned: warm less, raise "
                       "--cache-size, or release pins with 'larder forget'",
                       size_text(job->weight).text, size_text(usage.limit).text,
                       size_text(usage.pinned_bytes).text);
    if (job->failures) {
        int result = fail_as(err, job->first.kind, job->first.code, "%s%s", job->first.text,
                             job->progress->files_done ? "; the rest was warmed" : "");
        if (job->failures > 1)
            error_prefix(err, "%" PRIu64 " files cannot be read, among them", job->failures);
        return result;
    }
    uint64_t loaded = min_u64(job->weight, bytes_loaded(job->view) - job->loaded);
    if (usage.bytes < loaded / 2)
        return fail_as(err, ERROR_OTHER, -ENOSPC,
                       "the cache kept only %s of %s: its disk is short of space (see --min-free), "
                       "or the data is decrypted and stays off the disk",
                       size_text(usage.bytes).text, size_text(loaded).text);
    uint64_t kept = job->how == TEND_PIN ? usage.pinned_bytes : usage.bytes;
    job->progress->in_place = !view_tree(job->view)->remote && kept < job->weight / 2;
    return 0;
}

int warm_node(struct view *view, uint64_t id, enum tending how, struct warm_progress *progress,
              struct error *err)
{
    struct node node;
    int result = view_stat(view, id, &node, err);
    if (result < 0)
        return result;
    struct cache_usage usage;
    cache_usage(view_cache(view), &usage);
    struct job job = {
        .view = view,
        .how = how,
        .progress = progress,
        .pool = pool_create("larder-warm", HELPERS, QUEUE_LENGTH),
        .room = usage.limit,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    if (!job.pool)
        return fail_memory(err);
    struct entry top = entry_of(&node);
    visit(&job, &top, 0);
    /* All that comes from afar takes room, so there is no need to download it to find out. */
    job.full = view_tree(view)->remote && job.weight > job.room;
    job.evictions = counters_get(&view_context(view)->counters, COUNT_EVICTIONS);
    job.loaded = bytes_loaded(view);
    progress->counted = true;
    visit(&job, &top, 0);
    pool_destroy(job.pool);
    cache_flush(view_cache(view));
    return conclude(&job, err);
}
