#include "view/content.h"

#include "base/cancel.h"
#include "base/text.h"
#include "codec/codec.h"

#define OPEN_MAX 128

/* For a failure that installing a tool would mend. */
#define FAILURE_MEMORY (10 * SECOND)

struct failure {
    struct error error;
    int64_t time;
};

void content_unref(struct content **content)
{
    struct content *held = TAKE(*content);
    if (!held || --held->refs)
        return;
    archive_close(held->archive);
    source_unref(&held->source);
    free(held);
}

/* Called with the lock held, which it lets go of. */
static void detach_and_unlock(struct view *view, struct content *content)
{
    struct slot *slot = TAKE(content->slot);
    slot->content = NULL;
    list_remove(&content->in_view);
    view->content_count--;
    view_unlock(view);
    content_unref(&content);
    slot_unref(&view->slots, slot, 1);
}

void content_drop(struct view *view, struct slot *slot, const struct content *only)
{
    view_lock(view);
    free(TAKE(slot->failure));
    if (slot->content && (!only || slot->content == only))
        detach_and_unlock(view, slot->content);
    else
        view_unlock(view);
}

static struct content *closable(struct view *view, int64_t time)
{
    LIST_EACH (at, &view->contents) {
        struct content *content = CONTAINER_OF(at, struct content, in_view);
        if (content->slot != view->root_archive || view->closing)
            return content->used < time || view->content_count > OPEN_MAX ? content : NULL;
    }
    return NULL;
}

void content_close_idle(struct view *view, int64_t time)
{
    view_lock(view);
    for (struct content *content; (content = closable(view, time)); view_lock(view))
        detach_and_unlock(view, content);
    view_unlock(view);
}

static struct content *first_below(struct view *view, const char *path)
{
    LIST_EACH (at, &view->contents) {
        struct content *content = CONTAINER_OF(at, struct content, in_view);
        if (path_below(content->slot->path, path))
            return content;
    }
    return NULL;
}

void view_close_files(struct view *view, const char *path)
{
    view_lock(view);
    for (struct content *content; (content = first_below(view, path)); view_lock(view))
        detach_and_unlock(view, content);
    view_unlock(view);
}

static int fail_replaced(struct error *err)
{
    return fail_as(err, ERROR_SOURCE, -ESTALE, "it has changed in the origin");
}

/* Stands in for a file of the origin when that must not be contacted. */
static int refuse_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    (void)source, (void)index, (void)sink;
    return fail_as(err, ERROR_SOURCE, -ENETDOWN, "not in the cache, and --offline is set");
}

static void free_source(struct source *source)
{
    free(source);
}

static int open_offline(struct view *view, const char *path, const struct item *item,
                        struct source **out, struct error *err)
{
    static const struct source_ops ops = {.fill = refuse_fill, .destroy = free_source};
    AUTO_FREE struct source *source = malloc(sizeof *source);
    char *key = source ? tree_key(view->tree, path, item->version) : NULL;
    if (!key)
        return fail_memory(err);
    source_init(source, &ops, key, item->size, SOURCE_REMOTE);
    *out = TAKE(source);
    return 0;
}

static int open_item(struct view *view, const char *path, const struct item *item, unsigned flags,
                     struct source **out, struct error *err)
{
    AUTO_SOURCE struct source *source = NULL;
    int result = view->context->settings.offline
                     ? open_offline(view, path, item, &source, err)
                     : view->tree->ops->open(view->tree, path, item, &source, err);
    if (result)
        return result;
    struct keeper *keeper = view->context->keeper;
    source->flags |= flags;
    if (!source->ops->read)
        return keeper->wrap(keeper, source, out, err);
    *out = TAKE(source);
    return 0;
}

/* A slot that was made from a listing gets its version now. */
static int open_origin_file(struct view *view, struct slot *slot, struct source **out,
                            struct error *err)
{
    view_lock(view);
    struct item item = slot->item;
    view_unlock(view);
    if (!item.version) {
        AUTO_ITEM struct item now = {0};
        int64_t ttl;
        int result = fresh_stat(view->fresh, slot->path, NEED_VERSION, &now, &ttl, err);
        if (result == -ENOENT || (!result && !items_agree(&item, &now)))
            return fail_replaced(err);
        if (result)
            return result;
        view_lock(view);
        if (!slot->item.version)
            slot->item.version = TAKE(now.version);
        item = slot->item;
        view_unlock(view);
    }
    return open_item(view, slot->path, &item, slot->kind == SLOT_ARCHIVE ? 0 : SOURCE_PLAIN, out,
                     err);
}

