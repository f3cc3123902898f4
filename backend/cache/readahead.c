#include "cache/readahead.h"

#include "base/cancel.h"
#include "cache/fill.h"

#define SECTIONS 32
#define SECTIONS_FOR_WHOLE 28

#define STREAMS 64
#define JOBS 48
/* How far from the front of a stream a chunk may be, and still continue it. */
#define SLACK 3
/* A small member can make a decoder above read two whole chunks of a remote archive. */
#define REMOTE_DOUBT 2
#define REMOTE_STEP 4
#define LOCAL_RUN 2
#define WINDOW 16
/* Only while chunks come quickly: on a full link, more requests delay the one that is needed. */
#define WIDE_WINDOW 28
#define QUICK_FETCH (250 * MILLISECOND)

/* One run of sequential reading. */
struct stream {
    uint64_t key_hash;
    uint64_t front;  /* the chunk after the furthest that was read */
    uint64_t issued; /* the first chunk that has not been asked for */
    uint64_t run;    /* how many have been read */
    uint64_t seen;   /* by the clock of events */
    bool ended;      /* its front is at the end of the source */
};

/* Fills one chunk, or for a serial source a range of them. */
struct job {
    struct readahead *ahead;
    struct source *costly; /* NULL: the job is free */
    struct entry_id next;
    uint64_t end, cost;
};

struct readahead {
    struct tiers *tiers;
    unsigned local_window;

    pthread_mutex_t lock;           /* taken before a stripe's and a pool's */
    struct stream streams[STREAMS]; /* under lock */
    struct job jobs[JOBS];          /* under lock */
    uint64_t events, spent;         /* under lock */
    bool quick;                     /* under lock; of the latest fetch for a remote file */
};

struct readahead *readahead_create(struct tiers *tiers)
{
    struct readahead *ahead = calloc(1, sizeof *ahead);
    if (ahead) {
        ahead->tiers = tiers;
        ahead->local_window = (unsigned)min_u64(UINT64_C(4) * core_count(), WINDOW);
        pthread_mutex_init(&ahead->lock, NULL);
    }
    return ahead;
}

void readahead_destroy(struct readahead *ahead)
{
    if (ahead)
        pthread_mutex_destroy(&ahead->lock);
    free(ahead);
}

/* For all that has been read ahead, and waits for its reader. */
static uint64_t room(struct readahead *ahead, const struct source *costly)
{
    return tiers_capacity(ahead->tiers, costly->flags) / KEEPER_AHEAD_SHARE;
}

/* Under an archive the windows of several layers add up, so each of them is kept narrower. */
static bool is_remote_file(const struct source *costly)
{
    return costly->flags & SOURCE_REMOTE && costly->flags & SOURCE_PLAIN;
}

/* In chunks. With the lock held. */
static uint64_t widest(const struct readahead *ahead)
{
    return ahead->quick ? WIDE_WINDOW : WINDOW;
}

/* For what is on its way. With the lock held. */
static uint64_t budget(struct readahead *ahead, const struct source *costly)
{
    return min_u64(room(ahead, costly), widest(ahead) * CHUNK_SIZE);
}

static void run_job(void *arg)
{
    struct job *job = arg;
    struct readahead *ahead = job->ahead;
    AUTO_SOURCE struct source *costly = job->costly;
    int result = 0;
    pthread_mutex_lock(&ahead->lock);
    while (job->next.index < job->end && !result && !cancelled()) {
        struct entry_name name = {costly->key, job->next};
        pthread_mutex_unlock(&ahead->lock);
        struct filled filled;
        int64_t began = clock_now();
        result = fill_chunk(ahead->tiers, costly, &name, FILL_AHEAD, &filled, NULL);
        entry_unref(&filled.entry);
        pthread_mutex_lock(&ahead->lock);
        if (filled.missed && is_remote_file(costly))
            ahead->quick = !result && clock_now() - began < QUICK_FETCH;
        job->next.index = max_u64(job->next.index, name.id.index + 1);
    }
    ahead->spent -= job->cost;
    job->costly = NULL;
    pthread_mutex_unlock(&ahead->lock);
}

/* Has one chunk filled. False if that must wait. With the lock held. */
static bool start(struct readahead *ahead, struct source *costly, struct entry_id id)
{
    struct job *vacant = NULL;
    for (struct job *job = ahead->jobs; job < ahead->jobs + JOBS; job++) {
        if (!job->costly) {
            vacant = job;
        } else if (job->next.key_hash == id.key_hash) {
            bool serial = costly->flags & SOURCE_SERIAL;
            if (serial && id.index >= job->end && id.index - job->end < WINDOW)
                job->end = id.index + 1;
            bool covered = id.index >= job->next.index && id.index < job->end;
            if (covered || serial)
                return covered;
        }
    }
    uint64_t cost = min_u64(CHUNK_SIZE, costly->size - id.index * CHUNK_SIZE);
    if (!vacant || ahead->spent + cost > budget(ahead, costly))
        return false;
    struct context *context = ahead->tiers->context;
    *vacant = (struct job){ahead, source_ref(costly), id, id.index + 1, cost};
    if (!pool_submit(costly->flags & SOURCE_REMOTE ? context->fetchers : context->decoders, run_job,
                     vacant)) {
        source_unref(&vacant->costly); /* never the last reference */
        return false;
    }
    ahead->spent += cost;
    return true;
}

