/* The rules of freshness: when an origin's answer is trusted, and when it is asked again.
 *
 *   checked ---- fresh ----> + ttl ---- stale ----> + stale ---- expired ---->
 *                served                 served, and              asked first; served
 *                                       refreshed behind         only if the origin fails
 *
 * Concurrent askers share one inquiry. Every call is safe from any thread, and may block. `ttl`
 * says how much longer an answer holds, and is set on -ENOENT too. */
#pragma once

#include "view/answer.h"

struct fresh;

/* Told, with no lock held, that a path or its listing is not what was served before. */
typedef void fresh_changed_fn(void *arg, enum question question, const char *path);

/* NULL without memory. */
struct fresh *fresh_create(struct context *context, struct tree *tree, fresh_changed_fn *changed,
                           void *arg);

/* The context's pools must have stopped. Accepts NULL. */
void fresh_destroy(struct fresh *fresh);

int64_t fresh_ttl(const struct fresh *fresh);
int64_t fresh_negative_ttl(const struct fresh *fresh);

enum need {
    NEED_AT_HAND, /* never ask a remote origin: the answer may be old, or -EAGAIN */
    NEED_SIZE,    /* a listing's entry will do */
    NEED_VERSION,
};

int fresh_stat(struct fresh *fresh, const char *path, enum need need, struct item *out,
               int64_t *ttl, struct error *err);

int fresh_list(struct fresh *fresh, const char *path, struct answer **out, int64_t *ttl,
               struct error *err);

/* The listing of that generation if it is in memory, else the latest one that is, else NULL. */
struct answer *fresh_listing_at_hand(struct fresh *fresh, const char *path, uint32_t generation);

/* The path has changed: its answers, and its folder's listing, are expired. */
void fresh_doubt(struct fresh *fresh, const char *path);

/* So is everything below the path, for as long as this mount lasts. */
void fresh_doubt_below(struct fresh *fresh, const char *path);

/* Forgets every answer at or below the path. Their records are the caller's to drop. */
void fresh_forget(struct fresh *fresh, const char *path);

/* Pins the answers that are known about the path and each folder above it. */
int fresh_pin(struct fresh *fresh, const char *path, struct error *err);
