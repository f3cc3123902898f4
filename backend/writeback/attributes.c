/* A dirty file takes a new mode or time along with its data. All else gets it in the origin. */
#include "writeback/lookup.h"

#include <fcntl.h>

static void amend(struct edition *edition, const struct attributes *change, bool current)
{
    if (change->set_mode) {
        edition->mode = change->mode & ACCESSPERMS;
        edition->own_mode = true;
    }
    if (change->set_mtime && current)
        edition->mtime = change->mtime;
}

static int change_job(struct inode *inode, const struct attributes *change, struct error *err)
{
    struct job *job = inode->job;
    if (job->closing.blob)
        amend(&job->closing.edition, change, true);
    if (job->owed.blob) {
        struct parcel parcel = job->owed;
        amend(&parcel.edition, change, !inode->changed && !job->closing.blob);
        parcel.due = clock_now() + job->wb->context->settings.write_delay;
        job_owe(job, &parcel);
    }
    return job_record(job, err);
}

/* A file would be setuid to our own user, whoever asked. A folder keeps the bits that the mount
 * does not show. */
static mode_t mode_to_give(mode_t asked, mode_t before)
{
    return S_ISDIR(before) ? (asked & ALLPERMS) | (before & (S_ISGID | S_ISVTX))
                           : asked & ACCESSPERMS;
}

static int change_place(const struct place *place, const struct attributes *change,
                        struct stamp *stamp, struct error *err)
{
    struct stat before, after;
    int rc = place_stat(place, &before, err);
    if (rc < 0)
        return rc;
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, change->mtime};
    if (change->set_mode &&
        fchmodat(place->folder, place->name, mode_to_give(change->mode, before.st_mode),
                 AT_SYMLINK_NOFOLLOW) < 0)
        rc = fail(err, -errno, "cannot change the mode of %s in the origin", place->path);
    else if (change->set_mtime &&
             utimensat(place->folder, place->name, times, AT_SYMLINK_NOFOLLOW) < 0)
        rc = fail(err, -errno, "cannot change the time of %s in the origin", place->path);
    if (stamp_matches(stamp, &before) && place_stat(place, &after, NULL) == 0 &&
        after.st_size == before.st_size)
        *stamp = stamp_of(&after);
    return rc;
}

/* A later write-back would change a folder's time again, or be locked out by its mode. */
static int settle_folder(struct writeback *wb, struct inode *folder,
                         const struct attributes *change, struct error *err)
{
    if (change->set_mode && (change->mode & S_IRWXU) != S_IRWXU)
        return jobs_settle(wb, folder, true, err);
    return change->set_mtime && jobs_settle(wb, folder, false, err) == -EINTR ? -EINTR : 0;
}

static int change_origin(struct writeback *wb, struct inode *inode, const struct attributes *change,
                         struct error *err)
{
    AUTO_FREE char *path = NULL;
    int rc = inode_path(inode, NULL, &path, err);
    if (rc == 0)
        rc = S_ISDIR(inode->stat.st_mode) ? settle_folder(wb, inode, change, err)
                                          : job_settle(inode->job, err);
    if (rc < 0)
        return rc;
    struct stamp stamp = inode->stamp;
    state_unlock(wb);
    struct place place;
    rc = place_open(&wb->target, path, false, &place, err);
    if (rc == 0)
        rc = change_place(&place, change, &stamp, err);
    place_close(&place);
    state_lock(wb);
    inode->stamp = stamp;
    inode->backed = false;
    inode->fresh_until = 0;
    lookup_changed(wb, inode->parent, inode->name, path);
    return rc;
}

int writeback_change(struct writeback *wb, uint64_t id, const struct attributes *change,
                     struct error *err)
{
    LOCKED(wb);
    struct inode *inode = inode_by_id(wb, id);
    AUTO_CLAIM struct claim claim = {0};
    int rc = claim_take(wb, inode, &claim, err);
    if (rc < 0)
        return rc;
    if (job_is_pending(inode->job))
        rc = change_job(inode, change, err);
    else if (!inode->changed && !inode->unlinked)
        rc = change_origin(wb, inode, change, err);
    if (rc < 0)
        return rc;

    inode_touch(inode, false);
    if (change->set_mode) {
        inode->stat.st_mode = (inode->stat.st_mode & S_IFMT) | (change->mode & ACCESSPERMS);
        inode->own_mode = true;
        inode->writable = false;
    }
    if (change->set_mtime)
        inode->stat.st_mtim = change->mtime;
    return 0;
}
