#include "view/fresh.h"

#include "base/cancel.h"
#include "base/text.h"
#include "view/inquiry.h"
#include "view/memo.h"

/* A failure to connect, or one that took this long, marks the origin as down: until it answers
 * again, nobody who has an old answer waits for it. */
#define SLOW_FAILURE (2 * SECOND)
#define QUIET_MAX (5 * SECOND)

struct fresh {
    struct context *context;
    struct tree *tree;
    fresh_changed_fn *changed;
    void *arg;
    int64_t ttl, stale, negative_ttl;

    pthread_mutex_t lock; /* never held across I/O */
    pthread_cond_t done;
    struct memos memos;   /* under lock */
    int64_t records_void; /* under lock; records from before this time are in doubt */
    bool down;            /* under lock */
};

static int64_t or_default(int64_t setting, bool far, int64_t local, int64_t remote)
{
    if (setting == TIME_BY_ORIGIN)
        return far ? remote : local;
    return (int64_t)min_u64((uint64_t)setting, INT64_MAX / 8); /* sums of times must not overflow */
}

struct fresh *fresh_create(struct context *context, struct tree *tree, fresh_changed_fn *changed,
                           void *arg)
{
    struct fresh *fresh = malloc(sizeof *fresh);
    if (!fresh)
        return NULL;
    const struct settings *settings = &context->settings;
    bool far = tree->remote && !tree->nearby;
    *fresh = (struct fresh){
        .context = context,
        .tree = tree,
        .changed = changed,
        .arg = arg,
        .ttl = or_default(settings->ttl, far, SECOND, 60 * SECOND),
        .stale = or_default(settings->stale, far, 0, 3600 * SECOND),
        .negative_ttl = or_default(settings->negative_ttl, far, SECOND, 10 * SECOND),
        /* A writer must see what the last one did, which may have died before it could say. */
        .records_void = settings->rw ? clock_wall() : 0,
    };
    pthread_mutex_init(&fresh->lock, NULL);
    pthread_cond_init(&fresh->done, NULL);
    memos_init(&fresh->memos);
    return fresh;
}

void fresh_destroy(struct fresh *fresh)
{
    if (!fresh)
        return;
    memos_free(&fresh->memos);
    pthread_mutex_destroy(&fresh->lock);
    pthread_cond_destroy(&fresh->done);
    free(fresh);
}

int64_t fresh_ttl(const struct fresh *fresh)
{
    return fresh->ttl;
}

int64_t fresh_negative_ttl(const struct fresh *fresh)
{
    return fresh->negative_ttl;
}

/* How long an answer stays fresh; negative once that is over. */
static int64_t time_left(const struct fresh *fresh, bool absent, int64_t checked)
{
    int64_t age = clock_wall() - checked;
    if (!checked || age < 0)
        return INT64_MIN;
    return (absent ? fresh->negative_ttl : fresh->ttl) - age;
}

static int64_t memo_ttl(const struct fresh *fresh, const struct memo *memo)
{
    if (fresh->context->settings.offline)
        return (int64_t)max_u64((uint64_t)fresh->ttl, SECOND);
    int64_t left = time_left(fresh, memo->answer->absent, memo->checked);
    int64_t quiet = memo->quiet_until - clock_now();
    left = quiet > left ? quiet : left;
    return left > 0 ? left : 0;
}

/* The functions from here to the public ones are called with the lock held, and let go of it while
 * they block. */

static void begin_work(struct fresh *fresh, struct memo *memo)
{
    memo->busy = true;
    pthread_mutex_unlock(&fresh->lock);
}

static void end_work(struct fresh *fresh, struct memo *memo)
{
    pthread_mutex_lock(&fresh->lock);
    memo->busy = false;
    pthread_cond_broadcast(&fresh->done);
}

