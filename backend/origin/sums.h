/* The hash of each chunk of a file whose server cannot vouch for its version. A list of them is a
 * run of SUM_SIZE-byte XXH3 values. It is named by its version's id: for a file shorter than a
 * chunk that is "h" and the one hash, and for others "r" and a random number, since chunks are
 * stored under it before the last is seen. Any thread. */
#pragma once

#include "base/bytes.h"
#include "base/keeper.h"
#include "origin/version.h"

#include <pthread.h>

#define SUM_SIZE 16
#define SUMS_RECENT 32

/* Lists are records in the cache. The latest are in memory too, in case it cannot keep them. */
struct sums_store {
    pthread_mutex_t lock;
    struct recent_sums {
        char id[VERSION_ID_MAX];
        struct bytes sums;
    } recent[SUMS_RECENT]; /* under lock */
    size_t next;           /* under lock */
};

void sums_store_init(struct sums_store *store);
void sums_store_destroy(struct sums_store *store);

void sums_add(struct bytes *sums, const void *chunk, size_t length);
bool sums_match(const struct bytes *sums, uint64_t index, const void *chunk, size_t length);

/* Gives the version its id, from the file's first chunk. */
int sums_name(struct version *version, const void *chunk, size_t length, struct error *err);

/* `key` is the file's. `keeper` may be NULL. Loading gives -ESTALE if the list has been lost. */
int sums_save(struct sums_store *store, struct keeper *keeper, const char *key,
              const struct version *version, const struct bytes *sums, struct error *err);
int sums_load(struct sums_store *store, struct keeper *keeper, const char *key,
              const struct version *version, struct bytes *out, struct error *err);

/* The flags of the file's source. A random id means nothing to another machine. */
unsigned sums_source_flags(const struct version *version);
