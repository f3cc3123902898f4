#include "mount/prefetch.h"

#include "base/cancel.h"

#define RUNS 8
#define LEAD_FILES 512 /* a power of two */
#define LEAD_BYTES (32 * MIB)
#define FILE_MAX (4 * MIB) /* the kernel's own read-ahead serves larger ones */
#define PIECE (256 * KIB)
#define BATCH 64
#define RUN_MIN 3

/* One program's way through an archive. Positions count the files expected since it began:
 *
 *      ... reached ............ pushed ............ known
 *          read by the program  in the page cache   in `files` */
struct run {
    struct prefetch *prefetch;
    uint64_t held; /* a reference that keeps the archive's ids valid; 0 if the run is unused */
    struct upcoming files[LEAD_FILES];
    uint64_t reached, pushed, known;
    uint64_t bytes_read, bytes_ahead; /* of the files before `reached`, and from there on */
    uint64_t signpost;                /* the position that is left for the program to ask for */
    uint64_t used;
    bool working, ended;
};

struct prefetch {
    struct view *view;
    struct fuse_session *session;
    struct rescuer *rescuer;
    struct pool *pool;
    uint64_t lead_bytes;

    pthread_mutex_t lock;  /* never held across I/O */
    struct run runs[RUNS]; /* under lock */
    uint64_t notes;        /* under lock */
};

struct prefetch *prefetch_create(struct view *view, struct fuse_session *session,
                                 struct rescuer *rescuer)
{
    AUTO_FREE struct prefetch *prefetch = calloc(1, sizeof *prefetch);
    if (!prefetch)
        return NULL;
    prefetch->view = view;
    prefetch->session = session;
    prefetch->rescuer = rescuer;
    prefetch->lead_bytes = LEAD_BYTES;
    prefetch->pool = pool_create("larder-push", RUNS / 2, RUNS);
    if (!prefetch->pool)
        return NULL;
    pthread_mutex_init(&prefetch->lock, NULL);
    for (size_t i = 0; i < RUNS; i++)
        prefetch->runs[i].prefetch = prefetch;
    return TAKE(prefetch);
}

static struct upcoming *file_at(struct run *run, uint64_t position)
{
    return &run->files[position % LEAD_FILES];
}

static uint64_t cost_of(const struct upcoming *file)
{
    return min_u64(file->size, FILE_MAX);
}

static bool is_reached(struct run *run, uint64_t position)
{
    pthread_mutex_lock(&run->prefetch->lock);
    bool reached = run->reached > position;
    pthread_mutex_unlock(&run->prefetch->lock);
    return reached;
}

/* A failure is left for the program's own read to meet. So is a file that it has come to
 * meanwhile, where a push would only wait for the pages that its reads hold. */
static void push(struct run *run, uint64_t position, struct upcoming file, char *buffer)
{
    struct prefetch *prefetch = run->prefetch;
    for (uint64_t offset = 0; offset < file.size && !cancelled(); offset += PIECE) {
        size_t length = PIECE;
        if (view_read(prefetch->view, file.id, buffer, &length, offset, NULL) != 0 ||
            is_reached(run, position))
            return;
        struct fuse_bufvec data = FUSE_BUFVEC_INIT(length);
        data.buf[0].mem = buffer;
        /* The kernel may not know the file yet; its bytes are in our cache now all the same. */
        fuse_lowlevel_notify_store(prefetch->session, file.id, (off_t)offset, &data,
                                   FUSE_BUF_NO_SPLICE);
    }
}

static uint64_t lead_files(const struct run *run)
{
    return min_u64(run->reached, LEAD_FILES);
}

static bool may_extend(const struct run *run)
{
    uint64_t bytes = min_u64(max_u64(run->bytes_read, PIECE), run->prefetch->lead_bytes);
    return !run->ended && run->known - run->reached < lead_files(run) &&
           (run->bytes_ahead < bytes || run->known - run->reached < 2);
}

/* Called with the lock held, which it lets go of meanwhile. */
static void extend(struct run *run)
{
    struct prefetch *prefetch = run->prefetch;
    struct upcoming batch[BATCH];
    uint64_t after = file_at(run, run->known - 1)->id;
    size_t wanted = min_u64(BATCH, lead_files(run) - (run->known - run->reached));
    pthread_mutex_unlock(&prefetch->lock);
    size_t count = view_upcoming(prefetch->view, after, batch, wanted);
    pthread_mutex_lock(&prefetch->lock);
    run->ended = !count;
    for (size_t i = 0; i < count && may_extend(run); i++) {
        *file_at(run, run->known++) = batch[i];
        run->bytes_ahead += cost_of(&batch[i]);
    }
}

