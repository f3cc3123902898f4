#include "view/memo.h"

#include <xxhash.h>

#define WEIGHT_MAX (16 * MIB)
/* Kept whatever they weigh, so that a huge listing is not made again for each page of it. */
#define COUNT_MIN 32

static size_t weight_of(const struct memo *memo)
{
    size_t weight = sizeof *memo + strlen(memo->path) + (memo->answer ? memo->answer->weight : 0);
    for (size_t i = 0; i < MEMO_HISTORY; i++)
        weight += memo->earlier[i] ? memo->earlier[i]->weight : 0;
    return weight;
}

static void memo_free(struct memos *memos, struct memo *memo)
{
    memos->weight -= weight_of(memo);
    table_remove(&memos->table, &memo->in_table);
    list_remove(&memo->in_use_order);
    answer_unref(&memo->answer);
    for (size_t i = 0; i < MEMO_HISTORY; i++)
        answer_unref(&memo->earlier[i]);
    free(memo->failure);
    free(memo);
}

void memos_init(struct memos *memos)
{
    *memos = (struct memos){0};
    list_init(&memos->use_order);
}

void memos_free(struct memos *memos)
{
    for (struct link *at = memos->use_order.next, *next; at != &memos->use_order; at = next) {
        next = at->next;
        memo_free(memos, CONTAINER_OF(at, struct memo, in_use_order));
    }
    table_free(&memos->table);
}

static struct memo *memo_add(struct memos *memos, enum question question, const char *path,
                             uint64_t hash)
{
    size_t size = strlen(path) + 1;
    struct memo *memo = calloc(1, sizeof *memo + size);
    if (!memo || !table_add(&memos->table, &memo->in_table, hash)) {
        free(memo);
        return NULL;
    }
    memo->question = question;
    memcpy(memo->path, path, size);
    list_init(&memo->in_use_order);
    memos->weight += weight_of(memo);
    return memo;
}

struct memo *memo_acquire(struct memos *memos, enum question question, const char *path,
                          bool create)
{
    uint64_t hash = XXH3_64bits_withSeed(path, strlen(path), question);
    struct memo *memo = NULL;
    for (struct table_link *at = table_first(&memos->table, hash); at && !memo;
         at = table_next(at)) {
        memo = CONTAINER_OF(at, struct memo, in_table);
        if (memo->question != question || strcmp(memo->path, path) != 0)
            memo = NULL;
    }
    if (!memo && create)
        memo = memo_add(memos, question, path, hash);
    if (memo) {
        memo->users++;
        list_remove(&memo->in_use_order);
        list_append(&memos->use_order, &memo->in_use_order);
    }
    return memo;
}

void memo_release(struct memos *memos, struct memo *memo)
{
    memo->users--;
    size_t left = memos->table.count;
    for (struct link *at = memos->use_order.next, *next;
         memos->weight > WEIGHT_MAX && left > COUNT_MIN; at = next, left--) {
        next = at->next;
        struct memo *oldest = CONTAINER_OF(at, struct memo, in_use_order);
        if (!oldest->users)
            memo_free(memos, oldest);
    }
}

void memo_set(struct memos *memos, struct memo *memo, struct answer *answer, int64_t checked)
{
    memos->weight -= weight_of(memo);
    struct answer *before = memo->answer;
    memo->answer = answer_ref(answer);
    memo->checked = checked;
    if (memo->question == QUESTION_LISTING && before && answer &&
        before->generation != answer->generation) {
        answer_unref(&memo->earlier[MEMO_HISTORY - 1]);
        for (size_t i = MEMO_HISTORY - 1; i > 0; i--)
            memo->earlier[i] = memo->earlier[i - 1];
        memo->earlier[0] = TAKE(before);
    }
    answer_unref(&before);
    memos->weight += weight_of(memo);
}
