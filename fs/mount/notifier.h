/* Tells the kernel to drop what it has cached. A name needs the lock of its directory, which the
 * request that learned of the change may be holding, so a thread of its own drops names. */
#pragma once

#include "mount/rescuer.h"

struct notifier;

/* NULL without memory. */
struct notifier *notifier_create(struct fuse_session *session, struct rescuer *rescuer);

/* Never blocks. Any thread. */
void notifier_drop_name(struct notifier *notifier, uint64_t parent, const char *name);

/* Drops a node's attributes and pages, and waits for reads of those pages. Any thread. */
void notifier_drop_content(struct notifier *notifier, uint64_t id);

/* Waits until the names so far are dropped, unless that makes no progress. Any thread. */
void notifier_settle(struct notifier *notifier);

/* Drops what is waiting, and takes no more, so that the session's descriptor may be closed.
 * Requests must still be being answered. */
void notifier_stop(struct notifier *notifier);

void notifier_destroy(struct notifier *notifier); /* accepts NULL */
