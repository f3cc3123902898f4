#include "view/neighbours.h"

#include "base/cancel.h"
#include "base/text.h"

#define RUNS 8
#define LEAD_MAX 32
#define FETCHES_MAX 32
/* How far a reader may skip, as over files that it does not want, and still be in turn. */
#define SKIP_MAX 3

enum order {
    ORDER_LISTED,
    ORDER_BYTES,
    ORDER_COUNT,
};

/* Reading within one listing. */
struct run {
    struct answer *answer;
    const struct item **files[ORDER_COUNT];
    size_t count;
    struct progress {
        size_t last;    /* the position of the latest file read, plus one */
        size_t length;  /* how many came in turn */
        size_t started; /* positions below this have been fetched */
    } progress[ORDER_COUNT];
    int64_t used;
};

struct neighbours {
    struct view *view;
    atomic_uint fetches;
    pthread_mutex_t lock;
    struct run runs[RUNS]; /* under lock */
};

struct neighbours *neighbours_create(struct view *view)
{
    struct neighbours *neighbours = calloc(1, sizeof *neighbours);
    if (neighbours) {
        neighbours->view = view;
        pthread_mutex_init(&neighbours->lock, NULL);
    }
    return neighbours;
}

static void run_clear(struct run *run)
{
    answer_unref(&run->answer);
    free(run->files[ORDER_LISTED]);
    *run = (struct run){0};
}

void neighbours_destroy(struct neighbours *neighbours)
{
    if (!neighbours)
        return;
    for (size_t i = 0; i < RUNS; i++)
        run_clear(&neighbours->runs[i]);
    pthread_mutex_destroy(&neighbours->lock);
    free(neighbours);
}

static const char *name_at(const void *entry)
{
    return (*(const struct item *const *)entry)->name;
}

static int compare_listed(const void *a, const void *b)
{
    return natural_compare(name_at(a), name_at(b));
}

static int compare_bytes(const void *a, const void *b)
{
    return strcmp(name_at(a), name_at(b));
}

static bool run_start(struct run *run, struct view *view, const struct slot *folder,
                      struct answer *answer)
{
    const struct listing *listing = &answer->listing;
    const size_t size = sizeof(const struct item *);
    run_clear(run);
    const struct item **files = calloc(listing->count * ORDER_COUNT + 1, size);
    if (!files)
        return false;
    for (size_t i = 0; i < listing->count; i++) {
        const struct item *item = &listing->items[i];
        if (S_ISREG(item->mode) && item->size && !opens_as_directory(view, folder, item->name))
            files[run->count++] = item;
    }
    run->answer = answer_ref(answer);
    run->files[ORDER_LISTED] = files;
    run->files[ORDER_BYTES] = memcpy(files + run->count, files, run->count * size);
    qsort(run->files[ORDER_BYTES], run->count, size, compare_bytes);
    return true;
}

static struct run *run_for(struct neighbours *neighbours, const struct slot *folder,
                           struct answer *answer)
{
    struct run *oldest = &neighbours->runs[0];
    for (struct run *run = oldest; run < neighbours->runs + RUNS; run++) {
        if (run->answer == answer)
            return run;
        if (run->used < oldest->used)
            oldest = run;
    }
    return run_start(oldest, neighbours->view, folder, answer) ? oldest : NULL;
}

static void advance(struct run *run, enum order order, const char *name)
{
    const struct item wanted = {.name = (char *)name}, *key = &wanted;
    const struct item **found =
        bsearch(&key, run->files[order], run->count, sizeof(const struct item *),
                order == ORDER_LISTED ? compare_listed : compare_bytes);
    struct progress *progress = &run->progress[order];
    size_t now = found ? (size_t)(found - run->files[order]) + 1 : 0;
    if (!found || now == progress->last)
        return;
    size_t reach = progress->length > 1 ? SKIP_MAX : 1;
    if (progress->last && now > progress->last && now - progress->last <= reach)
        progress->length++;
    else
        *progress = (struct progress){.length = 1};
    progress->last = now;
}

struct fetch {
    struct neighbours *neighbours;
    struct slot *folder;
    char name[NAME_MAX + 1];
};

static void fetch_run(void *arg)
{
    AUTO_FREE struct fetch *fetch = arg;
    struct view *view = fetch->neighbours->view;
    AUTO_HELD struct held folder = {view, fetch->folder};
    AUTO_HELD struct held file = {.view = view};
    int64_t ttl;
    if (!cancelled() &&
        origin_child(view, folder.slot, fetch->name, NEED_SIZE, &file.slot, &ttl, NULL) == 0)
        data_tend(view, slot_id(file.slot, 0), TEND_WARM, CHUNK_SIZE, 0, NULL);
    fetch->neighbours->fetches--;
}

static bool fetch_start(struct neighbours *neighbours, struct slot *folder, const char *name)
{
    struct fetch *fetch = neighbours->fetches < FETCHES_MAX ? malloc(sizeof *fetch) : NULL;
    if (!fetch)
        return false;
    *fetch = (struct fetch){.neighbours = neighbours, .folder = slot_ref(folder)};
    memcpy(fetch->name, name, strlen(name) + 1);
    neighbours->fetches++;
    if (pool_submit(neighbours->view->context->fetchers, fetch_run, fetch))
        return true;
    neighbours->fetches--;
    slot_unref(&neighbours->view->slots, folder, 1);
    free(fetch);
    return false;
}

static void lead(struct neighbours *neighbours, struct run *run, struct slot *folder)
{
    bool sorted = run->progress[ORDER_BYTES].length > run->progress[ORDER_LISTED].length;
    enum order order = sorted ? ORDER_BYTES : ORDER_LISTED;
    struct progress *progress = &run->progress[order];
    if (progress->length < 2)
        return;
    size_t end = min_u64(run->count, progress->last + min_u64(LEAD_MAX, progress->length * 2));
    uint64_t room = neighbours->view->context->settings.cache_size / KEEPER_AHEAD_SHARE;
    for (size_t at = progress->last; at < end; at++) {
        const struct item *item = run->files[order][at];
        uint64_t cost = min_u64(item->size, CHUNK_SIZE);
        if (cost > room ||
            (at >= progress->started && !fetch_start(neighbours, folder, item->name)))
            break;
        room -= cost;
        progress->started = max_u64(progress->started, at + 1);
    }
}

void neighbours_note(struct neighbours *neighbours, struct slot *file)
{
    struct slot *folder = file->parent;
    AUTO_ANSWER struct answer *answer =
        fresh_listing_at_hand(neighbours->view->fresh, folder->path, UINT32_MAX);
    if (!answer)
        return;
    pthread_mutex_lock(&neighbours->lock);
    struct run *run = run_for(neighbours, folder, answer);
    if (run) {
        run->used = clock_now();
        advance(run, ORDER_LISTED, path_name(file->path));
        advance(run, ORDER_BYTES, path_name(file->path));
        lead(neighbours, run, folder);
    }
    pthread_mutex_unlock(&neighbours->lock);
}
