/* What the files behind larder.h share. */
#pragma once

#include "api/handles.h"

struct larder {
    struct context *context;
    struct view *view;
    struct handles *handles;
    struct larder_config config; /* only its log is kept */
};

/* Returns `result`, and if that is a failure makes `err` the thread's latest. */
int api_return(int result, const struct error *err);

/* Takes a caller's structure of any release, which begins with its size. Fields that it lacks
 * become zero; fields that this release lacks must be zero. */
int api_copy_sized(void *to, size_t size, const void *from, struct error *err);

/* A caller's origin as a tree. */
int api_origin_open(struct context *context, const struct larder_origin *origin, struct tree **out,
                    struct error *err);
