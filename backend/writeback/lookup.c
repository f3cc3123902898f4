#include "writeback/lookup.h"

#include "base/text.h"
#include "writeback/census.h"

static uint32_t *changes_of(struct writeback *wb, const struct inode *folder, const char *name)
{
    return &wb->changes[name_hash(folder, name) % CHANGE_SLOTS];
}

static void expire(struct writeback *wb, const char *path)
{
    state_unlock(wb);
    view_expire(wb->view, path);
    state_lock(wb);
}

/* What the view said of a path. It holds one reference to `node`, unless the id is 0. */
struct answer {
    struct writeback *wb;
    int rc;
    struct node node;
};

#define AUTO_ANSWER __attribute__((cleanup(answer_drop)))

/* Pauses, so what its scope decided must not rely on the lock having been held since. */
static void answer_drop(struct answer *answer)
{
    if (!answer->node.id)
        return;
    state_unlock(answer->wb);
    view_release(answer->wb->view, answer->node.id, 1);
    state_lock(answer->wb);
}

static struct answer ask(struct writeback *wb, const char *path, struct error *err)
{
    struct answer answer = {.wb = wb};
    state_unlock(wb);
    answer.rc = view_resolve(wb->view, path, &answer.node, err);
    state_lock(wb);
    if (answer.rc == -ENOTDIR)
        answer.rc = -ENOENT;
    if (answer.rc < 0)
        answer.node.id = 0;
    return answer;
}

static bool agrees(const struct inode *inode, const struct answer *answer)
{
    const struct stat *seen = &answer->node.stat;
    return answer->rc == 0 && !answer->node.in_archive &&
           (inode->stat.st_mode & S_IFMT) == (seen->st_mode & S_IFMT) &&
           (S_ISDIR(seen->st_mode) || stamp_matches(&inode->stamp, seen));
}

static int64_t expiry(int64_t ttl)
{
    int64_t now = clock_now();
    return ttl > INT64_MAX - now ? INT64_MAX : now + ttl;
}

/* The answer is left with the reference that the inode had before. */
static void adopt(struct inode *inode, struct answer *answer)
{
    const struct node *node = &answer->node;
    if (S_ISDIR(inode->stat.st_mode)) {
        struct timespec mtime = inode->stat.st_mtim;
        inode->stat = node->stat;
        if (inode->written_in && mtime.tv_sec >= node->stat.st_mtim.tv_sec &&
            inode_holds_local(inode))
            inode->stat.st_mtim = mtime;
        inode->ghost = false;
    }
    inode->stamp = stamp_of(&node->stat);
    inode->fresh_until = expiry(node->name_ttl);
    if (S_ISDIR(inode->stat.st_mode) && node->stat_ttl < node->name_ttl)
        inode->fresh_until = expiry(node->stat_ttl);
    uint64_t former = inode->backing;
    inode->backing = node->id;
    inode->backed = true;
    answer->node.id = former;
}

static bool needs_no_answer(const struct inode *inode)
{
    return inode_is_local(inode) || inode->claimed || inode->fresh_until > clock_now();
}

/* Whether it stays though the answer is about something else. */
static bool outlasts(struct inode *inode, const struct answer *answer)
{
    if (answer->rc < 0 && answer->rc != -ENOENT)
        return answer->rc != -EINTR;
    if (S_ISDIR(inode->stat.st_mode))
        return inode->ghost = inode_holds_local(inode);
    /* An archive that was written through the mount is a file for as long as it is open. */
    return answer->rc == 0 && answer->node.archive && inode->handles > 0;
}

struct search {
    struct inode *folder;
    const char *name, *path;
    bool doubted; /* the view has been made to ask again */
    struct inode *inode;
    struct node foreign; /* without an inode: an archive, or how long there is nothing */
};

#define SEARCH_AGAIN 1

static int take_answer(struct search *search, struct answer *answer, struct error *err)
{
    if (answer->rc < 0 || answer->node.in_archive) {
        search->foreign = answer->node;
        answer->node.id = 0;
        return answer->rc;
    }
    search->inode = inode_create(answer->wb, search->folder, search->name, 0);
    if (!search->inode)
        return fail_memory(err);
    search->inode->stat = answer->node.stat;
    adopt(search->inode, answer);
    return 0;
}

