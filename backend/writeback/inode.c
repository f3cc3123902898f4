#include "writeback/inode.h"

#include "writeback/blob.h"

#include <limits.h>

#define OWN_BIT (UINT64_C(1) << 63)
#define FIRST_BUCKETS 256

/* How long the kernel may trust what only changes through it. */
#define LOCAL_TTL SECOND

uint64_t name_hash(const struct inode *parent, const char *name)
{
    return XXH3_64bits_withSeed(name, strlen(name), parent->id);
}

static struct inode **id_bucket(const struct writeback *wb, uint64_t id)
{
    return &wb->by_id[id & (wb->buckets - 1)];
}

static struct inode **name_bucket(const struct writeback *wb, const struct inode *parent,
                                  const char *name)
{
    return &wb->by_name[name_hash(parent, name) & (wb->buckets - 1)];
}

static void index_id(struct writeback *wb, struct inode *inode)
{
    struct inode **bucket = id_bucket(wb, inode->id);
    inode->next_by_id = *bucket;
    *bucket = inode;
}

static void index_name(struct writeback *wb, struct inode *inode)
{
    struct inode **bucket = name_bucket(wb, inode->parent, inode->name);
    inode->next_by_name = *bucket;
    *bucket = inode;
}

/* Without memory the chains just get longer. */
static void grow_tables(struct writeback *wb)
{
    size_t old_count = wb->buckets, count = old_count ? 2 * old_count : FIRST_BUCKETS;
    struct inode **old = wb->by_id, **tables = calloc(2 * count, sizeof(struct inode *));
    if (!tables)
        return;
    wb->by_id = tables;
    wb->by_name = tables + count;
    wb->buckets = count;
    for (size_t i = 0; i < old_count; i++) {
        for (struct inode *inode = old[i], *next; inode; inode = next) {
            next = inode->next_by_id;
            index_id(wb, inode);
            if (inode->parent)
                index_name(wb, inode);
        }
    }
    free(old);
}

struct inode *inode_by_id(const struct writeback *wb, uint64_t id)
{
    struct inode *inode = *id_bucket(wb, id);
    while (inode && inode->id != id)
        inode = inode->next_by_id;
    return inode;
}

struct inode *inode_by_name(const struct writeback *wb, const struct inode *parent,
                            const char *name)
{
    struct inode *inode = *name_bucket(wb, parent, name);
    while (inode && (inode->parent != parent || strcmp(inode->name, name) != 0))
        inode = inode->next_by_name;
    return inode;
}

uint64_t inode_next_id(const struct writeback *wb, const struct inode *parent, const char *name)
{
    uint64_t id = name_hash(parent, name) | OWN_BIT;
    while (inode_by_id(wb, id))
        id = XXH3_64bits(&id, sizeof id) | OWN_BIT;
    return id;
}

static struct inode *allocate(struct writeback *wb, uint64_t id, mode_t mode)
{
    struct inode *inode = malloc(sizeof *inode);
    if (!inode)
        return NULL;
    const struct settings *settings = &wb->context->settings;
    *inode = (struct inode){
        .id = id,
        .refs = 1,
        .stat = {.st_mode = mode, .st_uid = settings->uid, .st_gid = settings->gid},
        .distrusts = wb->distrusts,
        .kept = -1,
        .round = 1,
    };
    list_init(&inode->children);
    list_init(&inode->sibling);
    list_init(&inode->dirty);
    inode_touch(inode, true);
    if (++wb->inode_count > wb->buckets)
        grow_tables(wb);
    index_id(wb, inode);
    return inode;
}

int inodes_init(struct writeback *wb, struct error *err)
{
    grow_tables(wb);
    wb->root = wb->buckets ? allocate(wb, VIEW_ROOT, S_IFDIR | 0755) : NULL;
    return wb->root ? 0 : fail_memory(err);
}

void inodes_free(struct writeback *wb)
{
    for (size_t i = 0; i < wb->buckets; i++) {
        for (struct inode *inode = wb->by_id[i]; inode; inode = inode->next_by_id) {
            blob_unref(wb, &inode->blob);
            list_append(&wb->dead_inodes, &inode->sibling);
        }
    }
    free(TAKE(wb->by_id));
}

