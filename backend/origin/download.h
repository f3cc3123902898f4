/* Reads a stretch of one version of a remote file, over as many responses as that takes. Each is
 * checked against the version before a byte of it is used, and one that is cut is resumed. */
#pragma once

#include "origin/remote.h"

/* What the downloads of one version share. Any thread. */
struct target {
    struct remote *remote;
    char *path;
    uint64_t size;
    struct version version;

    atomic_bool bad_ranges;    /* the server gets them wrong, so none is asked for */
    atomic_bool keep_encoding; /* starts as the version says */
    pthread_mutex_t lock;
    char *shortcut; /* under lock; where the latest redirect led, or NULL */
};

/* One thread at a time. Start with `target` and `end` set, and the rest zeroed. */
struct download {
    struct target *target;
    uint64_t end; /* where the stretch ends */

    struct transfer *transfer; /* NULL between responses */
    uint64_t at, until;        /* the part of the file that it has still to give */
    bool whole;                /* it is the whole file, whatever was asked for */
    bool unproven;             /* it did not show its version */
};

/* Gets a response that reaches `offset`, without reading from it. */
int download_start(struct download *download, uint64_t offset, struct error *err);

/* Reads forwards only. -ESTALE if the origin has another version, or none. */
int download_read(struct download *download, char *buffer, size_t length, uint64_t offset,
                  struct error *err);

void download_close(struct download *download);

#define fail_changed(err) fail_as(err, ERROR_SOURCE, -ESTALE, "it has changed on the server")
