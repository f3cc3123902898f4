/* A file that the origin has never seen is renamed in memory, and takes over the job of its new
 * name. Anything else is first written back, and then renamed in the origin. */
#include "writeback/content.h"
#include "writeback/lookup.h"
#include "writeback/names.h"

#include <stdio.h>

struct side {
    struct inode *folder;
    const char *name;
    char *path;
    struct inode *inode; /* referenced, or NULL */
    struct claim claim;
};

struct move {
    struct writeback *wb;
    struct side from, to;
    char *new_name;
};

/* No write-back of it may be under way. */
static bool is_unknown_to_origin(const struct inode *inode)
{
    const struct job *job = inode->job;
    return S_ISREG(inode->stat.st_mode) && !inode->stamp.exists &&
           (!job || !(job->littered || job->sent.exists || job->waiters > 0));
}

/* Puts the inode under its new name, and that one's inode out of the tree. */
static void switch_names(struct move *move)
{
    struct inode *replaced = move->to.inode;
    /* A lookup may have found something under a name that was free. */
    if (!replaced)
        replaced = inode_by_name(move->wb, move->to.folder, move->to.name);
    if (replaced) {
        replaced->unlinked = replaced == move->to.inode;
        inode_detach(move->wb, replaced);
    }
    inode_move(move->wb, move->from.inode, move->to.folder, TAKE(move->new_name));
    inode_touch(move->from.inode, false);
    inode_touch(move->from.folder, true);
    inode_touch(move->to.folder, true);
}

static int move_in_memory(struct move *move, struct error *err)
{
    struct writeback *wb = move->wb;
    struct inode *inode = move->from.inode, *replaced = move->to.inode;
    struct job *former = inode->job, *job = replaced ? replaced->job : NULL;
    if (former && !job && !(job = job_create(wb, move->to.path)))
        return fail_memory(err);
    job_confirm(former);
    job_confirm(job);

    switch_names(move);
    if (replaced) {
        inode->stamp = replaced->stamp;
        replaced->job = NULL;
    }
    inode->job = job;
    if (job)
        job->inode = inode;
    if (!former)
        return 0;

    /* The new note comes first, and names the same data, which cancels the old one. */
    if (former->owed.blob)
        job_owe(job, &former->owed);
    job_orphan(former);
    struct error unnoted;
    int rc = job_record(job, &unnoted);
    job_cancel(former);
    if (rc < 0) {
        state_unlock(wb);
        log_say(&wb->context->log, LEVEL_WARNING, "%s", unnoted.text);
        state_lock(wb);
    }
    return 0;
}

static int rename_in_origin(struct move *move, const struct doomed *doomed, struct error *err)
{
    struct writeback *wb = move->wb;
    struct inode *inode = move->from.inode;
    lookup_unback(wb, inode);
    struct stamp stamp = inode->stamp;
    bool folder = S_ISDIR(inode->stat.st_mode), ghost = move->to.folder->ghost;

    state_unlock(wb);
    struct place from, to = NO_PLACE;
    int rc = place_open(&wb->target, move->from.path, false, &from, err);
    if (rc == 0)
        rc = place_open(&wb->target, move->to.path, ghost, &to, err);
    if (rc == 0)
        rc = doomed_clear(doomed, &to, !folder, err);
    if (rc == 0 && renameat(from.folder, from.name, to.folder, to.name) < 0)
        rc = fail(err, -errno, "cannot rename %s to %s in the origin", from.path, to.path);
    if (rc == 0 && !folder)
        place_restamp(&to, &stamp);
    place_close(&from);
    place_close(&to);
    state_lock(wb);

    inode->stamp = stamp;
    inode->backed = false;
    inode->fresh_until = 0;
    lookup_changed(wb, move->from.folder, move->from.name, move->from.path);
    lookup_changed(wb, move->to.folder, move->to.name, move->to.path);
    return rc;
}

/* Notes name paths, so none may be left that the rename would make wrong. */
static int settle(struct writeback *wb, struct inode *inode, struct error *err)
{
    if (!S_ISDIR(inode->stat.st_mode))
        return job_settle(inode->job, err);
    inode->moving = true;
    while (inode->visitors > 0)
        if (state_wait(wb, err) < 0)
            return -EINTR;
    return jobs_settle(wb, inode, true, err);
}

