/* What all the parts that serve one source share. It outlives them. */
#pragma once

#include "base/counters.h"
#include "base/keeper.h"
#include "base/log.h"
#include "base/pool.h"
#include "base/settings.h"

#define PASSWORDS_MAX 1024

struct context {
    struct counters counters;
    struct settings settings;
    struct log log;
    struct keeper *keeper;   /* set once the cache is open */
    struct pool *decoders;   /* for work that needs a core */
    struct pool *fetchers;   /* for work that waits on an origin */
    struct pool *refreshers; /* for asking an origin again about what is being served stale */

    /* Where the view is mounted, if it is, so that a folder origin never looks into it. Set
     * before the first request. */
    const char *mountpoint;
    dev_t mount_device;

    /* These two are called only while the source is being opened, and may be NULL. */
    void (*progress)(void *arg, uint64_t done, uint64_t total);
    char *(*ask_password)(void *arg, const char *name, unsigned attempt); /* NULL: no more */
    void *arg;
    atomic_bool opening;

    pthread_mutex_t password_lock;
    struct string_list passwords; /* under password_lock; only grows */
    unsigned passwords_asked;     /* under password_lock */
};

/* With default settings, for the caller to change. Starts no thread. NULL without memory. */
struct context *context_create(void);
void context_destroy(struct context *context); /* accepts NULL */

/* Stops the pools, and waits for their jobs until `deadline`; false if one is still running. */
bool context_stop(struct context *context, int64_t deadline);

/* Says how far a first scan has come. Cheap; any thread. */
void context_progress(struct context *context, uint64_t done, uint64_t total);

/* Copies a password to the end of the list. */
int context_add_password(struct context *context, const char *password, struct error *err);

/* The password to try at `index`, counting from 0, for the archive called `name`. Past the end of
 * the list it asks the user, if there is one to ask. NULL when there are no more. The string lasts
 * as long as the context. */
const char *context_password(struct context *context, size_t index, const char *name);

/* The failure after `tried` passwords did not open an archive: -EACCES, with its way out. */
int fail_password(struct error *err, size_t tried);
