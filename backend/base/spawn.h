/* Starting another program. Any thread. */
#pragma once

#include "base/util.h"

#include <sys/types.h>

#define SPAWN_FILES_MAX 8
#define SPAWN_NO_FILE (-1)

struct spawn {
    const char *path;
    const char *const *arguments, *const *environment;
    const int *files; /* become its descriptors 0, 1 and so on; SPAWN_NO_FILE gives /dev/null */
    int file_count;
};

/* In a session of its own, in "/", with default signals and no other descriptor of ours. 0 or a
 * negative errno. */
int spawn_apart(const struct spawn *spawn, pid_t *pid);
