/* One version of a remote file, as a costly source. A fill asks for the range of its chunk. If the
 * server sends the whole file instead, that response becomes a cursor (see base/sweep.h), and the
 * file is downloaded once. */
#pragma once

#include "origin/remote.h"

/* The open() of a tree that is the start of a `struct remote`. */
int object_open(struct tree *tree, const char *path, const struct item *item, struct source **out,
                struct error *err);