/* The memo, with what an earlier mount learned. NULL without memory. */
static struct memo *recall(struct fresh *fresh, enum question question, const char *path)
{
    struct memo *memo = memo_acquire(&fresh->memos, question, path, true);
    if (!memo || !fresh->tree->remote)
        return memo;
    while (!memo->loaded && memo->busy)
        pthread_cond_wait(&fresh->done, &fresh->lock);
    if (memo->loaded)
        return memo;
    begin_work(fresh, memo);
    int64_t checked = 0;
    AUTO_ANSWER struct answer *answer =
        answer_load(fresh->context, fresh->tree, question, path, &checked);
    end_work(fresh, memo);
    memo_set(&fresh->memos, memo, answer,
             !memo->doubted && checked > fresh->records_void ? checked : 0);
    memo->loaded = true;
    return memo;
}

static void save(struct fresh *fresh, struct memo *memo)
{
    AUTO_ANSWER struct answer *answer = answer_ref(memo->answer);
    int64_t checked = memo->checked;
    if (!answer || !fresh->tree->remote)
        return;
    pthread_mutex_unlock(&fresh->lock);
    answer_save(fresh->context, fresh->tree, memo->question, memo->path, answer, checked);
    pthread_mutex_lock(&fresh->lock);
}

static bool answers_agree(const struct answer *a, const struct answer *b)
{
    if (a == b || a->absent || b->absent)
        return a->absent == b->absent;
    return a->generation == b->generation && items_agree(&a->item, &b->item);
}

/* Tells of each entry of `from` that `to` lacks or, with `compare`, describes otherwise. */
static bool report_entries(struct fresh *fresh, const char *folder, const struct answer *from,
                           const struct answer *to, bool compare)
{
    bool any = false;
    for (size_t i = 0; i < from->listing.count; i++) {
        const struct item *item = &from->listing.items[i], *other = answer_find(to, item->name);
        if (other && (!compare || items_agree(item, other)))
            continue;
        AUTO_FREE char *path = path_join(folder, item->name);
        if (path)
            fresh->changed(fresh->arg, QUESTION_ITEM, path);
        any = true;
    }
    return any;
}

/* Returns whether anything differs. Called without the lock. */
static bool report_change(struct fresh *fresh, const struct memo *memo, const struct answer *before,
                          const struct answer *after, bool behind)
{
    if (!before || before == after)
        return !before;
    bool differs = !answers_agree(before, after);
    if (memo->question == QUESTION_LISTING && fresh->tree->remote) {
        differs |= report_entries(fresh, memo->path, before, after, true);
        differs |= report_entries(fresh, memo->path, after, before, false);
    }
    if (differs && behind)
        fresh->changed(fresh->arg, memo->question, memo->path);
    return differs;
}

static void note_failure(struct fresh *fresh, struct memo *memo, const struct error *cause,
                         int64_t took)
{
    memo->failure = malloc(sizeof *cause);
    if (memo->failure)
        *memo->failure = *cause;
    bool news = !fresh->down;
    fresh->down |=
        took > SLOW_FAILURE || cause->code == -ETIMEDOUT || cause->code == TREE_UNREACHABLE;
    if (!memo->answer || !fresh->tree->remote || fresh->context->settings.offline)
        return;
    memo->quiet_until = clock_now() + (fresh->ttl < QUIET_MAX ? fresh->ttl : QUIET_MAX);
    pthread_mutex_unlock(&fresh->lock);
    log_say(&fresh->context->log, news ? LEVEL_WARNING : LEVEL_DETAIL,
            "%s: %s; serving what is cached", memo->path[0] ? memo->path : fresh->tree->location,
            cause->text);
    pthread_mutex_lock(&fresh->lock);
}

