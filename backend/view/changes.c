/* What follows when the origin turns out to have changed. */
#include "view/internal.h"

#include "base/text.h"

void view_watch(struct view *view, const struct view_watcher *watcher)
{
    pthread_rwlock_wrlock(&view->watcher_lock);
    view->watcher = watcher ? *watcher : (struct view_watcher){0};
    pthread_rwlock_unlock(&view->watcher_lock);
}

void view_tell_name(struct view *view, uint64_t parent, const char *name)
{
    pthread_rwlock_rdlock(&view->watcher_lock);
    if (view->watcher.name_changed)
        view->watcher.name_changed(view->watcher.arg, parent, name);
    pthread_rwlock_unlock(&view->watcher_lock);
}

void view_tell_content(struct view *view, uint64_t id)
{
    pthread_rwlock_rdlock(&view->watcher_lock);
    if (view->watcher.content_changed)
        view->watcher.content_changed(view->watcher.arg, id);
    pthread_rwlock_unlock(&view->watcher_lock);
}

void view_tell_tidying(struct view *view)
{
    pthread_rwlock_rdlock(&view->watcher_lock);
    if (view->watcher.tidying)
        view->watcher.tidying(view->watcher.arg);
    pthread_rwlock_unlock(&view->watcher_lock);
}

void slot_expire(struct view *view, struct slot *slot)
{
    view_lock(view);
    slot->expires = 0;
    view_unlock(view);
}

/* The source is a file, and has to be looked at again. */
static void tell_root(struct view *view)
{
    slot_expire(view, view->root);
    if (!view->root_is_archive)
        view_tell_name(view, VIEW_ROOT, view->tree->name);
    view_tell_content(view, VIEW_ROOT);
}

void view_tell_slot(struct view *view, const struct slot *slot)
{
    if (slot->parent->kind == SLOT_HOLDER)
        tell_root(view);
    else
        view_tell_name(view, slot_id(slot->parent, 0), path_name(slot->path));
}

/* The current slot of the first `length` bytes of a path, with a reference; NULL if it has none. */
static struct slot *find_path(struct view *view, const char *path, size_t length)
{
    view_lock(view);
    struct slot *slot = view->root ? slot_ref(view->root) : NULL;
    view_unlock(view);
    for (size_t at = 0; slot && at < length; at++) {
        char name[NAME_MAX + 1] = "";
        size_t step = strcspn(path + at, "/");
        memcpy(name, path + at, min_u64(step, NAME_MAX));
        at += step;
        AUTO_HELD struct held above = {view, slot};
        view_lock(view);
        slot = slots_find(&view->slots, above.slot, name, 0);
        view_unlock(view);
    }
    return slot;
}

/* Makes the next lookup of a path ask. Returns its folder, if that has a slot. */
static struct held expire_name(struct view *view, const char *path)
{
    view->expiries++;
    const char *name = path_name(path);
    struct held parent = {view, find_path(view, path, (size_t)(name - path))};
    if (!parent.slot)
        return parent;
    view_lock(view);
    AUTO_HELD struct held child = {view, slots_find(&view->slots, parent.slot, name, 0)};
    if (child.slot)
        child.slot->expires = 0;
    view_unlock(view);
    return parent;
}

static void expire_below(struct view *view, const char *path)
{
    for (uint32_t at = 0;;) {
        view_lock(view);
        AUTO_HELD struct held each = {view, slots_next(&view->slots, &at)};
        view_unlock(view);
        if (!each.slot)
            return;
        if (path_below(each.slot->path, path))
            slot_expire(view, each.slot);
    }
}

void view_expire(struct view *view, const char *path)
{
    AUTO_HELD struct held own = {view, find_path(view, path, strlen(path))};
    bool folder = own.slot && own.slot->kind == SLOT_FOLDER;
    fresh_doubt(view->fresh, path);
    if (folder)
        fresh_doubt_below(view->fresh, path);
    AUTO_HELD struct held parent = expire_name(view, path);
    if (parent.slot)
        slot_expire(view, parent.slot);
    if (folder)
        expire_below(view, path);
}

void view_origin_changed(void *arg, enum question question, const char *path)
{
    struct view *view = arg;
    if (view->context->opening)
        return;
    if (question == QUESTION_LISTING) {
        AUTO_HELD struct held folder = {view, find_path(view, path, strlen(path))};
        if (folder.slot)
            view_tell_content(view, slot_id(folder.slot, 0));
        return;
    }
    AUTO_HELD struct held parent = expire_name(view, path);
    if (parent.slot && parent.slot->kind == SLOT_HOLDER)
        tell_root(view);
    else if (parent.slot && path[0])
        view_tell_name(view, slot_id(parent.slot, 0), path_name(path));
}

void view_found_stale(struct view *view, struct slot *slot)
{
    if (slot->kind == SLOT_FOLDER || slot->kind == SLOT_HOLDER)
        return;
    while (slot->member)
        slot = slot->parent;
    view_lock(view);
    bool news = slot->current;
    const struct volume_note *note = slot->volumes;
    view_unlock(view);
    /* The answers go first, so that no new slot is made from them. */
    if (news) {
        for (; note; note = note->next)
            fresh_doubt(view->fresh, note->path);
        fresh_doubt(view->fresh, slot->path);
        view_lock(view);
        slot_retire(&view->slots, slot);
        view_unlock(view);
    }
    view_tell_slot(view, slot);
}
