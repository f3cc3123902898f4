#include "view/inquiry.h"

#include "base/cancel.h"
#include "base/text.h"

#define STATS_AT_ONCE 16

struct completion {
    struct context *context;
    struct tree *tree;
    const char *path;
    const struct answer *known;
    struct listing *listing;
    atomic_bool given_up; /* one request timed out, so the others are not tried */
};

/* The entry keeps its name. */
static void replace_entry(struct item *entry, struct item *with)
{
    free(with->name);
    with->name = TAKE(entry->name);
    item_free(entry);
    *entry = *with;
}

static int stat_entry(struct completion *completion, const struct item *entry,
                      const struct item *before, struct item *out)
{
    AUTO_FREE char *path = path_join(completion->path, entry->name);
    if (!path || completion->given_up || cancelled())
        return -EIO;
    struct error err;
    int64_t start = clock_now();
    struct tree *tree = completion->tree;
    int result = tree->ops->stat(tree, path, before ? before : entry, out, &err);
    if (result < 0 && result != -ENOENT && result != -EINTR) {
        log_say(&completion->context->log, LEVEL_WARNING, "%s: %s", path, err.text);
        if (result == TREE_UNREACHABLE ||
            clock_now() - start > completion->context->settings.timeout / 2)
            completion->given_up = true;
    }
    return result;
}

/* An entry whose request fails stays in the listing: as it was before, or with no size. */
static void complete_entry(void *arg, size_t index)
{
    struct completion *completion = arg;
    struct item *entry = &completion->listing->items[index];
    if (entry->size != SIZE_UNKNOWN)
        return;
    const struct item *before = answer_find(completion->known, entry->name);
    if (before && (before->size == SIZE_UNKNOWN || S_ISDIR(before->mode) != S_ISDIR(entry->mode)))
        before = NULL;
    struct item item = {0};
    int result = stat_entry(completion, entry, before, &item);
    if (result == -ENOENT)
        entry->name[0] = '\0';
    else if (result == 0 || (before && item_copy(&item, before, NULL) == 0))
        replace_entry(entry, &item);
}

static int complete_listing(struct completion *completion, struct answer *answer, struct error *err)
{
    struct listing *listing = &answer->listing;
    bool lacking = false;
    for (size_t i = 0; i < listing->count; i++) {
        struct item *item = &listing->items[i];
        /* A web directory has nothing more to tell, and is known by having permissions. */
        if (S_ISDIR(item->mode) && item->mode != S_IFDIR && item->size == SIZE_UNKNOWN)
            item->size = 0;
        lacking |= item->size == SIZE_UNKNOWN;
    }
    if (!lacking)
        return 0;
    completion->listing = listing;
    pool_each(completion->context->fetchers, STATS_AT_ONCE - 1, listing->count, complete_entry,
              completion);
    if (cancelled())
        return fail_cancelled(err);
    /* The listing's version does not vouch for what was added to it. */
    free(TAKE(listing->version));
    answer_sort(answer);
    return 0;
}

static int inquire_listing(struct context *context, struct tree *tree, const char *path,
                           const struct answer *known, struct answer *answer, struct error *err)
{
    int result =
        tree->ops->list(tree, path, known ? known->listing.version : NULL, &answer->listing, err);
    if (result)
        return result;
    answer_sort(answer);
    struct completion completion = {.context = context, .tree = tree, .path = path, .known = known};
    return tree->remote ? complete_listing(&completion, answer, err) : 0;
}

int inquire(struct context *context, struct tree *tree, enum question question, const char *path,
            struct answer *known, struct answer **out, struct error *err)
{
    if (context->settings.offline)
        return fail_as(err, ERROR_SOURCE, -ENETDOWN, "not in the cache, and --offline is set");
    AUTO_ANSWER struct answer *answer = answer_create();
    if (!answer)
        return fail_memory(err);
    if (known && known->absent)
        known = NULL;
    int result = question == QUESTION_LISTING
                     ? inquire_listing(context, tree, path, known, answer, err)
                     : tree->ops->stat(tree, path, known ? &known->item : NULL, &answer->item, err);
    if (result == TREE_UNCHANGED && known) {
        *out = answer_ref(known);
        return 0;
    }
    if (result == TREE_UNCHANGED)
        return fail_as(err, ERROR_SOURCE, -EPROTO, "the origin said \"not modified\" unasked");
    if (result && result != -ENOENT)
        return result;
    answer->absent = result == -ENOENT;
    answer_seal(answer);
    *out = TAKE(answer);
    return 0;
}