static void attach(struct writeback *wb, struct inode *inode, struct inode *parent, char *name)
{
    free(inode->name);
    inode->name = name;
    inode->parent = inode_ref(parent);
    list_append(&parent->children, &inode->sibling);
    index_name(wb, inode);
}

/* Returns the parent, whose reference passes to the caller. */
static struct inode *unhook(struct writeback *wb, struct inode *inode)
{
    if (!inode->parent)
        return NULL;
    struct inode **at = name_bucket(wb, inode->parent, inode->name);
    while (*at != inode)
        at = &(*at)->next_by_name;
    *at = inode->next_by_name;
    list_remove(&inode->sibling);
    return TAKE(inode->parent);
}

struct inode *inode_create(struct writeback *wb, struct inode *parent, const char *name,
                           mode_t mode)
{
    AUTO_FREE char *copy = strdup(name);
    struct inode *inode = copy ? allocate(wb, inode_next_id(wb, parent, name), mode) : NULL;
    if (inode)
        attach(wb, inode, parent, TAKE(copy));
    return inode;
}

struct inode *inode_ref(struct inode *inode)
{
    inode->refs++;
    return inode;
}

void inode_unref(struct writeback *wb, struct inode *inode, uint64_t count)
{
    for (; inode && (inode->refs -= count) == 0; count = 1) {
        struct inode **at = id_bucket(wb, inode->id);
        while (*at != inode)
            at = &(*at)->next_by_id;
        *at = inode->next_by_id;
        wb->inode_count--;
        wb->kept_descriptors -= inode->kept >= 0;
        blob_unref(wb, &inode->blob);
        struct inode *parent = unhook(wb, inode);
        list_append(&wb->dead_inodes, &inode->sibling);
        inode = parent;
    }
}

void inode_dispose(struct writeback *wb, struct inode *inode)
{
    if (inode->backing)
        view_release(wb->view, inode->backing, 1);
    close_at(&inode->kept);
    free(inode->name);
    free(inode->former_name);
    free(inode);
}

void inode_detach(struct writeback *wb, struct inode *inode)
{
    /* Its visitors will not pass these on their way out. */
    for (struct inode *above = inode->parent; above; above = above->parent)
        above->visitors -= inode->visitors;
    inode_unref(wb, unhook(wb, inode), 1);
}

void inode_move(struct writeback *wb, struct inode *inode, struct inode *parent, char *name)
{
    struct inode *former = unhook(wb, inode);
    attach(wb, inode, parent, name);
    inode_unref(wb, former, 1);
}

static char *prepend(char *at, const char *end, const char *name)
{
    if (at != end)
        *--at = '/';
    size_t length = strlen(name);
    return memcpy(at - length, name, length); /* NOLINT(bugprone-not-null-terminated-result) */
}

int inode_path(const struct inode *inode, const char *name, char **out, struct error *err)
{
    size_t size = name ? strlen(name) + 1 : 0;
    const struct inode *top = inode;
    for (; top->parent; top = top->parent)
        size += strlen(top->name) + 1;
    if (top->unlinked)
        return fail_as(err, ERROR_OTHER, -ENOENT, "%s has been removed", top->name);
    if (top->id != VIEW_ROOT)
        return fail_as(err, ERROR_OTHER, -ESTALE, "%s has changed in the origin", top->name);
    if (size > PATH_MAX)
        return fail(err, -ENAMETOOLONG, "cannot reach %s", name ? name : inode->name);

    size += size == 0;
    *out = malloc(size);
    if (!*out)
        return fail_memory(err);
    char *end = *out + size - 1, *at = name ? prepend(end, end, name) : end;
    *end = '\0';
    for (; inode->parent; inode = inode->parent)
        at = prepend(at, end, inode->name);
    return 0;
}

bool inode_is_below(const struct inode *inode, const struct inode *folder)
{
    while (inode && inode->parent != folder)
        inode = inode->parent;
    return inode;
}

bool inode_is_local(const struct inode *inode)
{
    return inode->changed || inode->job || (inode->blob && inode->writers > 0);
}

