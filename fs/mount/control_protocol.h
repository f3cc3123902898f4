/* What the commands and the daemon say to each other. A request is one ioctl() on a file or
 * directory of the mount. The reply is a JSON object, so that the program can still talk to the
 * daemon of an earlier release; {"error": TEXT, "kind": EXIT_CODE} is a failure. */
#pragma once

#include <stdint.h>
#include <sys/ioctl.h>

/* Add only at the end. */
enum control_command {
    CONTROL_STATUS,   /* what `larder status --json` prints, and pid_namespace */
    CONTROL_FLUSH,    /* writes back --rw data and finishes the cache's commits */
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
