/* Opens a SOURCE as a tree, by its scheme: http, https, s3, or else a local path. */
#pragma once

#include "base/context.h"
#include "base/shelf.h"
#include "base/tree.h"

/* Sends no request. Failures are ERROR_SOURCE or ERROR_USAGE. */
int origin_open(struct context *context, const char *source, struct tree **out, struct error *err);

/* Whether SOURCE is a URL rather than a path. */
bool origin_is_url(const char *source);

/* The kinds that origin_open() chooses from. */
int folder_origin_open(struct context *context, const char *path, struct tree **out,
                       struct error *err);
int http_open(struct context *context, const char *url, struct tree **out, struct error *err);
int s3_open(struct context *context, const char *url, struct tree **out, struct error *err);

/* s3://bucket/prefix as the cold tier. Sends no request, and counts none as the origin's. */
int s3_shelf_open(struct context *context, const char *url, struct shelf **out, struct error *err);
