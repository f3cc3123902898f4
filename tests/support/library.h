/* liblarder for tests. What is opened is closed when the test ends. */
#pragma once

#include "larder.h"

/* `options` may be NULL. */
struct larder *library_open(const char *source, const char *const *options);
struct larder *library_open_origin(const struct larder_origin *origin, const char *const *options);

/* Closes it early. */
void library_close(struct larder *larder);

/* A whole file. */
char *library_text(struct larder *larder, const char *path);

/* Such as "folder/|file 12|unmeasured ?". */
char *library_list(struct larder *larder, const char *path);

uint64_t library_statistic(struct larder *larder, const char *name);