/* Asks the origin. `behind`: nobody waits for the answer, so a change has to be announced. */
static int renew(struct fresh *fresh, struct memo *memo, bool behind, struct error *err)
{
    AUTO_ANSWER struct answer *before = answer_ref(memo->answer);
    AUTO_ANSWER struct answer *after = NULL;
    struct error cause;
    memo->doubted = false;
    begin_work(fresh, memo);
    int64_t asked = clock_wall(), start = clock_now();
    int result =
        inquire(fresh->context, fresh->tree, memo->question, memo->path, before, &after, &cause);
    end_work(fresh, memo);
    if (result == -EINTR)
        return error_copy(err, &cause);
    memo->round++;
    free(TAKE(memo->failure));
    if (result) {
        note_failure(fresh, memo, &cause, clock_now() - start);
        return error_copy(err, &cause);
    }
    fresh->down = false;
    memo->quiet_until = 0;
    memo_set(&fresh->memos, memo, after, memo->doubted ? 0 : asked);
    pthread_mutex_unlock(&fresh->lock);
    bool differs = report_change(fresh, memo, before, after, behind);
    pthread_mutex_lock(&fresh->lock);
    if (differs || !fresh->tree->nearby)
        save(fresh, memo);
    return 0;
}

struct refresh {
    struct fresh *fresh;
    struct memo *memo;
};

static void refresh_run(void *arg)
{
    AUTO_FREE struct refresh *refresh = arg;
    struct fresh *fresh = refresh->fresh;
    struct memo *memo = refresh->memo;
    pthread_mutex_lock(&fresh->lock);
    if (!cancelled() && !memo->busy && memo->answer && !memo_ttl(fresh, memo))
        renew(fresh, memo, true, NULL);
    memo->queued = false;
    memo_release(&fresh->memos, memo);
    pthread_mutex_unlock(&fresh->lock);
}

static void refresh_behind(struct fresh *fresh, struct memo *memo)
{
    struct refresh *refresh = memo->queued || memo->busy ? NULL : malloc(sizeof *refresh);
    if (!refresh)
        return;
    *refresh = (struct refresh){fresh, memo};
    memo->queued = pool_submit(fresh->context->refreshers, refresh_run, refresh);
    if (memo->queued)
        memo->users++;
    else
        free(refresh);
}

static bool suffices(const struct memo *memo, enum need need)
{
    const struct answer *answer = memo->answer;
    return answer && (need != NEED_VERSION || answer->absent || answer->item.version ||
                      S_ISDIR(answer->item.mode));
}

static bool may_serve_stale(const struct fresh *fresh, const struct memo *memo)
{
    if (memo->answer->absent || !memo->checked)
        return false;
    return (fresh->down && fresh->tree->remote) ||
           time_left(fresh, false, memo->checked) > -fresh->stale;
}

/* Returns once the memo has an answer that may be served. */
static int bring_up_to_date(struct fresh *fresh, struct memo *memo, enum need need,
                            struct error *err)
{
    if (suffices(memo, need) && memo_ttl(fresh, memo))
        return 0;
    if (suffices(memo, need) && may_serve_stale(fresh, memo)) {
        refresh_behind(fresh, memo);
        return 0;
    }
    unsigned round = memo->round;
    while (memo->busy && memo->round == round)
        if (cancel_wait(&fresh->done, &fresh->lock, err))
            return -EINTR;
    int result;
    if (memo->round != round && memo->failure)
        result = error_copy(err, memo->failure);
    else if (memo->round != round && memo->checked && suffices(memo, need))
        result = 0;
    else if (memo->busy)
        return bring_up_to_date(fresh, memo, need, err);
    else
        result = renew(fresh, memo, false, err);
    if (!result && !suffices(memo, need))
        return fail_as(err, ERROR_SOURCE, -EIO, "the origin gave no version for it");
    bool fall_back = result != -EINTR && fresh->tree->remote && suffices(memo, need);
    return fall_back && !memo->answer->absent ? 0 : result;
}

static const struct item *listed_entry(const struct memo *folder, const char *path)
{
    return folder ? answer_find(folder->answer, path_name(path)) : NULL;
}

/* Whether the folder's listing knows more about the path than the path's own answer does. An
 * answer with a version is kept against an entry that has none and does not contradict it. */
static bool listing_is_better(const struct memo *folder, const struct item *entry,
                              const struct memo *own)
{
    if (!entry || entry->size == SIZE_UNKNOWN)
        return false;
    if (!own || !own->answer)
        return true;
    if (own->checked >= folder->checked)
        return false;
    const struct item *item = &own->answer->item;
    return own->answer->absent || entry->version || !item->version || S_ISDIR(entry->mode) ||
           !items_agree(entry, item);
}