/* The next inode below `top`, folders before what they hold. */
static const struct inode *walk(const struct inode *top, const struct inode *at)
{
    if (!list_empty(&at->children))
        return CONTAINER_OF(at->children.next, struct inode, sibling);
    for (; at != top; at = at->parent)
        if (at->sibling.next != &at->parent->children)
            return CONTAINER_OF(at->sibling.next, struct inode, sibling);
    return NULL;
}

bool inode_holds_local(const struct inode *folder)
{
    const struct inode *at = walk(folder, folder);
    while (at && !inode_is_local(at))
        at = walk(folder, at);
    return at;
}

void inode_review(struct writeback *wb, struct inode *inode)
{
    bool dirty = inode->job || (inode->changed && inode->parent);
    /* One without a name keeps its copy, for an open() that is already on its way. */
    if (!dirty && inode->parent && inode->handles == 0 && !inode->claimed)
        blob_unref(wb, &inode->blob);
    if (dirty && list_empty(&inode->dirty)) {
        list_append(&wb->dirty, &inode_ref(inode)->dirty);
        wb->dirty_count++;
    } else if (!dirty && !list_empty(&inode->dirty)) {
        list_remove(&inode->dirty);
        wb->dirty_count--;
        inode_unref(wb, inode, 1);
    }
}

void inode_touch(struct inode *inode, bool modified)
{
    inode->stat.st_ctim = clock_timespec(clock_wall());
    if (modified)
        inode->stat.st_mtim = inode->stat.st_ctim;
}

void inode_describe(const struct inode *inode, struct node *out)
{
    int64_t ttl = inode_is_local(inode) ? LOCAL_TTL : inode->fresh_until - clock_now();
    ttl = ttl > 0 ? ttl : 0;
    *out = (struct node){.id = inode->id, .stat = inode->stat, .name_ttl = ttl, .stat_ttl = ttl};
    if (!S_ISDIR(inode->stat.st_mode))
        out->stat_ttl = TIME_FOREVER;
    out->stat.st_ino = inode->id;
    out->stat.st_nlink = !inode->unlinked;
    out->stat.st_atim = inode->stat.st_mtim;
    out->stat.st_blocks = (blkcnt_t)divide_up((uint64_t)inode->stat.st_size, 512);
    out->stat.st_blksize = 128 * KIB;
}

static bool is_moving(const struct inode *folder)
{
    while (folder && !folder->moving)
        folder = folder->parent;
    return folder;
}

static void enter(struct inode *folder)
{
    if (folder)
        inode_ref(folder);
    for (; folder; folder = folder->parent)
        folder->visitors++;
}

int folders_enter(struct writeback *wb, struct inode *first, struct inode *second,
                  struct error *err)
{
    while (is_moving(first) || is_moving(second))
        if (state_wait(wb, err) < 0)
            return -EINTR;
    enter(first);
    enter(second);
    return 0;
}

void folder_leave(struct writeback *wb, struct inode *folder)
{
    for (struct inode *at = folder; at; at = at->parent)
        if (--at->visitors == 0 && at->moving)
            state_wake(wb);
    inode_unref(wb, folder, 1);
}

int claim_take_inside(struct writeback *wb, struct inode *inode, struct claim *out,
                      struct error *err)
{
    while (inode->claimed)
        if (state_wait(wb, err) < 0)
            return -EINTR;
    inode->claimed = true;
    *out = (struct claim){.wb = wb, .inode = inode_ref(inode)};
    return 0;
}

int claim_take(struct writeback *wb, struct inode *inode, struct claim *out, struct error *err)
{
    while (inode->claimed || is_moving(inode->parent))
        if (state_wait(wb, err) < 0)
            return -EINTR;
    enter(inode->parent);
    inode->claimed = true;
    *out = (struct claim){wb, inode_ref(inode), inode->parent};
    return 0;
}

void claim_drop(struct claim *claim)
{
    if (!claim->inode)
        return;
    claim->inode->claimed = false;
    inode_review(claim->wb, claim->inode);
    inode_unref(claim->wb, TAKE(claim->inode), 1);
    folder_leave(claim->wb, claim->folder);
    state_wake(claim->wb);
}
