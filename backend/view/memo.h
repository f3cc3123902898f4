/* The answers that are in memory: one memo for each question and path, within a budget. The caller
 * holds one lock over the whole table. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "view/answer.h"

/* Earlier listings that are kept for programs that are part of the way through one. */
#define MEMO_HISTORY 3

struct memo {
    struct table_link in_table;
    struct link in_use_order;
    unsigned users;

    struct answer *answer; /* NULL until there is one */
    struct answer *earlier[MEMO_HISTORY];
    int64_t checked;       /* by clock_wall(); 0 if the answer is known to be doubtful */
    int64_t quiet_until;   /* after a failure, the origin is left alone until then */
    struct error *failure; /* of the latest inquiry; NULL if it succeeded */
    unsigned round;        /* counts finished inquiries */
    bool loaded;           /* the cache has been looked in */
    bool busy;             /* somebody is loading, asking or saving */
    bool queued;           /* a refresh is waiting for a worker */
    bool doubted;          /* since the inquiry in progress began */
    bool pinned;

    enum question question;
    char path[];
};

struct memos {
    struct table table;
    struct link use_order; /* longest unused first */
    size_t weight;
};

void memos_init(struct memos *memos);
void memos_free(struct memos *memos);

/* Keeps the memo until memo_release(). NULL if there is none and not `create`, or no memory. */
struct memo *memo_acquire(struct memos *memos, enum question question, const char *path,
                          bool create);
void memo_release(struct memos *memos, struct memo *memo);

/* Takes a reference to the answer, which may be NULL. */
void memo_set(struct memos *memos, struct memo *memo, struct answer *answer, int64_t checked);
