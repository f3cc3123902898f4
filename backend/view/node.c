/* Names and attributes: each call goes to the origin's side or to an archive's. */
#include "view/internal.h"

#include "base/text.h"

static int name_member(struct place *place, void *arg, struct error *err)
{
    (void)err;
    *(char **)arg = member_path(place, &place->member);
    return 0;
}

static int conclude(struct view *view, struct slot *slot, uint32_t index, const char *name,
                    int result, struct error *err)
{
    if (result >= 0 || result == -EINTR)
        return result;
    view_lock(view);
    bool open = slot->content != NULL;
    view_unlock(view);
    AUTO_FREE char *inside = NULL;
    if (index && open && err && result != -ENOENT)
        member_visit(view, slot, index, name_member, &inside, NULL);
    const char *path = inside ? inside : slot->path;
    if (name)
        error_prefix(err, "%s%s%s", path, path[0] ? "/" : "", name);
    else
        error_prefix(err, "%s", path[0] ? path : view->tree->location);
    if (result == -ESTALE)
        view_found_stale(view, slot);
    return result;
}

int view_conclude(struct view *view, struct slot *slot, uint32_t index, int result,
                  struct error *err)
{
    return conclude(view, slot, index, NULL, result, err);
}

int view_lookup(struct view *view, uint64_t parent, const char *name, struct node *out,
                struct error *err)
{
    *out = (struct node){.name_ttl = TIME_FOREVER};
    if (!name_is_valid(name))
        return fail(err, strlen(name) > NAME_MAX ? -ENAMETOOLONG : -ENOENT, "%s", name);
    bool top_of_archive = parent == VIEW_ROOT && view->root_is_archive;
    if (top_of_archive)
        root_refresh(view);
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, parent, &index);
    int result;
    if (held.slot->kind == SLOT_FILE)
        result = fail_as(err, ERROR_OTHER, -ENOTDIR, "not a folder");
    else if (held.slot->kind == SLOT_ARCHIVE)
        result = member_lookup(view, held.slot, index, name, out, err);
    else
        result = origin_lookup(view, held.slot, name, out, err);
    if (result == -ENOENT && top_of_archive)
        out->name_ttl = fresh_negative_ttl(view->fresh);
    /* When an archive fails, it is the same failure whichever name was asked for. */
    bool about_name = result == -ENOENT || held.slot->kind != SLOT_ARCHIVE;
    return conclude(view, held.slot, index, about_name ? name : NULL, result, err);
}

bool view_is_unopened(struct view *view, uint64_t id)
{
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    view_lock(view);
    bool unopened = held.slot->kind == SLOT_ARCHIVE && !held.slot->member_count;
    view_unlock(view);
    return unopened;
}

int view_resolve(struct view *view, const char *path, struct node *out, struct error *err)
{
    uint64_t id = VIEW_ROOT;
    int64_t ttl = TIME_FOREVER;
    for (size_t length; *path; path += length + (path[length] == '/')) {
        length = strcspn(path, "/");
        if (!length || (length == 1 && path[0] == '.'))
            continue;
        if (length > NAME_MAX) {
            view_release(view, id, 1);
            return fail(err, -ENAMETOOLONG, "%.40s...", path);
        }
        char name[NAME_MAX + 1];
        memcpy(name, path, length);
        name[length] = '\0';
        int result = view_lookup(view, id, name, out, err);
        view_release(view, id, 1);
        if (result)
            return result;
        id = out->id;
        out->name_ttl = ttl = out->name_ttl < ttl ? out->name_ttl : ttl;
    }
    return id == VIEW_ROOT ? view_stat(view, id, out, err) : 0;
}

void view_retain(struct view *view, uint64_t id)
{
    if (id != VIEW_ROOT)
        slot_ref(slots_get(&view->slots, id));
}

void view_release(struct view *view, uint64_t id, uint64_t references)
{
    if (id != VIEW_ROOT && references)
        slot_unref(&view->slots, slots_get(&view->slots, id), references);
}

static void stat_root_archive(struct view *view, struct node *out)
{
    root_refresh(view);
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, VIEW_ROOT, &index);
    struct node holder;
    slot_describe(view, view->root, &holder);
    slot_describe(view, held.slot, out);
    out->id = VIEW_ROOT;
    out->stat_ttl = holder.stat_ttl;
}

int view_stat(struct view *view, uint64_t id, struct node *out, struct error *err)
{
    if (id == VIEW_ROOT && view->root_is_archive) {
        stat_root_archive(view, out);
        return 0;
    }
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    int result = index ? member_stat(view, held.slot, index, out, err)
                       : origin_stat(view, held.slot, out, err);
    return view_conclude(view, held.slot, index, result, err);
}

static int find_parent(struct place *place, void *arg, struct error *err)
{
    (void)err;
    *(uint32_t *)arg = place->member.parent;
    return 0;
}

uint64_t view_parent_ino(struct view *view, uint64_t id)
{
    struct slot *slot = slots_get(&view->slots, id);
    uint32_t index = (uint32_t)id, parent = CATALOG_ROOT;
    if (!slot->parent)
        return slot->ino;
    if (!index) {
        index = slot->member;
        slot = slot->parent;
    }
    if (index)
        member_visit(view, slot, index, find_parent, &parent, NULL);
    return slot->ino + parent;
}

int view_list(struct view *view, uint64_t id, uint64_t cookie, view_entry_fn *each, void *arg,
              struct error *err)
{
    if (id == VIEW_ROOT && view->root_is_archive && !cookie)
        root_refresh(view);
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    int result;
    if (held.slot->kind == SLOT_FILE)
        result = fail_as(err, ERROR_OTHER, -ENOTDIR, "not a folder");
    else if (held.slot->kind == SLOT_ARCHIVE)
        result = member_list(view, held.slot, index, cookie, each, arg, err);
    else
        result = origin_list(view, held.slot, cookie, each, arg, err);
    return view_conclude(view, held.slot, index, result, err);
}

static int fail_not_link(struct error *err)
{
    return fail_as(err, ERROR_OTHER, -EINVAL, "not a symlink");
}

static int read_member_link(struct place *place, void *arg, struct error *err)
{
    if (!S_ISLNK(place->member.mode))
        return fail_not_link(err);
    return catalog_link(place->catalog, &place->member, arg, err);
}

int view_readlink(struct view *view, uint64_t id, struct bytes *out, struct error *err)
{
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    int result = 0;
    if (index)
        result = member_visit(view, held.slot, index, read_member_link, out, err);
    else if (held.slot->item.link)
        bytes_add_text(out, held.slot->item.link);
    else
        result = fail_not_link(err);
    if (!result && !bytes_extend(out, 0))
        result = fail_memory(err);
    return view_conclude(view, held.slot, index, result, err);
}

struct xattr_walk {
    void (*each)(void *arg, const char *name, const void *value, size_t length);
    void *arg;
};

static int walk_xattrs(struct place *place, void *arg, struct error *err)
{
    struct xattr_walk *walk = arg;
    return catalog_xattrs(place->catalog, &place->member, walk->each, walk->arg, err);
}

int view_xattrs(struct view *view, uint64_t id,
                void (*each)(void *arg, const char *name, const void *value, size_t length),
                void *arg, struct error *err)
{
    uint32_t index;
    AUTO_HELD struct held held = view_locate(view, id, &index);
    struct xattr_walk walk = {each, arg};
    int result = index ? member_visit(view, held.slot, index, walk_xattrs, &walk, err) : 0;
    return view_conclude(view, held.slot, index, result, err);
}
