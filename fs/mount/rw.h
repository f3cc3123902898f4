/* A mount with --rw. It has handlers of its own, with real opens; what lies inside archives is
 * passed on to the read-only ones. flock() and POSIX locks are left to the kernel. */
#pragma once

#include "base/list.h"
#include "mount/control.h"
#include "mount/request.h"
#include "writeback/writeback.h"

struct rw {
    struct writeback *writeback;
    struct pool *probes; /* see rw_holder.h */
    struct control_writer writer;

    pthread_mutex_t lock;
    struct link open_folders; /* under lock */
};

extern const struct fuse_lowlevel_ops writable_handlers;

/* Fails as writeback_open() does. */
int rw_create(struct view *view, struct rw **out, struct error *err);

/* Once no request is in progress. Fails as writeback_close() does. Accepts NULL. */
int rw_finish(struct rw *rw, struct error *err);