static int adopt_entry(struct fresh *fresh, struct memo *memo, const struct item *entry,
                       int64_t checked, struct error *err)
{
    AUTO_ANSWER struct answer *answer = answer_create();
    if (!answer || item_copy(&answer->item, entry, err))
        return fail_memory(err);
    answer_seal(answer);
    memo_set(&fresh->memos, memo, answer, checked);
    return 0;
}

static int fail_absent(struct error *err)
{
    return fail_as(err, ERROR_SOURCE, -ENOENT, "no such file or folder");
}

static int give_item(struct fresh *fresh, const struct memo *memo, struct item *out, int64_t *ttl,
                     struct error *err)
{
    *ttl = memo_ttl(fresh, memo);
    return memo->answer->absent ? fail_absent(err) : item_copy(out, &memo->answer->item, err);
}

static int stat_at_hand(struct fresh *fresh, const struct memo *folder, const struct memo *memo,
                        const char *path, struct item *out, int64_t *ttl, struct error *err)
{
    const struct item *entry = listed_entry(folder, path);
    if (listing_is_better(folder, entry, memo)) {
        *ttl = memo_ttl(fresh, folder);
        return item_copy(out, entry, err);
    }
    bool outdated =
        memo && memo->answer && memo->answer->absent && entry && memo->checked < folder->checked;
    if (memo && memo->answer && !outdated)
        return give_item(fresh, memo, out, ttl, err);
    return fail_as(err, ERROR_SOURCE, -EAGAIN, "its size is not known yet");
}

static int stat_remote(struct fresh *fresh, const struct memo *folder, struct memo *memo,
                       enum need need, struct item *out, int64_t *ttl, struct error *err)
{
    const struct item *entry = listed_entry(folder, memo->path);
    bool unlisted = !entry && folder && folder->answer;
    if (listing_is_better(folder, entry, memo) &&
        adopt_entry(fresh, memo, entry, folder->checked, err))
        return -ENOMEM;
    if (unlisted && !memo->answer && fresh->context->settings.offline) {
        *ttl = fresh->negative_ttl;
        return fail_absent(err);
    }
    int result = bring_up_to_date(fresh, memo, need, err);
    return result ? result : give_item(fresh, memo, out, ttl, err);
}

int fresh_stat(struct fresh *fresh, const char *path, enum need need, struct item *out,
               int64_t *ttl, struct error *err)
{
    struct tree *tree = fresh->tree;
    if (!tree->remote) {
        int result = tree->ops->stat(tree, path, NULL, out, err);
        *ttl = result ? fresh->negative_ttl : fresh->ttl;
        return result;
    }
    AUTO_FREE char *above = path_folder(path);
    if (!above)
        return fail_memory(err);
    pthread_mutex_lock(&fresh->lock);
    struct memo *folder = path[0] ? recall(fresh, QUESTION_LISTING, above) : NULL;
    struct memo *memo;
    int result;
    if (need == NEED_AT_HAND) {
        memo = memo_acquire(&fresh->memos, QUESTION_ITEM, path, false);
        result = stat_at_hand(fresh, folder, memo, path, out, ttl, err);
    } else {
        memo = recall(fresh, QUESTION_ITEM, path);
        result = memo ? stat_remote(fresh, folder, memo, need, out, ttl, err) : fail_memory(err);
    }
    if (memo)
        memo_release(&fresh->memos, memo);
    if (folder)
        memo_release(&fresh->memos, folder);
    pthread_mutex_unlock(&fresh->lock);
    return result;
}

int fresh_list(struct fresh *fresh, const char *path, struct answer **out, int64_t *ttl,
               struct error *err)
{
    pthread_mutex_lock(&fresh->lock);
    struct memo *memo = recall(fresh, QUESTION_LISTING, path);
    int result = memo ? bring_up_to_date(fresh, memo, NEED_SIZE, err) : fail_memory(err);
    if (!result) {
        *ttl = memo_ttl(fresh, memo);
        if (memo->answer->absent)
            result = fail_absent(err);
        else
            *out = answer_ref(memo->answer);
    }
    if (memo)
        memo_release(&fresh->memos, memo);
    pthread_mutex_unlock(&fresh->lock);
    return result;
}

