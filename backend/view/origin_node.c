#include "view/content.h"

#include "archive/volume.h"
#include "base/text.h"

#define BLOCK_SIZE 4096

/* A folder's cookie is its listing's generation, above the position in that listing. */
#define FIRST_COOKIE 3

void node_fill(struct view *view, struct node *node, uint32_t mode, uint64_t size, uint64_t stored,
               struct timespec mtime)
{
    const struct settings *settings = &view->context->settings;
    uint32_t permissions = (mode & 0777) | (S_ISDIR(mode) ? 0500 : 0400);
    struct stat *stat = &node->stat;
    stat->st_mode = (mode & S_IFMT) | (S_ISLNK(mode) ? 0777 : permissions & ~settings->umask);
    stat->st_uid = settings->uid;
    stat->st_gid = settings->gid;
    stat->st_size = (off_t)min_u64(S_ISDIR(mode) ? BLOCK_SIZE : size, INT64_MAX);
    stat->st_blksize = BLOCK_SIZE;
    stat->st_blocks = S_ISREG(mode) ? (blkcnt_t)divide_up(stored, 512) : 0;
    stat->st_atim = stat->st_mtim = stat->st_ctim = mtime;
}

static int64_t until(int64_t time, int64_t now)
{
    return time > now ? time - now : 0;
}

/* Whoever may read the file may enter it. */
static uint32_t directory_mode(uint32_t file_mode)
{
    return S_IFDIR | (file_mode & 0644) | (file_mode & 0444) >> 2;
}

void slot_describe(struct view *view, struct slot *slot, struct node *out)
{
    int64_t now = clock_now();
    bool listable = slot->kind == SLOT_FOLDER || slot->kind == SLOT_HOLDER;
    view_lock(view);
    struct item item = slot->item;
    int64_t expires = slot->expires, listed_until = slot->listed_until;
    bool listing_expired = listed_until && listed_until <= now;
    if (listing_expired)
        slot->listed_until = listed_until = 0;
    view_unlock(view);

    *out = (struct node){
        .id = slot_id(slot, 0),
        .stat.st_ino = slot->ino,
        /* For a directory, 1 says that its subdirectories have not been counted. */
        .stat.st_nlink = slot->kind == SLOT_FILE && item.nlink ? item.nlink : 1,
        .name_ttl = slot->member ? TIME_FOREVER : until(expires, now),
        .stat_ttl = TIME_FOREVER,
        .in_archive = slot->kind == SLOT_ARCHIVE,
        .archive = slot->kind == SLOT_ARCHIVE,
    };
    bool made_up = slot->kind == SLOT_ARCHIVE || slot->kind == SLOT_HOLDER;
    node_fill(view, out, made_up ? directory_mode(item.mode) : item.mode, item.size, item.size,
              item.mtime);
    if (item.ctime.tv_sec)
        out->stat.st_ctim = item.ctime;
    /* What can be changed with chmod has to show as it is. */
    if (view->context->settings.rw && !made_up)
        out->stat.st_mode = item.mode;
    /* Nothing tells us when a cached listing is used, but its folder's stat is asked for first. */
    if (listable)
        out->stat_ttl = until(listed_until && listed_until < expires ? listed_until : expires, now);
    if (listing_expired)
        view_tell_content(view, out->id);
}

bool opens_as_directory(struct view *view, const struct slot *parent, const char *name)
{
    const struct settings *settings = &view->context->settings;
    if (parent->kind == SLOT_HOLDER)
        return view->root_is_archive;
    return parent->level < settings->depth && archive_name_matches(name, settings->extensions);
}

static enum slot_kind kind_of(struct view *view, const struct slot *parent, const char *name,
                              const struct item *item)
{
    if (S_ISDIR(item->mode))
        return SLOT_FOLDER;
    return S_ISREG(item->mode) && opens_as_directory(view, parent, name) ? SLOT_ARCHIVE : SLOT_FILE;
}