static int search_view(struct writeback *wb, struct search *search, struct error *err)
{
    uint32_t *changes = changes_of(wb, search->folder, search->name), before = *changes;
    AUTO_ANSWER struct answer answer = ask(wb, search->path, err);
    if (*changes != before)
        return SEARCH_AGAIN;
    struct inode *known = inode_by_name(wb, search->folder, search->name);
    if (!known)
        return take_answer(search, &answer, err);

    bool decided = needs_no_answer(known);
    if (!decided && agrees(known, &answer)) {
        adopt(known, &answer);
        decided = true;
    }
    if (decided || outlasts(known, &answer)) {
        search->inode = inode_ref(known);
        return 0;
    }
    if (answer.rc == -EINTR)
        return -EINTR;
    /* A new inode loses the old one's locks, so the view's memory is not proof enough. */
    if (!search->doubted) {
        search->doubted = true;
        expire(wb, search->path);
        return SEARCH_AGAIN;
    }
    inode_detach(wb, known);
    return take_answer(search, &answer, err);
}

static int search_run(struct writeback *wb, struct search *search, struct error *err)
{
    if (!name_is_valid(search->name))
        return fail(err, -ENAMETOOLONG, "cannot look up %s", search->name);
    AUTO_FREE char *path = NULL;
    int rc = inode_path(search->folder, search->name, &path, err);
    if (rc < 0)
        return rc;
    search->path = path;
    do {
        struct inode *known = inode_by_name(wb, search->folder, search->name);
        if (known && needs_no_answer(known)) {
            search->inode = inode_ref(known);
            return 0;
        }
        search->foreign.name_ttl = known ? 0 : census_rules_out(wb, search->folder, search->name);
        if (search->foreign.name_ttl > 0 || is_temporary_name(search->name))
            return fail(err, -ENOENT, "cannot find %s", path);
        rc = search_view(wb, search, err);
    } while (rc == SEARCH_AGAIN);
    search->path = NULL;
    if (rc == -ENOENT)
        census_consider(wb, search->folder, search->foreign.name_ttl);
    return rc;
}

int lookup_enter(struct writeback *wb, uint64_t id, struct inode **out, struct error *err)
{
    if (!writeback_owns(id))
        return fail_as(err, ERROR_OTHER, -EROFS, "archives cannot be changed");
    *out = inode_by_id(wb, id);
    return folders_enter(wb, *out, NULL, err);
}

int lookup_child(struct writeback *wb, struct inode *folder, const char *name, struct inode **out,
                 struct error *err)
{
    struct search search = {.folder = folder, .name = name};
    int rc = search_run(wb, &search, err);
    *out = search.inode;
    if (rc < 0 || search.inode)
        return rc;
    answer_drop(&(struct answer){.wb = wb, .node = search.foreign});
    return fail_as(err, ERROR_OTHER, -EROFS, "%s is an archive, which cannot be changed", name);
}

int writeback_lookup(struct writeback *wb, uint64_t parent, const char *name, struct node *out,
                     struct error *err)
{
    LOCKED(wb);
    struct search search = {.name = name};
    int rc = lookup_enter(wb, parent, &search.folder, err);
    if (rc < 0)
        return rc;
    rc = search_run(wb, &search, err);
    folder_leave(wb, search.folder);
    *out = search.foreign;
    if (search.inode)
        inode_describe(search.inode, out);
    return rc;
}

void writeback_release(struct writeback *wb, uint64_t id, uint64_t references)
{
    LOCKED(wb);
    if (id != VIEW_ROOT)
        inode_unref(wb, inode_by_id(wb, id), references);
}

/* One that the origin lacks, or cannot tell of, keeps its attributes. */
static void refresh_folder(struct writeback *wb, struct inode *folder)
{
    AUTO_FREE char *path = NULL;
    if (folders_enter(wb, folder, NULL, NULL) < 0)
        return;
    if (inode_path(folder, NULL, &path, NULL) == 0) {
        struct timespec ctime = folder->stat.st_ctim;
        AUTO_ANSWER struct answer answer = ask(wb, path, NULL);
        if (agrees(folder, &answer) && !folder->claimed && time_equal(ctime, folder->stat.st_ctim))
            adopt(folder, &answer);
    }
    folder_leave(wb, folder);
}

