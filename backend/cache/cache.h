/* The cache: a hot tier in a folder or in memory, and optionally a cold tier behind it. Others use
 * it through its keeper. Every call is safe from any thread. */
#pragma once

#include "base/context.h"
#include "base/shelf.h"

struct cache;

struct cache_usage {
    uint64_t bytes, entries; /* of the whole hot tier, whichever mount made them */
    uint64_t pinned_bytes;
    uint64_t limit;
    uint64_t waiting; /* readers that are blocked on a fill now */
};

/* Opens what the settings name, in constant time, and sets context->keeper. Takes `cold`, even on
 * failure; with NULL, settings.cold is a folder or absent. Failures are ERROR_CACHE. */
int cache_open(struct context *context, struct shelf *cold, struct cache **out, struct error *err);

/* Finishes pending commits and gives the cold tier 10 s. The context's pools must be idle, and
 * every source from the keeper released. Accepts NULL. */
void cache_close(struct cache *cache);

/* Waits until every chunk delivered so far is in the hot tier, where other processes find it. */
void cache_flush(struct cache *cache);

void cache_usage(struct cache *cache, struct cache_usage *out);

/* Drops every entry, pinned or not, whose location (see tree_location()) is `location` or lies
 * below it. The next read of them goes to the origin, not to the cold tier. */
int cache_forget(struct cache *cache, const char *location, struct error *err);