/* Takes what a new description adds to a slot that it agrees with. Called with the lock held. */
static void update(struct slot *slot, struct item *item, int64_t ttl)
{
    if (slot->kind == SLOT_FOLDER) {
        slot->item.mode = item->mode;
        slot->item.mtime = item->mtime;
        slot->item.ctime = item->ctime;
    } else if (!slot->item.version) {
        slot->item.version = TAKE(item->version);
    } else if (!item->version) {
        return; /* a listing's entry does not vouch for the version */
    }
    slot->expires = clock_now() + ttl;
}

/* The slot for what the origin has just said. `unfit` is not to be used again. */
static struct slot *settle(struct view *view, struct slot *parent, const char *path,
                           struct item *item, int64_t ttl, const struct slot *unfit)
{
    const char *name = path_name(path);
    enum slot_kind kind = kind_of(view, parent, name, item);
    AUTO_HELD struct held before = {.view = view};
    struct slot *slot;
    view_lock(view);
    before.slot = slots_find(&view->slots, parent, name, 0);
    if (before.slot && before.slot != unfit && before.slot->kind == kind &&
        items_agree(&before.slot->item, item)) {
        slot = TAKE(before.slot);
        update(slot, item, ttl);
    } else {
        if (before.slot)
            slot_retire(&view->slots, before.slot);
        slot = slots_add(&view->slots, parent, path, 0, kind, item);
        if (slot)
            slot->expires = clock_now() + ttl;
    }
    view_unlock(view);
    return slot;
}

int origin_child(struct view *view, struct slot *parent, const char *name, enum need need,
                 struct slot **out, int64_t *ttl, struct error *err)
{
    AUTO_HELD struct held known = {.view = view};
    view_lock(view);
    known.slot = slots_find(&view->slots, parent, name, 0);
    *ttl = known.slot ? until(known.slot->expires, clock_now()) : 0;
    if (known.slot && known.slot->item.version && need == NEED_SIZE)
        need = NEED_VERSION;
    view_unlock(view);
    if (*ttl) {
        *out = TAKE(known.slot);
        return 0;
    }
    AUTO_FREE char *path = path_join(parent->path, name);
    if (!path)
        return fail_memory(err);
    AUTO_ITEM struct item item = {0};
    unsigned expiries = view->expiries;
    int result = fresh_stat(view->fresh, path, need, &item, ttl, err);
    if (!result && parent->kind == SLOT_HOLDER && !S_ISREG(item.mode))
        result = fail_as(err, ERROR_SOURCE, -ENOENT, "it is no longer a file");
    if (result == -ENOENT && known.slot) {
        view_lock(view);
        slot_retire(&view->slots, known.slot);
        view_unlock(view);
    }
    if (result)
        return result;
    bool unfit = known.slot && !volumes_unchanged(view, known.slot, need);
    *out = settle(view, parent, path, &item, *ttl, unfit ? known.slot : NULL);
    if (!*out)
        return fail_memory(err);
    if (view->expiries != expiries)
        slot_expire(view, *out);
    return 0;
}

static int describe_child(struct view *view, struct slot *parent, const char *name, enum need need,
                          struct node *out, struct error *err)
{
    struct slot *slot = NULL;
    int result = origin_child(view, parent, name, need, &slot, &out->name_ttl, err);
    if (!result)
        slot_describe(view, slot, out);
    return result;
}

int origin_lookup(struct view *view, struct slot *parent, const char *name, struct node *out,
                  struct error *err)
{
    if (parent->kind != SLOT_HOLDER)
        return describe_child(view, parent, name, NEED_SIZE, out, err);
    out->name_ttl = TIME_FOREVER;
    if (strcmp(name, view->tree->name) != 0)
        return fail_as(err, ERROR_SOURCE, -ENOENT, "no such file or folder");
    return describe_child(view, parent, "", NEED_SIZE, out, err);
}

