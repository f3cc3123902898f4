/* Warming, pinning and forgetting what a node stands for. */
#include "view/content.h"

#include "base/text.h"
#include "cache/cache.h"

static int tend_catalog(struct place *place, void *arg, struct error *err)
{
    struct source *record = catalog_record(place->catalog);
    return source_tend(record, *(enum tending *)arg, record->size, 0, err);
}

/* Pins the catalogs and the origin's answers that lead to a slot. */
static int pin_the_way(struct view *view, struct slot *slot, struct error *err)
{
    enum tending how = TEND_PIN;
    for (; slot->kind == SLOT_ARCHIVE; slot = slot->parent) {
        int result = member_visit(view, slot, CATALOG_ROOT, tend_catalog, &how, err);
        if (result)
            return result;
        if (!slot->member)
            break;
    }
    view_lock(view);
    const struct volume_note *note = slot->volumes;
    view_unlock(view);
    int result = fresh_pin(view->fresh, slot->path, err);
    for (; !result && note; note = note->next)
        result = fresh_pin(view->fresh, note->path, err);
    return result;
}

static bool take_none(void *arg, const char *name, const struct node *node, uint64_t cookie)
{
    (void)arg, (void)name, (void)node, (void)cookie;
    return false;
}

int view_warm(struct view *view, uint64_t id, enum tending how, uint64_t length, uint64_t offset,
              struct error *err)
{
    struct node node;
    int result = view_stat(view, id, &node, err);
    if (!result && S_ISREG(node.stat.st_mode))
        result = data_tend(view, id, how, length, offset, err);
    else if (!result && S_ISDIR(node.stat.st_mode))
        result = view_list(view, id, 0, take_none, NULL, err);
    if (result || how != TEND_PIN)
        return result;
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    return view_conclude(view, held.slot, index, pin_the_way(view, held.slot, err), err);
}

struct forgetting {
    struct view *view;
    int result;
    struct error *err;
};

static bool forget_entry(void *arg, const char *name, const struct node *node, uint64_t cookie)
{
    (void)name, (void)cookie;
    struct forgetting *forgetting = arg;
    int result = view_forget(forgetting->view, node->id, forgetting->err);
    /* Nothing is cached of what cannot be opened. */
    if (result == -EINTR) {
        forgetting->result = result;
        return false;
    }
    view_release(forgetting->view, node->id, 1);
    return true;
}

/* Members share their archive's location, so they are forgotten one by one. */
static int forget_inside(struct view *view, struct slot *slot, uint64_t id, struct error *err)
{
    struct node node;
    int result = view_stat(view, id, &node, err);
    if (!result && S_ISREG(node.stat.st_mode)) {
        result = data_tend(view, id, TEND_FORGET, UINT64_MAX, 0, err);
        view_tell_content(view, id);
    }
    if (result || !S_ISDIR(node.stat.st_mode))
        return result;
    struct forgetting forgetting = {.view = view, .err = err};
    result = view_list(view, id, 0, forget_entry, &forgetting, err);
    if (!result && !forgetting.result && node.archive) {
        enum tending how = TEND_FORGET;
        result = member_visit(view, slot, CATALOG_ROOT, tend_catalog, &how, err);
        content_drop(view, slot, NULL);
    }
    return result ? result : forgetting.result;
}

static int forget_location(struct view *view, const char *path, struct error *err)
{
    AUTO_FREE char *location = tree_location(view->tree, path);
    if (!location)
        return fail_memory(err);
    fresh_forget(view->fresh, path);
    return cache_forget(view->cache, location, err);
}

static void forget_slot(struct view *view, struct slot *slot)
{
    view_lock(view);
    slot->expires = 0;
    uint32_t members = slot->member_count;
    bool named = slot->current && slot->kind != SLOT_FOLDER && !slot->member;
    view_unlock(view);
    content_drop(view, slot, NULL);
    for (uint32_t i = 0; i < members || i == 0; i++)
        view_tell_content(view, slot_id(slot, i));
    if (named)
        view_tell_slot(view, slot);
}

void view_forget_bytes(struct view *view, uint64_t id)
{
    data_tend(view, id, TEND_FORGET, UINT64_MAX, 0, NULL);
}

int view_forget(struct view *view, uint64_t id, struct error *err)
{
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    if (index || held.slot->member)
        return forget_inside(view, held.slot, id, err);
    view_lock(view);
    const struct volume_note *note = held.slot->volumes;
    view_unlock(view);
    int result = forget_location(view, held.slot->path, err);
    for (; !result && note; note = note->next)
        result = forget_location(view, note->path, err);
    for (uint32_t at = 0;;) {
        view_lock(view);
        AUTO_HELD struct held each = {view, slots_next(&view->slots, &at)};
        view_unlock(view);
        if (!each.slot)
            break;
        if (path_below(each.slot->path, held.slot->path))
            forget_slot(view, each.slot);
    }
    return view_conclude(view, held.slot, 0, result, err);
}
