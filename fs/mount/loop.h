/* The threads that answer the kernel. There is always one free to take the next request, up to a
 * bound far above libfuse's ten, so that hits are served while many readers wait for an origin. */
#pragma once

#include "base/error.h"

#include <fuse_lowlevel.h>

struct loop;

/* NULL without memory. */
struct loop *loop_create(struct fuse_session *session);

int loop_start(struct loop *loop, struct error *err);

/* Returns when the kernel has ended the session, or on SIGINT, SIGTERM or SIGHUP. */
void loop_wait(struct loop *loop);

bool loop_is_stopping(const struct loop *loop);

/* Cancels the requests in progress and ends the threads. False if one is still stuck after ten
 * seconds: then nothing that it uses may be freed. */
bool loop_stop(struct loop *loop);

void loop_destroy(struct loop *loop); /* accepts NULL */