/* A folder that cannot be reached keeps its last description: looking inside it will fail. */
static int refresh_folder(struct view *view, struct slot *slot, struct error *err)
{
    AUTO_ITEM struct item item = {0};
    int64_t ttl = fresh_ttl(view->fresh);
    int result = slot->kind == SLOT_HOLDER
                     ? -ENOENT
                     : fresh_stat(view->fresh, slot->path, NEED_SIZE, &item, &ttl, err);
    if (result == -EINTR)
        return result;
    view_lock(view);
    if (!result && S_ISDIR(item.mode))
        update(slot, &item, ttl);
    else if (!slot->parent)
        slot->expires = clock_now() + ttl;
    view_unlock(view);
    return 0;
}

int origin_stat(struct view *view, struct slot *slot, struct node *out, struct error *err)
{
    view_lock(view);
    bool expired = slot->expires <= clock_now();
    view_unlock(view);
    bool listable = slot->kind == SLOT_FOLDER || slot->kind == SLOT_HOLDER;
    int result = listable && expired ? refresh_folder(view, slot, err) : 0;
    if (!result)
        slot_describe(view, slot, out);
    return result;
}

/* Gives one entry; false if it was not taken. One that cannot be described is still listed. */
static bool offer(struct view *view, struct slot *parent, const struct item *entry, uint64_t cookie,
                  view_entry_fn *each, void *arg)
{
    struct node node;
    int result = describe_child(view, parent, entry->name, NEED_AT_HAND, &node, NULL);
    if (result == -ENOENT)
        return true;
    if (result) {
        bool directory = kind_of(view, parent, entry->name, entry) != SLOT_FILE;
        node = (struct node){.stat.st_ino = UINT32_MAX,
                             .stat.st_mode = directory ? S_IFDIR : entry->mode & S_IFMT};
    }
    bool taken = each(arg, entry->name[0] ? entry->name : view->tree->name, &node, cookie);
    if (!taken && node.id)
        view_release(view, node.id, 1);
    return taken;
}

static bool is_later_volume(struct view *view, const struct slot *parent,
                            const struct answer *answer, const struct item *entry)
{
    char face[NAME_MAX + 1];
    if (!S_ISREG(entry->mode) || !volume_face(entry->name, face))
        return false;
    const struct item *first = answer_find(answer, face);
    return first && S_ISREG(first->mode) && opens_as_directory(view, parent, face);
}

static void note_listed(struct view *view, struct slot *slot, int64_t ttl)
{
    view_lock(view);
    int64_t expires = clock_now() + ttl;
    if (!slot->listed_until || expires < slot->listed_until)
        slot->listed_until = expires;
    view_unlock(view);
}

int origin_list(struct view *view, struct slot *slot, uint64_t cookie, view_entry_fn *each,
                void *arg, struct error *err)
{
    if (slot->kind == SLOT_HOLDER) {
        const struct item only = {.name = "", .mode = S_IFREG};
        note_listed(view, slot, fresh_ttl(view->fresh));
        if (!cookie)
            offer(view, slot, &only, FIRST_COOKIE, each, arg);
        return 0;
    }
    AUTO_ANSWER struct answer *answer =
        cookie ? fresh_listing_at_hand(view->fresh, slot->path, (uint32_t)(cookie >> 32)) : NULL;
    int64_t ttl = 0;
    int result = answer ? 0 : fresh_list(view->fresh, slot->path, &answer, &ttl, err);
    if (result)
        return result;
    view_lock(view);
    bool noted = slot->listed_until != 0;
    view_unlock(view);
    if (!cookie || !noted)
        note_listed(view, slot, ttl);
    uint64_t base = (uint64_t)answer->generation << 32 | FIRST_COOKIE;
    size_t first = cookie ? (uint32_t)(cookie - FIRST_COOKIE + 1) : 0;
    for (size_t i = first; i < answer->listing.count; i++) {
        const struct item *entry = &answer->listing.items[i];
        if (!is_later_volume(view, slot, answer, entry) &&
            !offer(view, slot, entry, base + i, each, arg))
            break;
    }
    return 0;
}
