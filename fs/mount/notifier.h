/* Tells the kernel to drop a name that it has cached. That needs the lock of the name's directory,
 * which the request that learned of the change may be holding, so a thread of its own does it. */
#pragma once

#include "mount/rescuer.h"

struct notifier;

/* NULL without memory. */
struct notifier *notifier_create(struct fuse_session *session, struct rescuer *rescuer);

/* Never blocks. Any thread. */
void notifier_drop_name(struct notifier *notifier, uint64_t parent, const char *name);

/* Waits until the kernel has been told all so far, unless that makes no progress. Any thread. */
void notifier_settle(struct notifier *notifier);

/* Drops what is waiting, and takes no more. Requests must still be being answered. */
void notifier_stop(struct notifier *notifier);

void notifier_destroy(struct notifier *notifier); /* accepts NULL */
