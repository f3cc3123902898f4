#include "writeback/delivery.h"

#include "base/cancel.h"
#include "base/io.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/xattr.h>

#define PIECE MIB

/* Syncing on the way keeps the last sync from looking like a stall. */
#define SYNC_INTERVAL (32 * MIB)

static int copy_content(struct delivery *delivery, int fd)
{
    uint64_t size = delivery->note.edition.size;
    AUTO_FREE char *buffer = malloc(min_u64(size, PIECE) + 1);
    if (!buffer)
        return -ENOMEM;
    for (uint64_t at = 0; at < size; at += PIECE) {
        size_t length = min_u64(size - at, PIECE);
        int rc = cancelled() ? -EINTR : io_read_at(delivery->data, buffer, length, at);
        if (rc == 0)
            rc = io_write(fd, buffer, length);
        if (rc == 0 && at > 0 && at % SYNC_INTERVAL == 0 && fdatasync(fd) < 0)
            rc = -errno;
        if (rc < 0)
            return rc;
        *delivery->progress = clock_now();
    }
    return 0;
}

/* Access control lists are among them. What the origin refuses is left out. */
static void copy_xattrs(const struct place *place, int fd)
{
    char path[NAME_MAX + 32];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d/%s", place->folder, place->name);
    AUTO_FREE char *names = malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
    if (!names)
        return;
    char *value = names + XATTR_LIST_MAX;
    ssize_t length = llistxattr(path, names, XATTR_LIST_MAX);
    for (char *name = names; name - names < length; name += strlen(name) + 1) {
        ssize_t size = lgetxattr(path, name, value, XATTR_SIZE_MAX);
        if (size >= 0 && strcmp(name, "security.capability") != 0) /* a write drops those */
            fsetxattr(fd, name, value, (size_t)size, 0);
    }
}

/* Filesystems such as FAT and many shares have no modes or times to set. */
static bool cannot_keep(int code)
{
    return code == EPERM || code == ENOTSUP || code == ENOSYS;
}

static int copy_attributes(struct delivery *delivery, int fd)
{
    const struct edition *edition = &delivery->note.edition;
    mode_t mode = edition->mode;
    struct stat old;
    if (place_stat(&delivery->place, &old, NULL) == 0 && S_ISREG(old.st_mode)) {
        if (!edition->own_mode)
            mode = old.st_mode & ACCESSPERMS;
        if ((old.st_uid != geteuid() || old.st_gid != getegid()) &&
            fchown(fd, old.st_uid, old.st_gid) < 0 && fchown(fd, (uid_t)-1, old.st_gid) < 0)
            mode &= ~(mode_t)S_IRWXG | (mode & S_IRWXO) << 3; /* our group gets what others had */
        copy_xattrs(&delivery->place, fd);
    }
    struct timespec times[2] = {{.tv_nsec = UTIME_NOW}, edition->mtime};
    if ((fchmod(fd, mode) < 0 && !cannot_keep(errno)) ||
        (futimens(fd, times) < 0 && !cannot_keep(errno)))
        return -errno;
    return 0;
}

static int write_temporary(struct delivery *delivery, struct stat *out)
{
    int folder = delivery->place.folder;
    struct temporary_name name = temporary_name(delivery->note.tag);
    delivery->littered = true;
    AUTO_CLOSE int fd = openat(folder, name.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int rc = fd < 0 ? -errno : copy_content(delivery, fd);
    if (rc == 0)
        rc = copy_attributes(delivery, fd);
    if (rc == 0 && (fsync(fd) < 0 || close(take_fd(&fd)) < 0 ||
                    fstatat(folder, name.text, out, AT_SYMLINK_NOFOLLOW) < 0))
        rc = -errno;
    return rc;
}

static bool has_same_content(struct delivery *delivery, const struct stat *found)
{
    uint64_t size = delivery->note.edition.size;
    if (!S_ISREG(found->st_mode) || (uint64_t)found->st_size != size)
        return false;
    struct stamp stamp = stamp_of(found);
    AUTO_CLOSE int fd = place_open_file(&delivery->place, &stamp, NULL);
    AUTO_FREE char *buffer = fd < 0 ? NULL : malloc(2 * PIECE);
    if (!buffer)
        return false;
    for (uint64_t at = 0; at < size; at += PIECE) {
        size_t length = min_u64(size - at, PIECE);
        if (io_read_at(fd, buffer, length, at) < 0 ||
            io_read_at(delivery->data, buffer + PIECE, length, at) < 0 ||
            memcmp(buffer, buffer + PIECE, length) != 0)
            return false;
        *delivery->progress = clock_now();
    }
    return true;
}

/* Afterwards nothing is lost by replacing what has the name. */
static int make_way(struct delivery *delivery, struct error *err)
{
    struct note *note = &delivery->note;
    struct stat found;
    int rc = place_stat(&delivery->place, &found, err);
    if (rc < 0)
        return rc == -ENOENT ? 0 : rc;
    delivery->blocked = S_ISDIR(found.st_mode);
    if (delivery->blocked)
        return 0;
    if (stamp_matches(&note->base, &found) || stamp_matches(&note->sent, &found) ||
        has_same_content(delivery, &found)) {
        note->base = stamp_of(&found);
        return 0;
    }
    rc = place_keep_both(&delivery->place, err);
    if (rc == 0)
        note->base = stamp_loosen(stamp_of(&found));
    return rc;
}

int delivery_prepare(struct delivery *delivery, const struct target *target, struct error *err)
{
    int rc = place_open(target, delivery->note.path, true, &delivery->place, err);
    if (rc == 0 && delivery->littered)
        rc = place_remove_temporary(&delivery->place, delivery->note.tag, err);
    if (rc < 0)
        return rc;
    struct stat written;
    rc = write_temporary(delivery, &written);
    if (rc < 0)
        return fail(err, rc, "cannot write to the origin");
    *delivery->progress = clock_now();
    rc = make_way(delivery, err);
    if (rc == 0)
        delivery->note.sent = stamp_loosen(stamp_of(&written));
    return rc;
}

int delivery_commit(struct delivery *delivery, struct error *err)
{
    struct place *place = &delivery->place;
    struct note *note = &delivery->note;
    struct temporary_name temporary = temporary_name(note->tag);
    if (delivery->blocked) {
        note->base = note->sent = (struct stamp){0};
        return place_put_beside(place, temporary.text, err);
    }
    if (renameat(place->folder, temporary.text, place->folder, place->name) < 0)
        return fail(err, -errno, "cannot rename it into place");
    delivery->littered = false;
    note->base = note->sent;
    note->sent = (struct stamp){0};
    place_restamp(place, &note->base);
    *delivery->progress = clock_now();
    return place_sync(place, err);
}

void delivery_end(struct delivery *delivery)
{
    if (delivery->littered && delivery->place.folder >= 0 &&
        place_remove_temporary(&delivery->place, delivery->note.tag, NULL) == 0)
        delivery->littered = false;
    place_close(&delivery->place);
}
