/* stat() of a remote file, in two steps, so that a tree can see between them whether the URL
 * names a folder instead. */
#pragma once

#include "origin/probe.h"

struct survey {
    /* Set by the caller, with the rest zeroed. */
    struct remote *remote;
    const char *path;
    const struct item *known; /* or NULL */

    char *url;
    struct probe probe;
    struct version version; /* of `known` */
    struct bytes sums;      /* of that */
};

#define AUTO_SURVEY __attribute__((cleanup(survey_free)))
void survey_free(struct survey *survey);

/* Probes the file's URL. May return TREE_UNCHANGED. */
int survey_ask(struct survey *survey, struct error *err);

/* Gives the file its size and version, downloading it if nothing else will do. May return
 * TREE_UNCHANGED. To a listing that only lacks the size, it gives no version that costs more. */
int survey_conclude(struct survey *survey, struct item *out, struct error *err);