static void work(void *arg)
{
    struct run *run = arg;
    struct prefetch *prefetch = run->prefetch;
    rescuer_stand_by(prefetch->rescuer);
    char *buffer = chunk_buffer_get();
    pthread_mutex_lock(&prefetch->lock);
    while (buffer && !cancelled()) {
        while (may_extend(run))
            extend(run);
        run->pushed = max_u64(run->pushed, run->reached);
        if (run->pushed == run->known)
            break;
        uint64_t position = run->pushed++;
        struct upcoming file = *file_at(run, position);
        if (position >= run->signpost && run->reached >= RUN_MIN) {
            run->signpost = position + max_u64(2, (run->known - run->reached) / 4);
            continue;
        }
        pthread_mutex_unlock(&prefetch->lock);
        if (file.size <= FILE_MAX)
            push(run, position, file, buffer);
        pthread_mutex_lock(&prefetch->lock);
    }
    run->working = false;
    pthread_mutex_unlock(&prefetch->lock);
    chunk_buffer_put(buffer);
}

/* Whether the run expected this file. If so, it moves past it. */
static bool run_reach(struct run *run, uint64_t id)
{
    if (run->held >> 32 != id >> 32)
        return false;
    uint64_t position = run->reached;
    while (position < run->known && file_at(run, position)->id != id)
        position++;
    if (position == run->known)
        return run->reached && file_at(run, run->reached - 1)->id == id;
    for (; run->reached <= position; run->reached++) {
        run->bytes_read += cost_of(file_at(run, run->reached));
        run->bytes_ahead -= cost_of(file_at(run, run->reached));
    }
    return true;
}

static bool follow(struct prefetch *prefetch, uint64_t id)
{
    for (struct run *run = prefetch->runs; run < prefetch->runs + RUNS; run++) {
        if (!run->held || !run_reach(run, id))
            continue;
        run->used = ++prefetch->notes;
        if (!run->working && run->reached >= RUN_MIN)
            run->working = pool_submit(prefetch->pool, work, run);
        return true;
    }
    return false;
}

/* Returns the reference that the replaced run held, or `id` if every run is at work. */
static uint64_t begin(struct prefetch *prefetch, uint64_t id, const struct upcoming *next,
                      size_t count)
{
    struct run *oldest = NULL;
    for (struct run *run = prefetch->runs; run < prefetch->runs + RUNS; run++)
        if (!run->working && (!oldest || run->used < oldest->used))
            oldest = run;
    if (!oldest)
        return id;
    uint64_t before = oldest->held;
    oldest->held = id;
    oldest->files[0] = (struct upcoming){.id = id};
    oldest->reached = oldest->pushed = oldest->known = 1;
    oldest->bytes_read = oldest->bytes_ahead = 0;
    oldest->signpost = RUN_MIN + 1;
    oldest->ended = false;
    oldest->used = ++prefetch->notes;
    for (size_t i = 0; i < count; i++) {
        oldest->files[oldest->known++] = next[i];
        oldest->bytes_ahead += cost_of(&next[i]);
    }
    return before;
}

void prefetch_note(struct prefetch *prefetch, uint64_t id)
{
    pthread_mutex_lock(&prefetch->lock);
    bool expected = follow(prefetch, id);
    pthread_mutex_unlock(&prefetch->lock);
    struct upcoming next[RUN_MIN - 1];
    size_t count = expected ? 0 : view_upcoming(prefetch->view, id, next, COUNT_OF(next));
    if (!count)
        return;
    view_retain(prefetch->view, id);
    pthread_mutex_lock(&prefetch->lock);
    uint64_t unused = begin(prefetch, id, next, count);
    pthread_mutex_unlock(&prefetch->lock);
    if (unused)
        view_release(prefetch->view, unused, 1);
}

void prefetch_stop(struct prefetch *prefetch)
{
    pool_stop(prefetch->pool);
    pool_drain(prefetch->pool, clock_now() + SECOND);
}

void prefetch_destroy(struct prefetch *prefetch)
{
    if (!prefetch)
        return;
    pool_destroy(prefetch->pool);
    for (size_t i = 0; i < RUNS; i++)
        if (prefetch->runs[i].held)
            view_release(prefetch->view, prefetch->runs[i].held, 1);
    pthread_mutex_destroy(&prefetch->lock);
    free(prefetch);
}
