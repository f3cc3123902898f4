/* The start and the end of a writable mount. */
#include "writeback/census.h"
#include "writeback/handle.h"
#include "writeback/lookup.h"
#include "writeback/sender.h"

#include "base/text.h"
#include "origin/origin.h"

#include <fcntl.h>
#include <inttypes.h>

#define STOP_PATIENCE (2 * SECOND)

static bool is_local_folder(struct view *view)
{
    const char *location = view_tree(view)->location;
    return view_is_folder(view) && (*location == '/' || *location == '\0');
}

static int fail_not_folder(struct error *err)
{
    return fail_as(err, ERROR_USAGE, -EROFS,
                   "--rw needs a folder as its source: archives and HTTP or S3 sources are "
                   "read-only");
}

int writeback_admit(const struct settings *settings, const char *source, struct error *err)
{
    if (settings->memory)
        return fail_as(err, ERROR_USAGE, -EINVAL,
                       "--rw keeps unwritten files on disk, so it cannot be used with --memory");
    if (settings->offline)
        return fail_as(err, ERROR_USAGE, -EINVAL,
                       "--rw writes to the origin, so it cannot be used with --offline");
    struct stat found;
    if (origin_is_url(source) || (stat(source, &found) == 0 && !S_ISDIR(found.st_mode)))
        return fail_not_folder(err);
    return 0;
}

static struct writeback *allocate(struct view *view)
{
    struct writeback *wb = calloc(1, sizeof *wb);
    if (!wb)
        return NULL;
    wb->view = view;
    wb->context = view_context(view);
    target_init(&wb->target, view_tree(view)->location, wb->context);
    pthread_mutex_init(&wb->lock, NULL);
    pthread_cond_init(&wb->changed, NULL);
    pthread_cond_init(&wb->work, NULL);
    struct link *lists[] = {&wb->dirty,       &wb->handles, &wb->dead_blobs,
                            &wb->dead_inodes, &wb->urgent,  &wb->waiting};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        list_init(lists[i]);
    for (size_t i = 0; i < RETRY_LEVELS; i++)
        list_init(&wb->retrying[i]);
    return wb;
}

static void destroy(struct writeback *wb)
{
    state_lock(wb);
    jobs_abandon(wb);
    handles_free(wb);
    inodes_free(wb);
    censuses_free(wb);
    state_unlock(wb);
    spool_close(&wb->spool);
    target_free(&wb->target);
    pthread_cond_destroy(&wb->work);
    pthread_cond_destroy(&wb->changed);
    pthread_mutex_destroy(&wb->lock);
    free(wb);
}

static int start(struct writeback *wb, struct error *err)
{
    int rc = spool_open(&wb->spool, wb->context->settings.cache_dir, wb->target.location, err);
    if (rc == 0)
        rc = inodes_init(wb, err);
    if (rc == 0)
        rc = state_recover(wb, err);
    if (rc < 0) {
        if (err && err->kind != ERROR_SOURCE)
            err->kind = ERROR_CACHE;
        return rc;
    }
    LOCKED(wb);
    return senders_start(wb, err);
}

int writeback_open(struct view *view, struct writeback **out, struct error *err)
{
    if (!is_local_folder(view))
        return fail_not_folder(err);
    struct writeback *wb = allocate(view);
    if (!wb)
        return fail_memory(err);
    int rc = start(wb, err);
    if (rc < 0) {
        destroy(wb);
        return rc;
    }
    struct error unfinished;
    if (writeback_flush(wb, &unfinished) == -ETIMEDOUT) /* the senders log all else */
        log_say(&wb->context->log, LEVEL_ERROR, "%s", unfinished.text);
    *out = wb;
    return 0;
}

void writeback_warn_of_leftovers(struct view *view)
{
    struct context *context = view_context(view);
    if (context->settings.memory || !is_local_folder(view))
        return;
    const char *location = view_tree(view)->location;
    size_t count = spool_count_abandoned(context->settings.cache_dir, *location ? location : "/");
    if (count > 0)
        log_say(&context->log, LEVEL_WARNING,
                "%zu changed file(s) have not been written back to %s: mount it with --rw to "
                "finish them",
                count, location);
}

