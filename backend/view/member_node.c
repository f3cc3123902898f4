#include "view/content.h"

#include "archive/volume.h"
#include "base/text.h"

/* The cookie after a member is its index plus this. */
#define COOKIE_BASE 2
#define LIST_BATCH 32
#define REOPENINGS_MAX 2

int member_visit(struct view *view, struct slot *slot, uint32_t index, place_fn *act, void *arg,
                 struct error *err)
{
    for (int attempt = 0;; attempt++) {
        AUTO_CONTENT struct content *content = NULL;
        int result = content_get(view, slot, &content, err);
        if (!result) {
            struct place place;
            place.view = view;
            place.slot = slot;
            place.archive = content->archive;
            place.catalog = archive_catalog(content->archive);
            result = catalog_get(place.catalog, index, &place.member, err);
            if (!result)
                result = act(&place, arg, err);
        }
        if (result != -EBADMSG || attempt == REOPENINGS_MAX)
            return result;
        if (content)
            content_drop(view, slot, content);
    }
}

char *member_path(const struct place *place, const struct member *member)
{
    AUTO_FREE char *inside = strdup(member->index == CATALOG_ROOT ? "" : member->name);
    struct member above = *member;
    for (int depth = 0; inside && above.parent != CATALOG_ROOT; depth++) {
        if (depth > CATALOG_DEPTH_MAX || catalog_get(place->catalog, above.parent, &above, NULL))
            return NULL;
        AUTO_FREE char *below = inside;
        inside = path_join(above.name, below);
    }
    return inside ? path_join(place->slot->path, inside) : NULL;
}

static void describe(struct view *view, const struct slot *slot, const struct member *member,
                     struct node *out)
{
    *out = (struct node){
        .id = slot_id(slot, member->inode),
        .stat.st_ino = slot->ino + member->inode,
        .stat.st_nlink = member->nlink,
        .name_ttl = TIME_FOREVER,
        .stat_ttl = TIME_FOREVER,
        .in_archive = true,
        .order = member->offset,
    };
    /* Nested archives would spoil the count of subdirectories. */
    if (S_ISDIR(member->mode) && slot->level < view->context->settings.depth)
        out->stat.st_nlink = 1;
    node_fill(view, out, member->mode, member->size, member->stored, member->mtime);
}

static int describe_nested(struct place *place, const struct member *member, struct node *out,
                           struct error *err)
{
    struct view *view = place->view;
    AUTO_FREE char *path = member_path(place, member);
    if (!path)
        return fail_as(err, ERROR_OTHER, -EBADMSG, "cannot find the path of %s", member->name);
    struct item item = {.size = member->size, .mtime = member->mtime, .mode = member->mode};
    view_lock(view);
    struct slot *slot = slots_find(&view->slots, place->slot, member->name, member->index);
    if (!slot)
        slot = slots_add(&view->slots, place->slot, path, member->index, SLOT_ARCHIVE, &item);
    view_unlock(view);
    if (!slot)
        return fail_memory(err);
    slot_describe(view, slot, out);
    out->order = member->offset;
    return 0;
}

/* Gives a reference. */
static int hand_out(struct place *place, const struct member *member, struct node *out,
                    struct error *err)
{
    if (S_ISREG(member->mode) && opens_as_directory(place->view, place->slot, member->name))
        return describe_nested(place, member, out, err);
    describe(place->view, slot_ref(place->slot), member, out);
    return 0;
}

static int need_directory(const struct place *place, struct error *err)
{
    return S_ISDIR(place->member.mode) ? 0 : fail_as(err, ERROR_OTHER, -ENOTDIR, "not a folder");
}

struct lookup {
    const char *name;
    struct node *out;
};

static int look_up(struct place *place, void *arg, struct error *err)
{
    struct lookup *lookup = arg;
    struct member found;
    int result = need_directory(place, err);
    if (!result)
        result = catalog_find(place->catalog, &place->member, lookup->name, &found, err);
    return result ? result : hand_out(place, &found, lookup->out, err);
}

int member_lookup(struct view *view, struct slot *slot, uint32_t index, const char *name,
                  struct node *out, struct error *err)
{
    struct lookup lookup = {name, out};
    out->name_ttl = TIME_FOREVER;
    return member_visit(view, slot, index, look_up, &lookup, err);
}

