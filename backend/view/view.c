/* Putting the parts together, and taking them apart. */
#include "view/content.h"
#include "view/neighbours.h"

#include "base/cancel.h"
#include "base/sweep.h"
#include "cache/cache.h"
#include "origin/origin.h"

#include <malloc.h>

#define CLOSE_PATIENCE (10 * SECOND)
#define JANITOR_INTERVAL (15 * SECOND)
#define IDLE_TIME (60 * SECOND)

/* An idle mount gives back its descriptors, decoders and memory. */
static void *janitor(void *arg)
{
    struct view *view = arg;
    view_lock(view);
    while (!view->closing) {
        if (wait_until(&view->wake_janitor, &view->slots.lock, clock_now() + JANITOR_INTERVAL))
            continue;
        view_unlock(view);
        view_tell_tidying(view);
        content_close_idle(view, clock_now() - IDLE_TIME);
        sweep_close_idle(clock_now() - IDLE_TIME);
        malloc_trim(0);
        view_lock(view);
    }
    view_unlock(view);
    return NULL;
}

static struct view *view_create(struct context *context)
{
    struct view *view = calloc(1, sizeof *view);
    if (!view)
        return NULL;
    view->context = context;
    pthread_rwlock_init(&view->watcher_lock, NULL);
    pthread_cond_init(&view->opened, NULL);
    pthread_cond_init(&view->wake_janitor, NULL);
    list_init(&view->contents);
    slots_init(&view->slots);
    return view;
}

static int open_cache(struct view *view, struct error *err)
{
    const struct settings *settings = &view->context->settings;
    struct shelf *cold = NULL;
    if (settings->cold && origin_is_url(settings->cold)) {
        int result = s3_shelf_open(view->context, settings->cold, &cold, err);
        if (result)
            return result;
    }
    return cache_open(view->context, cold, &view->cache, err);
}

static int start(struct view *view, bool is_url, struct error *err)
{
    const struct settings *settings = &view->context->settings;
    view->fresh = fresh_create(view->context, view->tree, view_origin_changed, view);
    if (!view->fresh)
        return fail_memory(err);
    if (view->tree->remote && !view->tree->nearby && !settings->offline)
        view->neighbours = neighbours_create(view);
    int result = root_open(view, is_url, err);
    if (result) {
        error_prefix(err, "%s", view->tree->location);
        if (err->kind == ERROR_OTHER && result != -EINTR && result != -ENOMEM)
            err->kind = ERROR_SOURCE;
        return result;
    }
    view->context->opening = false;
    result = thread_start(&view->janitor, "larder-janitor", janitor, view);
    view->has_janitor = !result;
    return result ? fail(err, result, "cannot start a thread") : 0;
}

/* With `source`, the tree is opened from that. */
static int open_view(struct context *context, const char *source, struct tree *tree,
                     struct view **out, struct error *err)
{
    struct view *view = view_create(context);
    if (!view) {
        tree_close(tree);
        return fail_memory(err);
    }
    view->tree = tree;
    struct error cause;
    int result = open_cache(view, &cause);
    if (!result && source)
        result = origin_open(context, source, &view->tree, &cause);
    if (!result)
        result = start(view, !source || origin_is_url(source), &cause);
    if (result) {
        view_close(view);
        return error_copy(err, &cause);
    }
    *out = view;
    return 0;
}

int view_open(struct context *context, const char *source, struct view **out, struct error *err)
{
    return open_view(context, source, NULL, out, err);
}

int view_open_tree(struct context *context, struct tree *tree, struct view **out, struct error *err)
{
    return open_view(context, NULL, tree, out, err);
}

bool view_close(struct view *view)
{
    view_lock(view);
    view->closing = true;
    pthread_cond_signal(&view->wake_janitor);
    view_unlock(view);
    if (view->has_janitor)
        pthread_join(view->janitor, NULL);
    if (!context_stop(view->context, clock_now() + CLOSE_PATIENCE)) {
        if (view->cache)
            cache_flush(view->cache);
        return false;
    }
    content_close_idle(view, INT64_MAX);
    neighbours_destroy(view->neighbours);
    fresh_destroy(view->fresh);
    slots_free(&view->slots);
    cache_close(view->cache);
    tree_close(view->tree);
    pthread_rwlock_destroy(&view->watcher_lock);
    pthread_cond_destroy(&view->opened);
    pthread_cond_destroy(&view->wake_janitor);
    free(view);
    return true;
}

struct context *view_context(struct view *view)
{
    return view->context;
}

struct cache *view_cache(struct view *view)
{
    return view->cache;
}

const struct tree *view_tree(struct view *view)
{
    return view->tree;
}

bool view_is_folder(struct view *view)
{
    return view->root->kind == SLOT_FOLDER;
}

void view_totals(struct view *view, uint64_t *bytes, uint64_t *files)
{
    struct cache_usage usage = {0};
    if (!view->root_is_archive)
        cache_usage(view->cache, &usage);
    view_lock(view);
    const struct slot *archive = view->root_archive;
    *bytes = archive ? archive->member_bytes : usage.bytes;
    *files = archive ? archive->member_count : view->slots.table.count + 1;
    view_unlock(view);
}
