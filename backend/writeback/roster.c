/* A listing is the origin's, with the files that only we have laid over it. */
#include "base/text.h"
#include "writeback/census.h"
#include "writeback/lookup.h"

#define DOTS 2

struct gathering {
    struct roster *roster;
    struct view *view;
    bool failed;
};

static void add(struct gathering *gathering, const char *name, uint64_t ino, mode_t mode,
                bool local)
{
    struct roster *roster = gathering->roster;
    if (roster->count == roster->capacity) {
        size_t capacity = 2 * roster->capacity + 16;
        void *entries = reallocarray(roster->entries, capacity, sizeof *roster->entries);
        if (entries) {
            roster->entries = entries;
            roster->capacity = capacity;
        }
    }
    char *copy = roster->count < roster->capacity ? strdup(name) : NULL;
    if (copy)
        roster->entries[roster->count++] = (struct roster_entry){copy, ino, mode & S_IFMT, local};
    else
        gathering->failed = true;
}

static bool add_from_view(void *arg, const char *name, const struct node *node, uint64_t cookie)
{
    (void)cookie;
    struct gathering *gathering = arg;
    if (!is_temporary_name(name))
        add(gathering, name, node->in_archive ? node->stat.st_ino : 0, node->stat.st_mode, false);
    if (node->id)
        view_release(gathering->view, node->id, 1);
    return true;
}

static int gather_origin(struct gathering *gathering, const char *path, struct error *err)
{
    struct node folder;
    int rc = view_resolve(gathering->view, path, &folder, err);
    if (rc < 0)
        return rc;
    rc = folder.in_archive || !S_ISDIR(folder.stat.st_mode)
             ? fail(err, -ENOENT, "cannot list %s", path)
             : view_list(gathering->view, folder.id, 0, add_from_view, gathering, err);
    view_release(gathering->view, folder.id, 1);
    return rc;
}

static void gather_local(struct gathering *gathering, const struct inode *folder)
{
    add(gathering, ".", folder->id, S_IFDIR, true);
    add(gathering, "..", folder->parent ? folder->parent->id : folder->id, S_IFDIR, true);
    LIST_EACH (at, &folder->children) {
        const struct inode *child = CONTAINER_OF(at, struct inode, sibling);
        if (inode_is_local(child) || (child->ghost && inode_holds_local(child)))
            add(gathering, child->name, child->id, child->stat.st_mode, true);
    }
}

static int compare_entries(const void *left, const void *right)
{
    const struct roster_entry *a = left, *b = right;
    int order = natural_compare(a->name, b->name);
    return order ? order : b->local - a->local;
}

static void sort_and_merge(struct roster *roster)
{
    struct roster_entry *entries = roster->entries;
    qsort(entries + DOTS, roster->count - DOTS, sizeof *entries, compare_entries);
    size_t kept = DOTS;
    for (size_t i = DOTS; i < roster->count; i++) {
        if (strcmp(entries[i].name, entries[kept - 1].name) == 0)
            free(entries[i].name);
        else
            entries[kept++] = entries[i];
    }
    roster->count = kept;
}

static void number_entries(struct writeback *wb, const struct inode *folder, struct roster *roster)
{
    for (struct roster_entry *at = roster->entries; at < roster->entries + roster->count; at++) {
        const struct inode *known = at->ino ? NULL : inode_by_name(wb, folder, at->name);
        census_add(wb, folder, at->name);
        if (!at->ino)
            at->ino = known ? known->id : inode_next_id(wb, folder, at->name);
    }
}

static int gather(struct writeback *wb, struct inode *folder, struct roster *out, struct error *err)
{
    AUTO_FREE char *path = NULL;
    int rc = inode_path(folder, NULL, &path, err);
    if (rc < 0)
        return rc;
    /* Ours first: a file that lands meanwhile is then seen twice, and not never. */
    struct gathering gathering = {.roster = out, .view = wb->view};
    gather_local(&gathering, folder);
    bool mixed = out->count > DOTS;

    state_unlock(wb);
    rc = gather_origin(&gathering, path, err);
    if (mixed && (rc == -ENOENT || rc == -ENOTDIR))
        rc = 0;
    if (rc == 0 && gathering.failed)
        rc = fail_memory(err);
    if (rc == 0 && mixed)
        sort_and_merge(out);
    state_lock(wb);

    if (rc == 0)
        number_entries(wb, folder, out);
    return rc;
}

int writeback_list(struct writeback *wb, uint64_t id, struct roster *out, struct error *err)
{
    roster_free(out);
    LOCKED(wb);
    struct inode *folder;
    int rc = lookup_enter(wb, id, &folder, err);
    if (rc < 0)
        return rc;
    rc = gather(wb, folder, out, err);
    folder_leave(wb, folder);
    if (rc < 0)
        roster_free(out);
    return rc;
}

void roster_free(struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        free(roster->entries[i].name);
    free(roster->entries);
    *roster = (struct roster){0};
}