/* A file that is still being written may be half a file, so the version that it replaces stays. */
static int seal_leftover(struct writeback *wb, struct inode *inode, bool ending, struct error *err)
{
    AUTO_CLAIM struct claim claim = {0};
    int rc = claim_take(wb, inode, &claim, err);
    if (rc < 0)
        return rc;
    if (inode->authors > 0 && ending)
        inode->stamp = (struct stamp){0};
    return inode->authors == 0 || ending ? inode_seal(wb, inode, err) : 0;
}

/* Changes that no close() has made an edition of: it failed, or the mount is ending. */
static int seal_leftovers(struct writeback *wb, bool ending, struct error *err)
{
    AUTO_FREE struct inode **inodes = calloc(wb->dirty_count + 1, sizeof(struct inode *));
    if (!inodes)
        return fail_memory(err);
    size_t count = 0;
    LIST_EACH (at, &wb->dirty) {
        struct inode *inode = CONTAINER_OF(at, struct inode, dirty);
        if (inode->changed && (inode->authors == 0 || ending))
            inodes[count++] = inode_ref(inode);
    }
    int rc = 0;
    for (size_t i = 0; i < count; i++) {
        int outcome = seal_leftover(wb, inodes[i], ending, rc < 0 ? NULL : err);
        rc = rc < 0 ? rc : outcome;
        inode_unref(wb, inodes[i], 1);
    }
    return rc;
}

static int flush(struct writeback *wb, struct error *err)
{
    int sealed = seal_leftovers(wb, false, err);
    int rc = jobs_settle(wb, wb->root, true, sealed < 0 ? NULL : err);
    return sealed < 0 ? sealed : rc;
}

int writeback_flush(struct writeback *wb, struct error *err)
{
    LOCKED(wb);
    return flush(wb, err);
}

int writeback_close(struct writeback *wb, struct error *err)
{
    state_lock(wb);
    int rc = flush(wb, err);
    if (wb->dirty_count > 0) {
        int sealed = seal_leftovers(wb, true, rc < 0 ? NULL : err);
        if (rc == 0)
            rc = jobs_settle(wb, wb->root, true, err);
        if (rc == 0 && wb->dirty_count > 0)
            rc = sealed;
    }
    uint64_t left = wb->dirty_count;
    bool stopped = senders_stop(wb, STOP_PATIENCE);
    state_unlock(wb);
    if (rc < 0) {
        /* They may wait for long, so they must outlast a power cut too. */
        syncfs(wb->spool.folder);
        error_prefix(err, "%" PRIu64 " file(s) are kept for the next --rw mount", left);
    }
    if (!stopped)
        return rc < 0 ? -EBUSY : fail_as(err, ERROR_OTHER, -EBUSY, "the origin does not answer");
    destroy(wb);
    return rc == -EBUSY ? -EIO : rc;
}

uint64_t writeback_dirty_files(struct writeback *wb)
{
    LOCKED(wb);
    return wb->dirty_count;
}

uint64_t writeback_dirty_bytes(struct writeback *wb)
{
    LOCKED(wb);
    uint64_t total = 0;
    LIST_EACH (at, &wb->dirty) {
        total += (uint64_t)CONTAINER_OF(at, struct inode, dirty)->stat.st_size;
    }
    return total;
}

void writeback_distrust(struct writeback *wb)
{
    LOCKED(wb);
    wb->distrusts++;
    censuses_expire(wb);
}

int writeback_statfs(struct writeback *wb, struct statvfs *out, struct error *err)
{
    AUTO_PLACE struct place root = NO_PLACE;
    int rc = place_open(&wb->target, "", false, &root, err);
    if (rc == 0 && fstatvfs(root.folder, out) < 0)
        rc = fail(err, -errno, "cannot examine %s", wb->target.location);
    return rc;
}

static int sync_in_origin(struct writeback *wb, const char *path, struct error *err)
{
    AUTO_PLACE struct place place = NO_PLACE;
    int rc = place_open(&wb->target, path, false, &place, err);
    return rc < 0 ? rc : place_sync(&place, err);
}

int writeback_sync_folder(struct writeback *wb, uint64_t id, struct error *err)
{
    AUTO_FREE char *path = NULL;
    state_lock(wb);
    struct inode *folder = inode_by_id(wb, id);
    int rc = jobs_settle(wb, folder, false, err);
    if (rc == 0)
        rc = inode_path(folder, ".", &path, err);
    state_unlock(wb);
    return rc < 0 ? rc : sync_in_origin(wb, path, err);
}
