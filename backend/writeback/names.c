#include "writeback/names.h"

#include "base/text.h"
#include "writeback/census.h"
#include "writeback/content.h"
#include "writeback/handle.h"
#include "writeback/lookup.h"

#include <fcntl.h>

int name_admit(const struct inode *folder, const char *name, char **path, struct error *err)
{
    if (!name_is_valid(name))
        return fail(err, -ENAMETOOLONG, "cannot make %s", name);
    if (is_temporary_name(name))
        return fail_as(err, ERROR_OTHER, -EINVAL, "the name %s is reserved for write-backs", name);
    return inode_path(folder, name, path, err);
}

static int create_in(struct writeback *wb, struct inode *folder, const char *name, mode_t mode,
                     struct node *out, struct handle **handle, struct error *err)
{
    AUTO_FREE char *path = NULL;
    int rc = name_admit(folder, name, &path, err);
    if (rc == 0)
        rc = lookup_writable(wb, folder, err);
    if (rc < 0)
        return rc;
    /* The caller has just found the name free. Should it not be, looking again will tell. */
    if (inode_by_name(wb, folder, name))
        return fail_as(err, ERROR_OTHER, -ESTALE, "%s has just appeared", path);
    struct inode *inode = inode_create(wb, folder, name, S_IFREG | (mode & ACCESSPERMS));
    if (!inode)
        return fail_memory(err);
    inode->own_mode = inode->writable = true;

    AUTO_CLAIM struct claim claim = {0};
    claim_take_inside(wb, inode, &claim, err);
    rc = handle_open_claimed(wb, inode, O_RDWR | O_TRUNC, handle, err);
    if (rc < 0) {
        inode_detach(wb, inode);
        inode_unref(wb, inode, 1);
        return rc;
    }
    folder->written_in = true;
    inode_touch(folder, true);
    inode_describe(inode, out);
    return 0;
}

int writeback_create(struct writeback *wb, uint64_t parent, const char *name, mode_t mode,
                     struct node *out, struct handle **handle, struct error *err)
{
    LOCKED(wb);
    struct inode *folder;
    int rc = lookup_enter(wb, parent, &folder, err);
    if (rc < 0)
        return rc;
    rc = create_in(wb, folder, name, mode, out, handle, err);
    folder_leave(wb, folder);
    return rc;
}

/* Our own umask has no say. A filesystem without modes refuses, which is no failure. */
static void set_folder_mode(const struct place *place, mode_t mode)
{
    struct stat made;
    if (place_stat(place, &made, NULL) == 0 && (mode & ~made.st_mode))
        fchmodat(place->folder, place->name, mode | (made.st_mode & S_ISGID), AT_SYMLINK_NOFOLLOW);
}

/* A symlink, or without `link` a folder. */
static int make_in_origin(const struct place *place, const char *link, mode_t mode,
                          struct error *err)
{
    if ((link ? symlinkat(link, place->folder, place->name)
              : mkdirat(place->folder, place->name, mode)) < 0)
        return fail(err, -errno, "cannot make %s in the origin", place->path);
    if (!link)
        set_folder_mode(place, mode);
    return 0;
}

static int make_in(struct writeback *wb, struct inode *folder, const char *name, const char *link,
                   mode_t mode, struct error *err)
{
    AUTO_FREE char *path = NULL;
    int rc = name_admit(folder, name, &path, err);
    if (rc < 0)
        return rc;
    bool ghost = folder->ghost;
    state_unlock(wb);
    struct place place;
    rc = place_open(&wb->target, path, ghost, &place, err);
    if (rc == 0)
        rc = make_in_origin(&place, link, mode, err);
    place_close(&place);
    state_lock(wb);
    lookup_changed(wb, folder, name, path);
    if (rc == 0)
        inode_touch(folder, true);
    if (rc == 0 && !link)
        censuses_expire(wb); /* it may get the id of an earlier folder */
    return rc;
}

static int make(struct writeback *wb, uint64_t parent, const char *name, const char *link,
                mode_t mode, struct node *out, struct error *err)
{
    struct inode *folder;
    state_lock(wb);
    int rc = lookup_enter(wb, parent, &folder, err);
    if (rc == 0) {
        rc = make_in(wb, folder, name, link, mode, err);
        folder_leave(wb, folder);
    }
    state_unlock(wb);
    if (rc < 0)
        return rc;
    /* It has been made, so the caller must hear that. */
    struct cancel question = cancel_watch((struct cancel){0});
    rc = writeback_lookup(wb, parent, name, out, err);
    cancel_watch(question);
    return rc;
}

int writeback_mkdir(struct writeback *wb, uint64_t parent, const char *name, mode_t mode,
                    struct node *out, struct error *err)
{
    return make(wb, parent, name, NULL, mode & ALLPERMS, out, err);
}

