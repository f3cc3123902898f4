#include "mount/rw.h"

#include "mount/rw_handlers.h"

#define PROBE_THREADS 8
#define PROBE_QUEUE 256

static uint64_t dirty_files(void *arg)
{
    return writeback_dirty_files(arg);
}

static uint64_t dirty_bytes(void *arg)
{
    return writeback_dirty_bytes(arg);
}

static int flush(void *arg, struct error *err)
{
    return writeback_flush(arg, err);
}

int rw_create(struct view *view, struct rw **out, struct error *err)
{
    AUTO_FREE struct rw *rw = calloc(1, sizeof *rw);
    if (!rw)
        return fail_memory(err);
    rw->probes = pool_create("close", PROBE_THREADS, PROBE_QUEUE);
    int result = rw->probes ? writeback_open(view, &rw->writeback, err) : fail_memory(err);
    if (result < 0) {
        pool_destroy(rw->probes);
        return result;
    }
    rw->writer = (struct control_writer){dirty_files, dirty_bytes, flush, rw->writeback};
    pthread_mutex_init(&rw->lock, NULL);
    list_init(&rw->open_folders);
    *out = TAKE(rw);
    return 0;
}

int rw_finish(struct rw *rw, struct error *err)
{
    if (!rw)
        return 0;
    int result = writeback_close(rw->writeback, err);
    pool_destroy(rw->probes);
    rw_free_open_folders(rw);
    pthread_mutex_destroy(&rw->lock);
    free(rw);
    return result;
}
