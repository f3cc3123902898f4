#include "base/spawn.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>

/* `copies` gets descriptors to close afterwards. They are above the numbers that the child will
 * have, in case the originals are among those. */
static int plan_files(const struct spawn *spawn, posix_spawn_file_actions_t *plan, int *copies)
{
    int code = 0;
    for (int fd = 0; fd < spawn->file_count && !code; fd++) {
        if (spawn->files[fd] == SPAWN_NO_FILE)
            code = posix_spawn_file_actions_addopen(plan, fd, "/dev/null", O_RDWR, 0);
        else if ((copies[fd] = fcntl(spawn->files[fd], F_DUPFD_CLOEXEC, SPAWN_FILES_MAX)) < 0)
            code = errno;
        else
            code = posix_spawn_file_actions_adddup2(plan, copies[fd], fd);
    }
    code = code ? code : posix_spawn_file_actions_addclosefrom_np(plan, spawn->file_count);
    return code ? code : posix_spawn_file_actions_addchdir_np(plan, "/");
}

int spawn_apart(const struct spawn *spawn, pid_t *pid)
{
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    int copies[SPAWN_FILES_MAX];
    for (size_t i = 0; i < COUNT_OF(copies); i++)
        copies[i] = -1;
    posix_spawn_file_actions_t plan;
    posix_spawn_file_actions_init(&plan);
    int code = plan_files(spawn, &plan, copies);
    if (!code)
        code = posix_spawn(pid, spawn->path, &plan, &attributes, (char *const *)spawn->arguments,
                           (char *const *)spawn->environment);
    for (size_t i = 0; i < COUNT_OF(copies); i++)
        close_at(&copies[i]);
    posix_spawn_file_actions_destroy(&plan);
    posix_spawnattr_destroy(&attributes);
    return -code;
}
