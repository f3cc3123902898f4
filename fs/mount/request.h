/* What every handler shares: the mount, giving up, and turning failures into replies. */
#pragma once

#include "view/view.h"

#include <fuse_lowlevel.h>

/* The session's user data. */
struct mount {
    struct view *view;
    struct context *context;
    const char *mountpoint;
    struct fuse_session *session;
    struct loop *loop;
    struct control *control;
    struct rescuer *rescuer;
    struct notifier *notifier;
    struct prefetch *prefetch;
    struct rw *rw; /* NULL without --rw */
    bool mounted;

    /* Set by INIT, before any other request. */
    bool no_open, no_opendir;
};

/* Call first in a handler that may block. Until the handler returns, the thread is cancelled when
 * the caller is being killed or stopped from its terminal, or the mount is ending. Nothing may ask
 * cancelled() after the reply. */
struct mount *request_begin(fuse_req_t request);

/* Replies with an errno that programs expect from a filesystem, and logs the cause unless it is an
 * ordinary answer such as ENOENT. */
void request_fail(fuse_req_t request, const struct error *err);

/* The same for a read, where nothing but EIO, ESTALE, EACCES and EINTR makes sense. */
void request_fail_read(fuse_req_t request, const struct error *err);

/* A time to live, as libfuse takes it. */
double timeout_of(int64_t ttl);

struct fuse_entry_param entry_of(const struct node *node);

/* Memory for a reply that lasts until the thread's next request; NULL without memory. */
void *reply_buffer(size_t size);

/* For the loop: after each request, and when its thread ends. */
void request_end(void);
void reply_buffer_free(void);
