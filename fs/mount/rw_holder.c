#include "mount/rw_holder.h"

#include "base/clock.h"

#include <dirent.h>
#include <fcntl.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>

#define PATIENCE SECOND
#define DESCRIPTORS_MAX 256

struct probe {
    atomic_uint refs;
    uint64_t ino;
    pid_t opener, closer;
    atomic_bool held;
    sem_t done;
};

static void probe_unref(struct probe *probe)
{
    if (--probe->refs > 0)
        return;
    sem_destroy(&probe->done);
    free(probe);
}

/* The link's own mode tells how the file was opened. No filesystem is sent a request. */
static bool writes_to(int folder, const char *name, uint64_t ino)
{
    struct stat link;
    struct statx file;
    return fstatat(folder, name, &link, AT_SYMLINK_NOFOLLOW) == 0 && (link.st_mode & S_IWUSR) &&
           statx(folder, name, AT_STATX_DONT_SYNC, STATX_INO, &file) == 0 && file.stx_ino == ino;
}

static bool holds(pid_t thread, uint64_t ino)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/fd", (int)thread);
    DIR *folder = opendir(path);
    if (!folder)
        return false;
    bool found = false;
    const struct dirent *entry;
    for (unsigned count = 0; !found && count < DESCRIPTORS_MAX && (entry = readdir(folder));
         count++)
        found = entry->d_name[0] != '.' && writes_to(dirfd(folder), entry->d_name, ino);
    closedir(folder);
    return found;
}

static void look(void *arg)
{
    struct probe *probe = arg;
    probe->held = holds(probe->opener, probe->ino) ||
                  (probe->closer != probe->opener && holds(probe->closer, probe->ino));
    sem_post(&probe->done);
    probe_unref(probe);
}

bool is_still_held(struct pool *pool, uint64_t ino, pid_t opener, pid_t closer)
{
    struct probe *probe = malloc(sizeof *probe);
    if (!probe)
        return false;
    *probe = (struct probe){.refs = 2, .ino = ino, .opener = opener, .closer = closer};
    sem_init(&probe->done, 0, 0);
    struct timespec deadline = clock_timespec(clock_now() + PATIENCE);
    if (pool_submit(pool, look, probe))
        sem_clockwait(&probe->done, CLOCK_MONOTONIC, &deadline);
    else
        probe->refs--;
    bool held = probe->held;
    probe_unref(probe);
    return held;
}
