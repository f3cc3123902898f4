/* The root: a folder, an archive or a lone file. Its id cannot change, so when the archive is
 * replaced, the root moves on to the new version while the old one's members keep their ids. */
#include "view/content.h"

#include "base/text.h"

struct held view_locate(struct view *view, uint64_t id, uint32_t *index)
{
    *index = id == VIEW_ROOT ? 0 : (uint32_t)id;
    if (id != VIEW_ROOT || !view->root_is_archive)
        return (struct held){view, slot_ref(slots_get(&view->slots, id))};
    view_lock(view);
    struct slot *slot = slot_ref(view->root_archive);
    view_unlock(view);
    return (struct held){view, slot};
}

static int open_current(struct view *view, struct slot **out, int64_t *ttl, struct error *err)
{
    AUTO_HELD struct held held = {.view = view};
    AUTO_CONTENT struct content *content = NULL;
    int result = origin_child(view, view->root, "", NEED_VERSION, &held.slot, ttl, err);
    if (!result)
        result = content_get(view, held.slot, &content, err);
    if (!result)
        *out = TAKE(held.slot);
    return result;
}

static int tell_top_names(struct place *place, void *arg, struct error *err)
{
    (void)arg;
    int result = 0;
    for (uint32_t i = 0; !result && i < place->member.child_count; i++) {
        struct member child;
        result = catalog_get(place->catalog, place->member.first_child + i, &child, err);
        if (!result)
            view_tell_name(place->view, VIEW_ROOT, child.name);
    }
    return result;
}

void root_refresh(struct view *view)
{
    view_lock(view);
    bool due = view->root->expires <= clock_now();
    view_unlock(view);
    if (!due)
        return;
    AUTO_HELD struct held other = {.view = view};
    int64_t ttl = fresh_ttl(view->fresh);
    struct error err;
    int result = open_current(view, &other.slot, &ttl, &err);
    if (result == -EINTR)
        return;
    if (result)
        log_say(&view->context->log, LEVEL_WARNING, "%s: %s; still showing the earlier version",
                view->tree->location, err.text);
    view_lock(view);
    view->root->expires = clock_now() + ttl;
    struct slot *before = view->root_archive;
    bool moved = other.slot && other.slot != before && other.slot->current;
    if (moved) {
        view->root_archive = other.slot;
        other.slot = before;
    }
    view_unlock(view);
    if (!moved)
        return;
    member_visit(view, before, CATALOG_ROOT, tell_top_names, NULL, NULL);
    view_tell_content(view, VIEW_ROOT);
}

enum expectation {
    EXPECT_FILE,
    EXPECT_EITHER,
    EXPECT_ARCHIVE,
};

/* A URL whose name says that it is something else is not fetched just to look at it. */
static enum expectation expect_of_url(const char *name, const char *extensions)
{
    static const char *const possible[] = {
        ".gz",  ".xz",  ".zst", ".bz2", ".lz4", ".lz",  ".lzma", ".Z",   ".cpio", ".ar",   ".a",
        ".deb", ".rpm", ".cab", ".xar", ".pkg", ".001", ".php",  ".cgi", ".jsp",  ".aspx", ".ashx",
    };
    if (archive_name_matches(name, extensions))
        return EXPECT_ARCHIVE;
    for (size_t i = 0; i < COUNT_OF(possible); i++)
        if (text_ends_with_nocase(name, possible[i]))
            return EXPECT_EITHER;
    const char *dot = strrchr(name, '.');
    bool has_extension = dot && dot[1 + strspn(dot + 1, "0123456789")];
    return has_extension ? EXPECT_FILE : EXPECT_EITHER;
}

static int open_file(struct view *view, bool is_url, struct error *err)
{
    const struct settings *settings = &view->context->settings;
    if (!name_is_valid(view->tree->name)) {
        free(view->tree->name);
        view->tree->name = strdup("file");
        if (!view->tree->name)
            return fail_memory(err);
    }
    enum expectation expected =
        is_url ? expect_of_url(view->tree->name, settings->extensions) : EXPECT_ARCHIVE;
    if (!settings->depth || expected == EXPECT_FILE)
        return 0;
    view->root_is_archive = true;
    struct slot *archive = NULL;
    int64_t ttl;
    int result = open_current(view, &archive, &ttl, err);
    if (result == -ESTALE) {
        /* The answer of an earlier mount was still trusted, but the file has changed since. */
        view_expire(view, "");
        result = open_current(view, &archive, &ttl, err);
    }
    view->root_archive = archive;
    view->root_is_archive = !result;
    if (!result || err->kind != ERROR_FORMAT || expected != EXPECT_EITHER)
        return result;
    view_lock(view);
    AUTO_HELD struct held tried = {view, slots_find(&view->slots, view->root, "", 0)};
    if (tried.slot)
        slot_retire(&view->slots, tried.slot);
    view_unlock(view);
    return 0;
}

int root_open(struct view *view, bool is_url, struct error *err)
{
    AUTO_ITEM struct item item = {0};
    int64_t ttl;
    int result = fresh_stat(view->fresh, "", NEED_VERSION, &item, &ttl, err);
    if (result)
        return result;
    bool folder = S_ISDIR(item.mode);
    if (!folder && !S_ISREG(item.mode))
        return fail_as(err, ERROR_SOURCE, -EINVAL, "it is neither a file nor a folder");
    view_lock(view);
    view->root = slots_add(&view->slots, NULL, "", 0, folder ? SLOT_FOLDER : SLOT_HOLDER, &item);
    if (view->root)
        view->root->expires = clock_now() + ttl;
    view_unlock(view);
    if (!view->root)
        return fail_memory(err);
    if (!folder)
        return open_file(view, is_url, err);
    if (view->tree->remote ||
        access(view->tree->location[0] ? view->tree->location : "/", R_OK) == 0)
        return 0;
    return fail(err, -errno, "cannot list it");
}
