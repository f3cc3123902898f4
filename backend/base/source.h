/* A source is an immutable run of bytes with a size and an identity. Sources stack: a file, its
 * cached copy, the stream decoded from that and a member of the stream are all sources.
 *
 * A *direct* source has read(). A *costly* one has fill() instead, and is read through the
 * cache: see keeper.h. Sources are reference counted, and every call is safe from any thread.
 *
 * A key is lines of text: the location (a path or URL with no secrets), the version, then one
 * line for each layer above the origin. Equal keys mean equal bytes. */
#pragma once

#include "base/chunk.h"

#include <stdatomic.h>

enum source_flag {
    SOURCE_SECRET = 1 << 0,  /* decrypted: neither it nor anything made from it reaches a disk */
    SOURCE_REMOTE = 1 << 1,  /* misses wait for a network, so many at once pay */
    SOURCE_SERIAL = 1 << 2,  /* costly, and made front to back: one fill at a time pays */
    SOURCE_PRIVATE = 1 << 3, /* never written to the cold tier, nor taken from it */
    SOURCE_PLAIN = 1 << 4,   /* read by a program itself, with no archive's reader in between */
};

/* What a source made from another takes over from it. */
#define SOURCE_INHERITED (SOURCE_SECRET | SOURCE_REMOTE)

enum tending {
    TEND_PREFETCH, /* start to bring it into the cache, if the budget allows; never blocks */
    TEND_WARM,     /* bring it into the cache and wait */
    TEND_PIN,      /* warm it, and keep it until it is forgotten; -ENOSPC if it cannot fit */
    TEND_FORGET,   /* drop it from the cache, pinned or not, and what it was made from */
};

/* Borrowed bytes, which stay valid until span_release(), even if evicted. */
struct span {
    const char *data;
    size_t length;
    void (*release)(void *holder);
    void *holder;
};

struct source;

/* The source_*() calls check ranges first: an operation sees only non-empty ones that fit. */
struct source_ops {
    int (*read)(struct source *source, void *buffer, size_t length, uint64_t offset,
                struct error *err);
    /* Delivers chunk `index`, and every other that it makes on the way. Returns as soon as that
     * one is delivered or no longer wanted. Fills of different chunks run concurrently. */
    int (*fill)(struct source *source, uint64_t index, struct sink *sink, struct error *err);
    /* Optional: lends the start of the range, one byte at least, with no copy. */
    int (*borrow)(struct source *source, size_t length, uint64_t offset, struct span *out,
                  struct error *err);
    /* Optional: passes the request down. A costly source sees only TEND_FORGET. */
    int (*tend)(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                struct error *err);
    /* Optional: a new descriptor of a local file that holds exactly these bytes. */
    int (*open_fd)(struct source *source, struct error *err);
    /* Frees the implementation. The key is freed for it. */
    void (*destroy)(struct source *source);
};

struct source {
    const struct source_ops *ops;
    atomic_uint refs;
    unsigned flags;
    uint64_t size;
    char *key;
};

#define AUTO_SOURCE __attribute__((cleanup(source_unref), unused))

/* Takes `key`, from malloc(). The caller holds the one reference. */
void source_init(struct source *source, const struct source_ops *ops, char *key, uint64_t size,
                 unsigned flags);
struct source *source_ref(struct source *source);
void source_unref(struct source **source); /* clears the caller's pointer; accepts NULL */

/* The key of something made from `source`; NULL without memory. */
char *source_derive_key(const struct source *source, const char *format, ...) PRINTF_LIKE(2, 3);

/* Reads all of the range or fails. A range past the end is ERROR_DAMAGED: whatever pointed there
 * has been cut off. May block. */
int source_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                struct error *err);

/* Lends the start of a non-empty range: in place if it is cached, else a copy of up to a chunk. */
int source_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                  struct error *err);
void span_release(struct span *span);

/* Clips the range to the source. */
int source_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                struct error *err);

/* A descriptor to close, or -ENOTSUP if the source is not a whole local file. */
int source_open_fd(struct source *source, struct error *err);
