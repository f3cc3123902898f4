#include "writeback/handle.h"

#include "writeback/blob.h"
#include "writeback/content.h"
#include "writeback/lookup.h"

#include <fcntl.h>

struct handle {
    struct writeback *wb;
    struct inode *inode;
    struct link link;
    bool writer, distrusted;
    _Atomic pid_t opener;
    uint64_t round; /* the inode's, while this is one of its authors */
};

static bool is_author(const struct handle *handle)
{
    return handle->round == handle->inode->round;
}

static void resign(struct handle *handle)
{
    handle->inode->authors -= is_author(handle);
    handle->round = 0;
}

/* With `closer`, the edition stays in doubt until that is closed. */
static int make_edition(struct writeback *wb, struct inode *inode, struct handle *closer,
                        struct error *err)
{
    if (!inode->changed || !inode->parent)
        return 0;
    struct parcel parcel = {
        .blob = inode->blob,
        .edition = {.size = (uint64_t)inode->stat.st_size,
                    .mtime = inode->stat.st_mtim,
                    .mode = inode->stat.st_mode & ALLPERMS,
                    .own_mode = inode->own_mode},
        .due = inode->due,
    };
    state_unlock(wb);
    int rc = blob_hash(wb, parcel.blob, parcel.edition.size, &parcel.edition.hash, err);
    state_lock(wb);
    if (rc == 0)
        rc = job_ensure(wb, inode, err);
    if (rc < 0)
        return rc;

    struct job *job = inode->job;
    job_confirm(job);
    if (closer)
        parcel_set(wb, &job->closing, &parcel);
    else
        job_owe(job, &parcel);
    job->closer = closer;
    inode->changed = false;
    inode->authors = 0;
    inode->round++;
    return job_record(job, err);
}

int inode_seal(struct writeback *wb, struct inode *inode, struct error *err)
{
    return make_edition(wb, inode, NULL, err);
}

/* A write shows whether the latest close() was the last one of its handle. */
static int resolve_doubt(struct handle *handle, struct error *err)
{
    struct inode *inode = handle->inode;
    struct job *job = inode->job;
    if (!job || job->closer != handle) {
        job_confirm(job);
        return 0;
    }
    inode->changed = true;
    inode->due = job->closing.due;
    job_retract(job);
    return job_record(job, err);
}

/* Writes, or without a buffer sets the size to `offset`. */
static int change_claimed(struct handle *handle, const void *buffer, size_t length, uint64_t offset,
                          struct error *err)
{
    struct writeback *wb = handle->wb;
    struct inode *inode = handle->inode;
    if (!inode->unlinked && !inode_is_below(inode, wb->root))
        return fail_as(err, ERROR_OTHER, -ESTALE, "%s has changed in the origin", inode->name);
    int rc = resolve_doubt(handle, err);
    if (rc == 0)
        rc = buffer ? content_write(wb, inode, buffer, length, offset, err)
                    : content_resize(wb, inode, offset, err);
    if (rc == 0) {
        if (!inode->changed)
            inode->due = clock_now() + wb->context->settings.write_delay;
        inode->changed = true;
        inode_touch(inode, true);
    }
    if (inode->changed && !is_author(handle)) {
        handle->round = inode->round;
        inode->authors++;
    }
    return rc;
}

static void handle_free(struct handle *handle)
{
    struct inode *inode = handle->inode;
    inode->handles--;
    inode->writers -= handle->writer;
    inode_review(handle->wb, inode);
    inode_unref(handle->wb, inode, 1);
    list_remove(&handle->link);
    free(handle);
}

static bool is_for_writing(int flags)
{
    return (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC);
}

int handle_open_claimed(struct writeback *wb, struct inode *inode, int flags, struct handle **out,
                        struct error *err)
{
    struct handle *handle = malloc(sizeof *handle);
    if (!handle)
        return fail_memory(err);
    *handle = (struct handle){
        .wb = wb,
        .inode = inode_ref(inode),
        .writer = is_for_writing(flags),
        .distrusted = inode->distrusts != wb->distrusts,
    };
    list_append(&wb->handles, &handle->link);
    inode->distrusts = wb->distrusts;
    inode->handles++;
    inode->writers += handle->writer;
    int rc = flags & O_TRUNC ? change_claimed(handle, NULL, 0, 0, err) : 0;
    if (rc < 0) {
        resign(handle);
        handle_free(handle);
        return rc;
    }
    *out = handle;
    return 0;
}

/* An origin that cannot be asked does not keep a file from being opened. */
static int check_current(struct writeback *wb, struct inode *inode, struct error *err)
{
    AUTO_FREE char *path = NULL;
    int rc = inode_path(inode, NULL, &path, err);
    if (rc < 0)
        return rc;
    struct stamp stamp = inode->stamp;
    state_unlock(wb);
    struct place place;
    struct stat found;
    rc = place_open(&wb->target, path, false, &place, NULL);
    if (rc == 0)
        rc = place_stat(&place, &found, NULL);
    place_close(&place);
    state_lock(wb);
    if (rc == 0 ? stamp_matches(&stamp, &found) : rc != -ENOENT)
        return 0;
    lookup_outdated(wb, inode, path);
    return fail_as(err, ERROR_OTHER, -ESTALE, "%s has changed in the origin", path);
}