struct answer *fresh_listing_at_hand(struct fresh *fresh, const char *path, uint32_t generation)
{
    pthread_mutex_lock(&fresh->lock);
    struct memo *memo = memo_acquire(&fresh->memos, QUESTION_LISTING, path, false);
    struct answer *answer = memo ? memo->answer : NULL;
    for (size_t i = 0; answer && answer->generation != generation && i < MEMO_HISTORY; i++)
        if (memo->earlier[i] && memo->earlier[i]->generation == generation)
            answer = memo->earlier[i];
    answer_ref(answer);
    if (memo)
        memo_release(&fresh->memos, memo);
    pthread_mutex_unlock(&fresh->lock);
    return answer;
}

static void doubt(struct fresh *fresh, enum question question, const char *path)
{
    struct memo *memo = recall(fresh, question, path);
    if (!memo)
        return;
    bool trusted = memo->checked != 0;
    memo->checked = memo->quiet_until = 0;
    memo->doubted = true;
    if (trusted)
        save(fresh, memo);
    memo_release(&fresh->memos, memo);
}

void fresh_doubt(struct fresh *fresh, const char *path)
{
    AUTO_FREE char *above = path_folder(path);
    pthread_mutex_lock(&fresh->lock);
    if (above && path[0])
        doubt(fresh, QUESTION_LISTING, above);
    doubt(fresh, QUESTION_LISTING, path);
    doubt(fresh, QUESTION_ITEM, path);
    pthread_mutex_unlock(&fresh->lock);
}

static void doubt_below(struct fresh *fresh, const char *path, bool forget)
{
    LIST_EACH (at, &fresh->memos.use_order) {
        struct memo *memo = CONTAINER_OF(at, struct memo, in_use_order);
        if (!path_below(memo->path, path))
            continue;
        memo->doubted = true;
        memo->checked = memo->quiet_until = 0;
        memo->pinned &= !forget;
        if (forget && !memo->users)
            memo_set(&fresh->memos, memo, NULL, 0);
    }
}

void fresh_doubt_below(struct fresh *fresh, const char *path)
{
    pthread_mutex_lock(&fresh->lock);
    fresh->records_void = clock_wall();
    doubt_below(fresh, path, false);
    pthread_mutex_unlock(&fresh->lock);
}

void fresh_forget(struct fresh *fresh, const char *path)
{
    pthread_mutex_lock(&fresh->lock);
    doubt_below(fresh, path, true);
    pthread_mutex_unlock(&fresh->lock);
    fresh_doubt(fresh, path);
}

static int pin(struct fresh *fresh, enum question question, const char *path, struct error *err)
{
    struct memo *memo = recall(fresh, question, path);
    if (!memo)
        return fail_memory(err);
    int result = 0;
    if (memo->answer && !memo->pinned) {
        save(fresh, memo);
        pthread_mutex_unlock(&fresh->lock);
        result = answer_pin(fresh->context, fresh->tree, question, path, err);
        pthread_mutex_lock(&fresh->lock);
        memo->pinned = !result;
    }
    memo_release(&fresh->memos, memo);
    return result;
}

int fresh_pin(struct fresh *fresh, const char *path, struct error *err)
{
    if (!fresh->tree->remote)
        return 0;
    AUTO_FREE char *step = strdup(path);
    if (!step)
        return fail_memory(err);
    int result = 0;
    pthread_mutex_lock(&fresh->lock);
    for (bool last = false; !result && !last;) {
        last = !step[0];
        result = pin(fresh, QUESTION_ITEM, step, err);
        if (!result)
            result = pin(fresh, QUESTION_LISTING, step, err);
        char *slash = strrchr(step, '/');
        *(slash ? slash : step) = '\0';
    }
    pthread_mutex_unlock(&fresh->lock);
    return result;
}