int writeback_stat(struct writeback *wb, uint64_t id, struct node *out, struct error *err)
{
    LOCKED(wb);
    struct inode *inode = inode_by_id(wb, id);
    if (!inode)
        return fail_as(err, ERROR_OTHER, -ESTALE, "there is no such inode");
    if (S_ISDIR(inode->stat.st_mode) && !needs_no_answer(inode))
        refresh_folder(wb, inode);
    inode_describe(inode, out);
    return 0;
}

int writeback_resolve(struct writeback *wb, uint64_t id, struct node *out, struct error *err)
{
    AUTO_FREE char *path = NULL;
    state_lock(wb);
    int rc = inode_path(inode_by_id(wb, id), NULL, &path, err);
    state_unlock(wb);
    return rc < 0 ? rc : view_resolve(wb->view, path, out, err);
}

int writeback_readlink(struct writeback *wb, uint64_t id, struct bytes *out, struct error *err)
{
    struct node node;
    int rc = writeback_resolve(wb, id, &node, err);
    if (rc < 0)
        return rc;
    rc = S_ISLNK(node.stat.st_mode)
             ? view_readlink(wb->view, node.id, out, err)
             : fail_as(err, ERROR_OTHER, -ESTALE, "a symlink has changed in the origin");
    view_release(wb->view, node.id, 1);
    return rc;
}

int lookup_writable(struct writeback *wb, struct inode *inode, struct error *err)
{
    AUTO_FREE char *path = NULL;
    if (!inode || inode->writable || inode_path(inode, NULL, &path, NULL) < 0)
        return 0;
    state_unlock(wb);
    struct place place;
    int rc = place_open(&wb->target, path, false, &place, NULL) < 0
                 ? 0
                 : place_check_writable(&place, err);
    place_close(&place);
    state_lock(wb);
    inode->writable = rc == 0;
    return rc;
}

int lookup_backing(struct writeback *wb, struct inode *inode, struct error *err)
{
    AUTO_FREE char *path = NULL;
    int rc = inode_path(inode, NULL, &path, err);
    if (rc < 0)
        return rc == -ENOENT ? -ESTALE : rc;
    AUTO_ANSWER struct answer answer = ask(wb, path, err);
    if (agrees(inode, &answer))
        adopt(inode, &answer);
    /* The answer may be to somebody's earlier question, about a file that we have replaced since.
     */
    return answer.rc == -ENOENT || answer.rc == -ESTALE ? 0 : answer.rc;
}

void lookup_unback(struct writeback *wb, struct inode *inode)
{
    struct answer former = {.wb = wb, .node.id = inode->backing};
    inode->backing = 0;
    inode->backed = false;
    bool copied = S_ISREG(inode->stat.st_mode) && view_tree(wb->view)->remote;
    AUTO_FREE char *path = NULL;
    if ((former.node.id || S_ISDIR(inode->stat.st_mode)) &&
        inode_path(inode, NULL, &path, NULL) == 0) {
        state_unlock(wb);
        if (copied)
            view_forget_bytes(wb->view, former.node.id);
        view_close_files(wb->view, path);
        state_lock(wb);
    }
    answer_drop(&former);
}

void lookup_changed(struct writeback *wb, struct inode *folder, const char *name, const char *path)
{
    /* Folders that had to be made on the way are news to the view too. */
    AUTO_FREE char *made = NULL;
    const struct inode *ghost = NULL;
    for (const struct inode *at = folder; at && at->parent; at = at->parent)
        if (at->ghost)
            ghost = at;
    if (ghost) {
        census_add(wb, ghost->parent, ghost->name);
        inode_path(ghost, NULL, &made, NULL);
    }
    expire(wb, made ? made : path);
    if (folder) {
        ++*changes_of(wb, folder, name);
        census_add(wb, folder, name);
    }
}

void lookup_landed(struct job *job)
{
    struct writeback *wb = job->wb;
    /* Another inode may take the job over at each pause, but not to another folder. */
    lookup_changed(wb, job->inode->parent, path_name(job->path), job->path);
    job->inode->backed = false;
    job->inode->fresh_until = 0;
    AUTO_ANSWER struct answer answer = ask(wb, job->path, NULL);
    if (agrees(job->inode, &answer))
        adopt(job->inode, &answer);
}

void lookup_outdated(struct writeback *wb, struct inode *inode, const char *path)
{
    lookup_changed(wb, inode->parent, inode->name, path);
    inode_detach(wb, inode);
}
