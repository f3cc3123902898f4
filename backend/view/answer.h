/* One thing that an origin said: what a path is, or what a folder holds. It is reference counted,
 * and does not change once it is shared. */
#pragma once

#include "base/context.h"
#include "base/tree.h"

enum question {
    QUESTION_ITEM,
    QUESTION_LISTING,
};

struct answer {
    atomic_uint refs;
    bool absent;
    struct item item;
    struct listing listing; /* in natural order, each name once */
    uint32_t generation;    /* 30 bits that stand for the listing's names */
    size_t weight;          /* in memory */
};

#define AUTO_ANSWER __attribute__((cleanup(answer_unref)))

struct answer *answer_create(void);               /* NULL without memory */
struct answer *answer_ref(struct answer *answer); /* accepts NULL */
void answer_unref(struct answer **answer);

/* Puts a listing in order, and drops invalid and repeated names. */
void answer_sort(struct answer *answer);

/* Works out the generation and the weight: the last step before sharing it. */
void answer_seal(struct answer *answer);

/* NULL if the listing has no such name. Accepts a NULL answer. */
const struct item *answer_find(const struct answer *answer, const char *name);

/* Whether two descriptions of a path could be of the same content. */
bool items_agree(const struct item *a, const struct item *b);

/* Answers last across mounts as records in the cache, with the time when they were last known to
 * hold. Trouble with a record is a miss. */
struct answer *answer_load(struct context *context, const struct tree *tree, enum question question,
                           const char *path, int64_t *checked);
void answer_save(struct context *context, const struct tree *tree, enum question question,
                 const char *path, const struct answer *answer, int64_t checked);
int answer_pin(struct context *context, const struct tree *tree, enum question question,
               const char *path, struct error *err);