/* One opening of an archive. */
struct opening {
    struct view *view;
    struct slot *slot;
    struct volume_note *volumes;
    const char *wanted; /* a volume beside a nested archive; NULL for the archive itself */
    struct source **out;
};

static int open_member(struct place *place, void *arg, struct error *err)
{
    struct opening *opening = arg;
    struct member folder, member = place->member;
    if (opening->wanted) {
        int result = catalog_get(place->catalog, member.parent, &folder, err);
        if (!result)
            result = catalog_find(place->catalog, &folder, opening->wanted, &member, err);
        if (result)
            return result;
    }
    if (!S_ISREG(member.mode))
        return fail(err, -ENOENT, "%s", member.name);
    return archive_member(place->archive, &member, opening->out, err);
}

static int open_nested(struct opening *opening, const char *name, struct source **out,
                       struct error *err)
{
    opening->wanted = name;
    opening->out = out;
    const struct slot *slot = opening->slot;
    return member_visit(opening->view, slot->parent, slot->member, open_member, opening, err);
}

static int note_volume(struct opening *opening, const char *path, const char *version,
                       struct error *err)
{
    size_t size = strlen(path) + 1;
    struct volume_note *note = calloc(1, sizeof *note + size);
    if (!note)
        return fail_memory(err);
    memcpy(note->path, path, size);
    note->next = opening->volumes;
    opening->volumes = note;
    note->version = version ? strdup(version) : NULL;
    return version && !note->version ? fail_memory(err) : 0;
}

static int open_sibling(void *arg, const char *name, struct source **out, struct error *err)
{
    struct opening *opening = arg;
    if (!name_is_valid(name))
        return fail(err, -ENOENT, "%s", name);
    if (opening->slot->member)
        return open_nested(opening, name, out, err);
    AUTO_FREE char *path = path_join(opening->slot->parent->path, name);
    if (!path)
        return fail_memory(err);
    AUTO_ITEM struct item item = {0};
    int64_t ttl;
    int result = fresh_stat(opening->view->fresh, path, NEED_VERSION, &item, &ttl, err);
    if (!result && !S_ISREG(item.mode))
        result = fail(err, -ENOENT, "%s", name);
    if (result && result != -ENOENT)
        return result;
    if (note_volume(opening, path, result ? NULL : item.version, err))
        return -ENOMEM;
    return result ? result : open_item(opening->view, path, &item, 0, out, err);
}

