#include "writeback/target.h"

#include "base/text.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <time.h>

#define TEMPORARY_PREFIX ".larder-"
#define TEMPORARY_SUFFIX ".tmp"
#define EXTENSION_MAX 32
#define CONFLICT_TRIES 1000

static bool is_mount_root(int folder, const char *path)
{
    struct statx about;
    return statx(folder, path, AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &about) == 0 &&
           (about.stx_attributes & STATX_ATTR_MOUNT_ROOT);
}

void target_init(struct target *target, const char *location, struct context *context)
{
    bool covered = context->mountpoint && path_below(location, context->mountpoint);
    location = *location ? location : "/";
    *target = (struct target){
        .location = location,
        .mount_root = is_mount_root(AT_FDCWD, location),
        .covered = covered ? open(location, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1,
        .log = &context->log,
    };
}

void target_free(struct target *target)
{
    close_at(&target->covered);
}

static int open_root(const struct target *target, struct error *err)
{
    AUTO_CLOSE int root = target->covered >= 0
                              ? fcntl(target->covered, F_DUPFD_CLOEXEC, 0)
                              : open(target->location, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (root < 0 && errno != ENOENT && errno != ENOTDIR)
        return fail(err, -errno, "cannot reach the origin %s", target->location);
    if (root < 0)
        return fail_as(err, ERROR_SOURCE, -ENOTCONN, "the origin is away: %s is gone",
                       target->location);
    /* Files written to a bare mount point would be hidden by the origin's return. */
    if (target->mount_root != is_mount_root(root, ""))
        return fail_as(err, ERROR_SOURCE, -ENOTCONN, "the origin is away: %s is mounted on %s",
                       target->mount_root ? "nothing" : "something else", target->location);
    return take_fd(&root);
}

static int open_step(int folder, const char *name, bool make)
{
    int flags = O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
    int fd = openat(folder, name, flags);
    if (fd < 0 && errno == ENOENT && make && (mkdirat(folder, name, 0755) == 0 || errno == EEXIST))
        fd = openat(folder, name, flags);
    return fd < 0 ? -errno : fd;
}

int place_open(const struct target *target, const char *path, bool make, struct place *out,
               struct error *err)
{
    *out = (struct place){target, path, *path ? path_name(path) : ".", -1};
    AUTO_FREE char *steps = strdup(path);
    if (!steps)
        return fail_memory(err);
    AUTO_CLOSE int folder = open_root(target, err);
    if (folder < 0)
        return folder;
    for (char *step = steps, *slash; (slash = strchr(step, '/')); step = slash + 1) {
        *slash = '\0';
        int next = open_step(folder, step, make);
        if (next < 0)
            return fail(err, next, "cannot open the folder %.*s in the origin",
                        (int)(slash - steps), path);
        close(folder);
        folder = next;
    }
    out->folder = take_fd(&folder);
    return 0;
}

void place_close(struct place *place)
{
    close_at(&place->folder);
}

int place_stat(const struct place *place, struct stat *out, struct error *err)
{
    /* A network filesystem must ask its server, or a conflict would go unseen. */
    if (fstatat(place->folder, place->name, out, AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC) < 0)
        return fail(err, -errno, "cannot examine %s in the origin", place->path);
    return 0;
}

int place_check_writable(const struct place *place, struct error *err)
{
    if (faccessat(place->folder, place->name, W_OK, 0) < 0 && (errno == EACCES || errno == EROFS))
        return fail(err, -errno, "cannot write to %s/%s", place->target->location, place->path);
    return 0;
}

int place_open_file(const struct place *place, const struct stamp *stamp, struct error *err)
{
    AUTO_CLOSE int fd =
        openat(place->folder, place->name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0 && errno != ENOENT && errno != ELOOP)
        return fail(err, -errno, "cannot open %s in the origin", place->path);
    struct stat found;
    if (fd < 0 || fstat(fd, &found) < 0 || !S_ISREG(found.st_mode) || !stamp_matches(stamp, &found))
        return fail_as(err, ERROR_OTHER, -ESTALE, "%s has changed in the origin", place->path);
    return take_fd(&fd);
}

int place_sync(const struct place *place, struct error *err)
{
    AUTO_CLOSE int fd = openat(place->folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if ((fd < 0 || fsync(fd) < 0) && errno != EINVAL && errno != ENOTSUP && errno != EACCES)
        return fail(err, -errno, "cannot sync the folder of %s in the origin", place->path);
    return 0;
}

void place_restamp(const struct place *place, struct stamp *stamp)
{
    *stamp = stamp_loosen(*stamp);
    struct stat found;
    if (place_stat(place, &found, NULL) == 0 && stamp_matches(stamp, &found))
        *stamp = stamp_of(&found);
}

static void conflict_name(const char *name, unsigned attempt, char out[NAME_MAX + 1])
{
    char mark[64];
    time_t now = time(NULL);
    struct tm fields;
    size_t length =
        strftime(mark, sizeof mark, ".conflict-%Y%m%dT%H%M%SZ", gmtime_r(&now, &fields));
    if (attempt > 1)
        (void)snprintf(mark + length, sizeof mark - length, "-%u", attempt);

    const char *extension = strrchr(name, '.');
    if (!extension || extension == name || strlen(extension) > EXTENSION_MAX)
        extension = name + strlen(name);
    size_t stem = min_u64((size_t)(extension - name), NAME_MAX - strlen(mark) - strlen(extension));
    while (stem > 1 && (name[stem] & 0xc0) == 0x80) /* cut between characters */
        stem--;
    (void)snprintf(out, NAME_MAX + 1, "%.*s%s%s", (int)stem, name, mark, extension);
}

static int link_or_move(int folder, const char *name, const char *aside)
{
    if (linkat(folder, name, folder, aside, 0) == 0)
        return 0;
    struct stat taken;
    if (errno == EEXIST || fstatat(folder, aside, &taken, AT_SYMLINK_NOFOLLOW) == 0)
        return -EEXIST;
    return renameat(folder, name, folder, aside) < 0 ? -errno : 0;
}

static int set_aside(const struct place *place, const char *name, const char *whose,
                     struct error *err)
{
    char aside[NAME_MAX + 1];
    int rc = -EEXIST;
    for (unsigned attempt = 1; rc == -EEXIST && attempt <= CONFLICT_TRIES; attempt++) {
        conflict_name(place->name, attempt, aside);
        rc = link_or_move(place->folder, name, aside);
    }
    if (rc < 0)
        return fail(err, rc, "cannot keep %s version of %s as %s", whose, place->path, aside);
    log_say(place->target->log, LEVEL_WARNING, "conflict on %s: %s version is kept as %s",
            place->path, whose, aside);
    return 0;
}

int place_keep_both(const struct place *place, struct error *err)
{
    return set_aside(place, place->name, "the origin's", err);
}

int place_put_beside(const struct place *place, const char *name, struct error *err)
{
    return set_aside(place, name, "the mount's", err);
}

struct temporary_name temporary_name(uint64_t tag)
{
    struct temporary_name name;
    (void)snprintf(name.text, sizeof name.text, TEMPORARY_PREFIX "%016" PRIx64 TEMPORARY_SUFFIX,
                   tag);
    return name;
}

bool is_temporary_name(const char *name)
{
    return text_starts_with(name, TEMPORARY_PREFIX) &&
           !strcmp(name, temporary_name(strtoull(name + strlen(TEMPORARY_PREFIX), NULL, 16)).text);
}

int place_remove_temporary(const struct place *place, uint64_t tag, struct error *err)
{
    if (unlinkat(place->folder, temporary_name(tag).text, 0) < 0 && errno != ENOENT)
        return fail(err, -errno, "cannot remove the temporary file of %s", place->path);
    return 0;
}