/* Returns the first chunk that was not started. With the lock held. */
static uint64_t start_range(struct readahead *ahead, struct source *costly, struct entry_id id,
                            uint64_t end)
{
    for (end = min_u64(end, divide_up(costly->size, CHUNK_SIZE)); id.index < end; id.index++) {
        struct entry_name name = {costly->key, id};
        if (table_presence(ahead->tiers->table, &name) == PRESENCE_NONE &&
            !start(ahead, costly, id))
            break;
    }
    return id.index;
}

void readahead_request(struct readahead *ahead, struct source *costly, struct entry_id first,
                       uint64_t end)
{
    pthread_mutex_lock(&ahead->lock);
    end = min_u64(end, first.index + max_u64(budget(ahead, costly) / CHUNK_SIZE, 1));
    start_range(ahead, costly, first, end);
    pthread_mutex_unlock(&ahead->lock);
}

static struct stream *stream_for(struct readahead *ahead, struct entry_id id)
{
    struct stream *oldest = ahead->streams;
    for (struct stream *stream = ahead->streams; stream < ahead->streams + STREAMS; stream++) {
        if (stream->run && stream->key_hash == id.key_hash && id.index < stream->front + SLACK &&
            stream->front <= id.index + SLACK)
            return stream;
        if (stream->seen < oldest->seen)
            oldest = stream;
    }
    *oldest = (struct stream){.key_hash = id.key_hash};
    return oldest;
}

/* How many runs are going on. With the lock held. */
static uint64_t live_streams(const struct readahead *ahead)
{
    uint64_t count = 0;
    for (const struct stream *stream = ahead->streams; stream < ahead->streams + STREAMS; stream++)
        count +=
            stream->run >= LOCAL_RUN && !stream->ended && ahead->events - stream->seen < STREAMS;
    return count;
}

/* How many chunks to keep ahead of a run. A plain file that is read from its start gets the benefit
 * of the doubt. With the lock held. */
static uint64_t window(struct readahead *ahead, const struct source *costly,
                       const struct stream *stream)
{
    uint64_t chunks, run = stream->run;
    if (costly->flags & SOURCE_REMOTE) {
        bool eager = is_remote_file(costly) && stream->front == run;
        uint64_t steps = run > REMOTE_DOUBT ? run - REMOTE_DOUBT : eager;
        chunks = min_u64(steps * REMOTE_STEP, is_remote_file(costly) ? widest(ahead) : WINDOW);
    } else {
        chunks = run < LOCAL_RUN ? 0 : min_u64(run, ahead->local_window);
    }
    return min_u64(chunks, room(ahead, costly) / CHUNK_SIZE / max_u64(live_streams(ahead), 1));
}

/* A job that gets its thread late must not fill again what has been read and evicted meanwhile.
 * With the lock held. */
static void overtake_jobs(struct readahead *ahead, struct entry_id read)
{
    for (struct job *job = ahead->jobs; job < ahead->jobs + JOBS; job++)
        if (job->costly && job->next.key_hash == read.key_hash && job->next.index <= read.index &&
            read.index < job->end)
            job->next.index = read.index + 1;
}

/* Whether this read is the one that makes the chunk count as read. */
static bool completes(struct entry *entry, size_t length, uint64_t offset)
{
    uint32_t before = atomic_load_explicit(&entry->reading.sections, memory_order_relaxed);
    if (__builtin_popcount(before) >= SECTIONS_FOR_WHOLE)
        return false;
    uint64_t first = offset * SECTIONS / entry->length;
    uint64_t last = (offset + length - 1) * SECTIONS / entry->length;
    uint32_t touched = (uint32_t)((UINT64_C(2) << last) - (UINT64_C(1) << first));
    if ((before & touched) == touched)
        return false;
    before = atomic_fetch_or(&entry->reading.sections, touched);
    return __builtin_popcount(before) < SECTIONS_FOR_WHOLE &&
           __builtin_popcount(before | touched) >= SECTIONS_FOR_WHOLE;
}

void readahead_note(struct readahead *ahead, struct source *costly, struct entry *entry,
                    size_t length, uint64_t offset)
{
    if (costly->size <= CHUNK_SIZE || !completes(entry, length, offset))
        return;
    struct entry_id id = entry->name.id;
    pthread_mutex_lock(&ahead->lock);
    overtake_jobs(ahead, id);
    struct stream *stream = stream_for(ahead, id);
    stream->seen = ++ahead->events;
    stream->run++;
    stream->front = max_u64(stream->front, id.index + 1);
    stream->ended = stream->front * CHUNK_SIZE >= costly->size;
    id.index = max_u64(stream->front, stream->issued);
    stream->issued = start_range(ahead, costly, id, stream->front + window(ahead, costly, stream));
    pthread_mutex_unlock(&ahead->lock);
}