static bool same_version(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

bool volumes_unchanged(struct view *view, struct slot *slot, enum need need)
{
    view_lock(view);
    const struct volume_note *note = slot->volumes;
    view_unlock(view);
    for (; note; note = note->next) {
        AUTO_ITEM struct item item = {0};
        int64_t ttl;
        int result = fresh_stat(view->fresh, note->path, need == NEED_AT_HAND ? need : NEED_VERSION,
                                &item, &ttl, NULL);
        bool present = !result && S_ISREG(item.mode);
        if (result && result != -ENOENT)
            continue;
        if (present != (note->version != NULL) ||
            (present && item.version && !same_version(item.version, note->version)))
            return false;
    }
    return true;
}

static bool same_volumes(const struct volume_note *a, const struct volume_note *b)
{
    while (a && b && strcmp(a->path, b->path) == 0 && same_version(a->version, b->version)) {
        a = a->next;
        b = b->next;
    }
    return !a && !b;
}

/* Ids that were given out must keep their meaning when an archive is opened again. */
static int check_same_archive(struct opening *opening, struct archive *archive, struct error *err)
{
    struct slot *slot = opening->slot;
    struct catalog *catalog = archive_catalog(archive);
    view_lock(opening->view);
    bool same = !slot->volumes || same_volumes(slot->volumes, opening->volumes);
    if (same && !slot->member_count) {
        slot->member_count = catalog_count(catalog);
        slot->member_bytes = catalog_bytes(catalog);
    }
    same = same && slot->member_count == catalog_count(catalog) &&
           slot->member_bytes == catalog_bytes(catalog);
    view_unlock(opening->view);
    return same ? 0 : fail_replaced(err);
}

static int open_archive(struct opening *opening, struct content *content, struct error *err)
{
    struct view *view = opening->view;
    struct slot *slot = opening->slot;
    struct archive_spec spec = {
        .context = view->context,
        .codecs = &all_codecs,
        .file = content->source,
        .name = slot->path[0] ? path_name(slot->path) : view->tree->name,
        .mtime = slot->item.mtime,
        .sibling = open_sibling,
        .arg = opening,
    };
    struct error cause;
    int result = archive_open(&spec, &content->archive, &cause);
    if (!result)
        result = check_same_archive(opening, content->archive, &cause);
    if (!result)
        log_say(&view->context->log, LEVEL_DETAIL, "opened %s",
                slot->path[0] ? slot->path : spec.name);
    /* Kept after a verdict on the set too, so that the arrival of a volume is noticed. */
    view_lock(view);
    if (!slot->volumes && (!result || cause.kind >= ERROR_NEED_PASSWORD))
        slot->volumes = TAKE(opening->volumes);
    view_unlock(view);
    volume_notes_free(opening->volumes);
    if (result == -ENOENT)
        cause.code = -EIO; /* the archive itself is there */
    return result ? error_copy(err, &cause) : 0;
}

static int content_open(struct view *view, struct slot *slot, struct content **out,
                        struct error *err)
{
    AUTO_CONTENT struct content *content = calloc(1, sizeof *content);
    if (!content)
        return fail_memory(err);
    content->refs = 1;
    struct opening opening = {.view = view, .slot = slot};
    int result = slot->member ? open_nested(&opening, NULL, &content->source, err)
                              : open_origin_file(view, slot, &content->source, err);
    if (!result && slot->kind == SLOT_ARCHIVE)
        result = open_archive(&opening, content, err);
    if (!result)
        *out = TAKE(content);
    return result;
}

/* Whether a failure answers a caller who arrived at `since`. What is wrong with the archive itself
 * stays wrong for this version, and finding it out again may take a whole scan. */
static bool failure_holds(const struct failure *failure, int64_t since)
{
    if (failure->error.kind == ERROR_ENCRYPTION)
        return since - failure->time < FAILURE_MEMORY;
    return failure->error.kind >= ERROR_NEED_PASSWORD || failure->time >= since;
}

static void remember_failure(struct slot *slot, const struct error *cause)
{
    if (cause->code == -EINTR || cause->code == -EBADMSG)
        return;
    slot->failure = malloc(sizeof *slot->failure);
    if (slot->failure)
        *slot->failure = (struct failure){*cause, clock_now()};
}

/* Called with the lock held, which it lets go of meanwhile. */
static int open_and_attach(struct view *view, struct slot *slot, struct error *err)
{
    slot->opening = true;
    view_unlock(view);
    struct content *content = NULL;
    struct error cause;
    int result = content_open(view, slot, &content, &cause);
    content_close_idle(view, 0);
    view_lock(view);
    slot->opening = false;
    pthread_cond_broadcast(&view->opened);
    free(TAKE(slot->failure));
    if (result) {
        remember_failure(slot, &cause);
        return error_copy(err, &cause);
    }
    content->slot = slot_ref(slot);
    slot->content = content;
    list_init(&content->in_view);
    view->content_count++;
    return 0;
}

int content_get(struct view *view, struct slot *slot, struct content **out, struct error *err)
{
    int64_t now = clock_now();
    int result = 0;
    view_lock(view);
    while (!result && !slot->content) {
        if (slot->failure && failure_holds(slot->failure, now))
            result = error_copy(err, &slot->failure->error);
        else if (slot->opening)
            result = cancel_wait(&view->opened, &view->slots.lock, err);
        else
            result = open_and_attach(view, slot, err);
    }
    if (!result) {
        struct content *content = slot->content;
        content->refs++;
        content->used = now;
        list_remove(&content->in_view);
        list_append(&view->contents, &content->in_view);
        *out = content;
    }
    view_unlock(view);
    return result;
}
