/* A second process, which lets a killed daemon die.
 *
 * A notification to the kernel can wait, deaf to signals, for a page or a directory that a request
 * has locked. If the daemon is killed then, nobody answers that request, and the waiting thread
 * keeps the connection open: neither it nor the reader can ever end. The rescuer sleeps until that
 * happens, and fails the requests.
 *
 * With -o auto_unmount, its argument is the mount point to clear afterwards. libfuse's own way
 * never works for an ordinary user in version 3.14, and races with the daemon's death for root. */
#pragma once

#include "base/context.h"

#include <fuse_lowlevel.h>

/* The program's argv[0] in that role. It lacks "larder", so that `pkill -9 larder` spares it. */
#define RESCUER_NAME "fuse-rescuer"

struct rescuer;

/* Starts nothing yet. NULL without memory. */
struct rescuer *rescuer_create(struct context *context, struct fuse_session *session);

/* Call before each notification. The first call starts the process. Any thread. */
void rescuer_stand_by(struct rescuer *rescuer);

/* Call once requests are no longer answered. Fails those that wait, and ends the process. */
void rescuer_dismiss(struct rescuer *rescuer);

void rescuer_destroy(struct rescuer *rescuer); /* accepts NULL */

/* In that process: returns true when the daemon has died, and false when it is dismissed. */
bool rescuer_watch(void);
