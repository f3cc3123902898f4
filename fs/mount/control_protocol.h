/* What the commands and the daemon say to each other. The reply is a JSON object, so that the
 * program can still talk to the daemon of an earlier release; {"error": TEXT, "kind": EXIT_CODE} is
 * a failure. */
#pragma once

#include <stdint.h>
#include <sys/ioctl.h>

/* A query about the whole mount is a getxattr() on the mount point. For a "system." name the kernel
 * asks for no attributes first, so it gets through while the origin hangs. */
#define CONTROL_QUERY "system.larder."
#define CONTROL_STATUS CONTROL_QUERY "status" /* `larder status --json`, and pid_namespace */
#define CONTROL_FLUSH CONTROL_QUERY "flush"   /* writes back --rw data, and finishes commits */

/* A command about a file or a directory is an ioctl() on it. Add only at the end. */
enum control_command {
    CONTROL_WARM,     /* blocks until done or interrupted; files, bytes, in_place */
    CONTROL_PIN,      /* the same */
    CONTROL_PROGRESS, /* of the warming with that ticket: counted, bytes, bytes_done */
    CONTROL_FORGET,
    CONTROL_COMMANDS
};

/* As large as an ioctl() can be. */
union control_message {
    uint64_t ticket;                  /* request: chosen by whoever warms */
    char reply[_IOC_SIZEMASK & ~7UL]; /* ends with a NUL */
};

#define CONTROL_IOCTL(command) ((unsigned)_IOWR('L', 0xa0 + (command), union control_message))