/* Building on an old version would end in a conflict, so a writer that keeps the content asks. */
static bool is_worth_checking(struct writeback *wb, const struct inode *inode, int flags)
{
    return !view_tree(wb->view)->remote || inode->distrusts != wb->distrusts ||
           ((flags & O_ACCMODE) != O_RDONLY && !(flags & O_TRUNC));
}

int handle_open(struct writeback *wb, uint64_t id, int flags, struct handle **out,
                struct error *err)
{
    LOCKED(wb);
    struct inode *inode = inode_by_id(wb, id);
    AUTO_CLAIM struct claim claim = {0};
    int rc = claim_take(wb, inode, &claim, err);
    if (rc < 0)
        return rc;
    if (!inode->parent && !(inode->unlinked && (inode->blob || inode->kept >= 0)))
        return fail_as(err, ERROR_OTHER, -ESTALE, "%s has been replaced", inode->name);
    if (inode->parent && !inode_is_local(inode) && is_worth_checking(wb, inode, flags))
        rc = check_current(wb, inode, err);
    if (rc == 0 && is_for_writing(flags) && !inode_is_local(inode)) {
        rc = lookup_writable(wb, inode->parent, err);
        if (rc == 0)
            rc = lookup_writable(wb, inode, err);
    }
    return rc < 0 ? rc : handle_open_claimed(wb, inode, flags, out, err);
}

void handle_set_opener(struct handle *handle, pid_t opener)
{
    handle->opener = opener;
}

pid_t handle_opener(const struct handle *handle)
{
    return handle->opener;
}

bool handle_is_distrusted(const struct handle *handle)
{
    return handle->distrusted;
}

int handle_read(struct handle *handle, void *buffer, size_t *length, uint64_t offset,
                struct error *err)
{
    LOCKED(handle->wb);
    return content_read(handle->wb, handle->inode, buffer, length, offset, err);
}

static int change(struct handle *handle, const void *buffer, size_t length, uint64_t offset,
                  struct error *err)
{
    LOCKED(handle->wb);
    AUTO_CLAIM struct claim claim = {0};
    int rc = claim_take(handle->wb, handle->inode, &claim, err);
    return rc < 0 ? rc : change_claimed(handle, buffer, length, offset, err);
}

int handle_write(struct handle *handle, const void *buffer, size_t length, uint64_t offset,
                 struct error *err)
{
    return change(handle, buffer, length, offset, err);
}

int handle_truncate(struct handle *handle, uint64_t size, struct error *err)
{
    return change(handle, NULL, 0, size, err);
}

int handle_sync(struct handle *handle, struct error *err)
{
    struct writeback *wb = handle->wb;
    struct inode *inode = handle->inode;
    LOCKED(wb);
    struct claim claim = {0};
    int rc = claim_take(wb, inode, &claim, err);
    if (rc < 0)
        return rc;
    rc = inode_seal(wb, inode, err);
    claim_drop(&claim);
    /* A note that could not be written does not matter once the origin has the data. */
    return rc < 0 && inode->changed ? rc : job_settle(inode->job, err);
}

bool handle_has_written(struct handle *handle)
{
    LOCKED(handle->wb);
    return is_author(handle);
}

/* The changes become an edition when the last of their authors goes. */
static int leave(struct handle *handle, struct handle *closer, struct error *err)
{
    struct inode *inode = handle->inode;
    if (!handle->writer || !inode->changed)
        return 0;
    struct cancel question = cancel_watch((struct cancel){0});
    AUTO_CLAIM struct claim claim = {0};
    claim_take(handle->wb, inode, &claim, err);
    cancel_watch(question);
    resign(handle);
    return inode->authors == 0 ? make_edition(handle->wb, inode, closer, err) : 0;
}

int handle_closing(struct handle *handle, struct error *err)
{
    LOCKED(handle->wb);
    return is_author(handle) ? leave(handle, handle, err) : 0;
}

int handle_close(struct handle *handle, struct error *err)
{
    LOCKED(handle->wb);
    struct inode *inode = handle->inode;
    if (inode->job && inode->job->closer == handle)
        job_confirm(inode->job);
    int rc = is_author(handle) || inode->authors == 0 ? leave(handle, NULL, err) : 0;
    resign(handle);
    handle_free(handle);
    return rc;
}

void handles_free(struct writeback *wb)
{
    for (struct link *at = wb->handles.next, *next; at != &wb->handles; at = next) {
        next = at->next;
        free(CONTAINER_OF(at, struct handle, link));
    }
}