static int move_in_origin(struct move *move, struct error *err)
{
    struct writeback *wb = move->wb;
    struct inode *inode = move->from.inode, *replaced = move->to.inode;
    struct doomed doomed;
    int rc = settle(wb, inode, err);
    if (rc == 0)
        rc = doomed_prepare(wb, replaced, &doomed, err);
    if (rc == 0)
        rc = rename_in_origin(move, &doomed, err);
    if (rc == 0) {
        free(inode->former_name);
        inode->former_name = strdup(inode->name);
        switch_names(move);
        doomed_bury(wb, replaced);
    } else {
        doomed_spare(replaced);
    }
    inode->moving = false;
    return rc;
}

static int find_and_claim(struct writeback *wb, struct side *side, struct error *err)
{
    for (;;) {
        int rc = lookup_child(wb, side->folder, side->name, &side->inode, err);
        if (rc == 0)
            rc = claim_take_inside(wb, side->inode, &side->claim, err);
        if (rc < 0 || side->inode->parent)
            return rc;
        claim_drop(&side->claim); /* whoever had it found it outdated */
        inode_unref(wb, TAKE(side->inode), 1);
    }
}

/* The kernel has checked this, but the origin may have changed since. */
static int check_types(const struct move *move, struct error *err)
{
    const struct inode *replaced = move->to.inode;
    if (!replaced || S_ISDIR(replaced->stat.st_mode) == S_ISDIR(move->from.inode->stat.st_mode))
        return 0;
    return fail(err, S_ISDIR(replaced->stat.st_mode) ? -EISDIR : -ENOTDIR, "cannot rename %s to %s",
                move->from.path, move->to.path);
}

static int move_run(struct move *move, struct error *err)
{
    struct writeback *wb = move->wb;
    int rc = inode_path(move->from.folder, move->from.name, &move->from.path, err);
    if (rc == 0)
        rc = name_admit(move->to.folder, move->to.name, &move->to.path, err);
    if (rc < 0 || strcmp(move->from.path, move->to.path) == 0)
        return rc;
    move->new_name = strdup(move->to.name);
    if (!move->new_name)
        return fail_memory(err);
    rc = lookup_writable(wb, move->to.folder, err);
    if (rc == 0)
        rc = find_and_claim(wb, &move->from, err);
    if (rc < 0)
        return rc;
    rc = find_and_claim(wb, &move->to, err);
    if (rc == 0 || rc == -ENOENT)
        rc = check_types(move, err);
    if (rc == 0)
        rc = content_keep(wb, move->to.inode, err);
    if (rc < 0)
        return rc;
    if (move->to.inode)
        lookup_unback(wb, move->to.inode);
    /* A try that fails leaves the file unknown to the origin, and must not fail the rename. */
    rc = job_await_try(move->from.inode, err);
    if (rc < 0)
        return rc;
    return is_unknown_to_origin(move->from.inode) ? move_in_memory(move, err)
                                                  : move_in_origin(move, err);
}

static void side_end(struct writeback *wb, struct side *side)
{
    claim_drop(&side->claim);
    inode_unref(wb, side->inode, 1);
    folder_leave(wb, side->folder);
    free(side->path);
}

int writeback_rename(struct writeback *wb, uint64_t parent, const char *name, uint64_t new_parent,
                     const char *new_name, struct error *err)
{
    if (!writeback_owns(parent) || !writeback_owns(new_parent))
        return fail_as(err, ERROR_OTHER, -EROFS, "archives cannot be changed");
    LOCKED(wb);
    struct move move = {
        .wb = wb,
        .from = {.folder = inode_by_id(wb, parent), .name = name},
        .to = {.folder = inode_by_id(wb, new_parent), .name = new_name},
    };
    int rc = folders_enter(wb, move.from.folder, move.to.folder, err);
    if (rc < 0)
        return rc;
    rc = move_run(&move, err);
    side_end(wb, &move.from);
    side_end(wb, &move.to);
    free(move.new_name);
    return rc;
}