static int stat_here(struct place *place, void *arg, struct error *err)
{
    (void)err;
    describe(place->view, place->slot, &place->member, arg);
    return 0;
}

int member_stat(struct view *view, struct slot *slot, uint32_t index, struct node *out,
                struct error *err)
{
    return member_visit(view, slot, index, stat_here, out, err);
}

struct walk {
    uint64_t cookie; /* of the last entry that was taken */
    view_entry_fn *each;
    void *arg;
};

static bool is_later_volume(struct place *place, const struct member *member)
{
    char face[NAME_MAX + 1];
    struct member first;
    return place->slot->level < place->view->context->settings.depth && S_ISREG(member->mode) &&
           volume_face(member->name, face) && opens_as_directory(place->view, place->slot, face) &&
           catalog_find(place->catalog, &place->member, face, &first, NULL) == 0 &&
           S_ISREG(first.mode);
}

/* 1 if the entry was not taken. */
static int offer(struct place *place, struct walk *walk, const struct member *member,
                 struct error *err)
{
    if (is_later_volume(place, member))
        return 0;
    struct node node;
    int result = hand_out(place, member, &node, err);
    if (result)
        return result;
    uint64_t cookie = (uint64_t)member->index + COOKIE_BASE;
    if (!walk->each(walk->arg, member->name, &node, cookie)) {
        view_release(place->view, node.id, 1);
        return 1;
    }
    walk->cookie = cookie;
    return 0;
}

static int list_here(struct place *place, void *arg, struct error *err)
{
    struct walk *walk = arg;
    int result = need_directory(place, err);
    uint64_t end = (uint64_t)place->member.first_child + place->member.child_count;
    uint64_t at = max_u64(place->member.first_child, walk->cookie ? walk->cookie - 1 : 0);
    while (!result && at < end) {
        struct member batch[LIST_BATCH];
        uint32_t count = (uint32_t)min_u64(LIST_BATCH, end - at);
        result = catalog_get_many(place->catalog, (uint32_t)at, count, batch, err);
        for (uint32_t i = 0; !result && i < count; i++)
            result = offer(place, walk, &batch[i], err);
        at += count;
    }
    return result < 0 ? result : 0;
}

int member_list(struct view *view, struct slot *slot, uint32_t index, uint64_t cookie,
                view_entry_fn *each, void *arg, struct error *err)
{
    struct walk walk = {cookie, each, arg};
    return member_visit(view, slot, index, list_here, &walk, err);
}

struct following {
    struct upcoming *files;
    size_t wanted, count;
};

/* Moves to the member that a walk of the tree meets next. 1 at the end. */
static int advance(struct catalog *catalog, struct member *member, struct member *parent,
                   struct error *err)
{
    if (S_ISDIR(member->mode) && member->child_count) {
        *parent = *member;
        return catalog_get(catalog, parent->first_child, member, err);
    }
    for (int depth = 0; member->index + 1 >= parent->first_child + parent->child_count; depth++) {
        if (parent->index == CATALOG_ROOT || depth > CATALOG_DEPTH_MAX)
            return 1;
        *member = *parent;
        int result = catalog_get(catalog, member->parent, parent, err);
        if (result)
            return result;
    }
    return catalog_get(catalog, member->index + 1, member, err);
}

static int follow(struct place *place, void *arg, struct error *err)
{
    struct following *following = arg;
    struct member *member = &place->member, parent;
    following->count = 0;
    int result = catalog_get(place->catalog, member->parent, &parent, err);
    /* Bounded, because a long run of folders and links is not worth crossing. */
    for (size_t steps = following->wanted * 4 + 64;
         !result && steps && following->count < following->wanted; steps--) {
        result = advance(place->catalog, member, &parent, err);
        if (!result && S_ISREG(member->mode) && member->size && member->inode == member->index &&
            !opens_as_directory(place->view, place->slot, member->name))
            following->files[following->count++] =
                (struct upcoming){slot_id(place->slot, member->index), member->size};
    }
    return result < 0 ? result : 0;
}

size_t view_upcoming(struct view *view, uint64_t id, struct upcoming *out, size_t count)
{
    struct slot *slot = slots_get(&view->slots, id);
    struct following following = {.files = out, .wanted = count};
    if (slot->kind != SLOT_ARCHIVE ||
        member_visit(view, slot, (uint32_t)id, follow, &following, NULL))
        return 0;
    return following.count;
}