int writeback_symlink(struct writeback *wb, uint64_t parent, const char *name, const char *link,
                      struct node *out, struct error *err)
{
    return make(wb, parent, name, link, 0, out, err);
}

int doomed_prepare(struct writeback *wb, struct inode *inode, struct doomed *out, struct error *err)
{
    *out = (struct doomed){0};
    if (!inode)
        return 0;
    if (inode_holds_local(inode))
        return fail(err, -ENOTEMPTY, "cannot remove %s", inode->name);
    int rc = content_keep(wb, inode, err);
    if (rc == 0)
        rc = job_hold(inode, err);
    lookup_unback(wb, inode);
    out->base = inode->stamp;
    if (inode->job) {
        out->sent = inode->job->sent;
        out->littered = inode->job->littered;
        out->tag = inode->job->tag;
    }
    return rc;
}

int doomed_clear(const struct doomed *doomed, const struct place *place, bool protect,
                 struct error *err)
{
    int rc = doomed->littered ? place_remove_temporary(place, doomed->tag, err) : 0;
    if (rc < 0 || !protect)
        return rc;
    struct stat found;
    rc = place_stat(place, &found, err);
    if (rc < 0)
        return rc == -ENOENT ? 0 : rc;
    if (S_ISDIR(found.st_mode) || stamp_matches(&doomed->base, &found) ||
        stamp_matches(&doomed->sent, &found))
        return 0;
    return place_keep_both(place, err);
}

void doomed_bury(struct writeback *wb, struct inode *inode)
{
    if (!inode)
        return;
    inode->unlinked = true;
    inode_touch(inode, false);
    inode_detach(wb, inode);
    job_cancel(inode->job);
}

void doomed_spare(struct inode *inode)
{
    if (inode)
        job_resume(inode->job);
}

static int remove_from_origin(struct writeback *wb, struct inode *inode, const char *path,
                              const struct doomed *doomed, struct error *err)
{
    bool dirty = inode->job || inode->changed;
    int flags = S_ISDIR(inode->stat.st_mode) ? AT_REMOVEDIR : 0;
    state_unlock(wb);
    struct place place;
    int rc = place_open(&wb->target, path, false, &place, err);
    if (rc == -ENOTDIR) /* its folder has given way to a file */
        rc = -ENOENT;
    if (rc == 0)
        rc = doomed_clear(doomed, &place, dirty, err);
    if (rc == 0 && unlinkat(place.folder, place.name, flags) < 0)
        rc = fail(err, -errno, "cannot remove %s from the origin", path);
    place_close(&place);
    state_lock(wb);
    return rc == -ENOENT ? 0 : rc;
}

/* Some editors move a file aside, write it anew, and then remove the old one. The origin should
 * not be left with neither. If it is full, though, the removal is what makes room. */
static int settle_successor(struct writeback *wb, const struct inode *folder,
                            const struct inode *inode, struct error *err)
{
    const struct inode *successor =
        inode->former_name ? inode_by_name(wb, folder, inode->former_name) : NULL;
    if (!successor || successor->stamp.exists)
        return 0;
    return job_settle(successor->job, err) == -EINTR ? -EINTR : 0;
}

static int remove_claimed(struct writeback *wb, struct inode *folder, const char *name,
                          struct inode *inode, struct error *err)
{
    AUTO_FREE char *path = NULL;
    struct doomed doomed;
    int rc = inode_path(folder, name, &path, err);
    if (rc == 0)
        rc = settle_successor(wb, folder, inode, err);
    if (rc == 0)
        rc = doomed_prepare(wb, inode, &doomed, err);
    if (rc == 0 && (!S_ISREG(inode->stat.st_mode) || doomed.base.exists || doomed.sent.exists ||
                    doomed.littered)) {
        rc = remove_from_origin(wb, inode, path, &doomed, err);
        lookup_changed(wb, folder, name, path);
    }
    if (rc < 0) {
        doomed_spare(inode);
        return rc;
    }
    inode_touch(folder, true);
    doomed_bury(wb, inode);
    return 0;
}

int writeback_remove(struct writeback *wb, uint64_t parent, const char *name, struct error *err)
{
    LOCKED(wb);
    struct inode *folder, *inode = NULL;
    int rc = lookup_enter(wb, parent, &folder, err);
    if (rc < 0)
        return rc;
    struct claim claim = {0};
    rc = lookup_child(wb, folder, name, &inode, err);
    if (rc == 0)
        rc = claim_take_inside(wb, inode, &claim, err);
    if (rc == 0)
        rc = remove_claimed(wb, folder, name, inode, err);
    claim_drop(&claim);
    inode_unref(wb, inode, 1);
    folder_leave(wb, folder);
    return rc;
}
