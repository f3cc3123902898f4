/* Takes no locks, and never writes a file in place: each writer has a draft of its own and renames
 * it. That is all that NFS needs. */
#include "cache/store.h"

#include "base/io.h"
#include "base/text.h"
#include "cache/folder.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

/* A read renews a file's time this rarely, so that pruning can tell what is in use. */
#define RENEWAL (3600 * SECOND)

struct folder_shelf {
    struct shelf shelf;
    uint64_t min_free;
    _Atomic uint64_t writing; /* bytes that the disk may not have counted yet */
    char path[];
};

static struct folder_shelf *folder_of(struct shelf *shelf)
{
    return CONTAINER_OF(shelf, struct folder_shelf, shelf);
}

static const char *root_of(struct shelf *shelf)
{
    return folder_of(shelf)->path;
}

static int shelf_get(struct shelf *shelf, const char *name, size_t limit, struct bytes *out,
                     struct error *err)
{
    AUTO_FREE char *path = path_join(root_of(shelf), name);
    if (!path)
        return fail_memory(err);
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) != 0)
        return fail(err, -errno, "cannot open %s", path);
    if (!S_ISREG(status.st_mode) || (uint64_t)status.st_size > limit)
        return fail(err, -EFBIG, "cannot read %s", path);
    void *data = bytes_extend(out, (size_t)status.st_size);
    if (!data)
        return fail_memory(err);
    int result = io_read_at(fd, data, (size_t)status.st_size, 0);
    if (result)
        return fail(err, result, "cannot read %s", path);
    if (file_last_use(&status) < clock_wall() - RENEWAL)
        futimens(fd, NULL);
    return 0;
}

/* Only the root is private. Within one that was made for sharing, the umask decides. */
static int make_folders_for(const char *root, const char *path)
{
    AUTO_FREE char *parent = strndup(path, (size_t)(path_name(path) - path - 1));
    if (!parent)
        return -ENOMEM;
    int result = io_make_folders(root, 0700);
    if (result)
        return result;
    AUTO_CLOSE int fd = open(root, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0 && mkdirat(fd, COLD_FOLDER, 0777) == 0)
        folder_tag(fd);
    return io_make_folders(parent, 0777);
}

static int write_draft(struct folder_shelf *folder, const char *draft, const struct iovec *parts,
                       size_t count)
{
    int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    int fd = open(draft, flags, 0666);
    int result = 0;
    if (fd < 0 && errno == ENOENT && (result = make_folders_for(folder->path, draft)) == 0)
        fd = open(draft, flags, 0666);
    if (fd < 0)
        return result ? result : -errno;
    uint64_t size = parts_length(parts, count);
    if (disk_shortfall(fd, folder->min_free, atomic_fetch_add(&folder->writing, size) + size))
        result = -ENOSPC;
    for (size_t i = 0; i < count && !result; i++)
        result = io_write(fd, parts[i].iov_base, parts[i].iov_len);
    folder->writing -= size;
    /* NFS sends the data, and says that it could not, at this point. */
    if (close(fd) != 0 && !result)
        result = -errno;
    return result;
}

static int shelf_put(struct shelf *shelf, const char *name, const struct iovec *parts, size_t count,
                     struct error *err)
{
    AUTO_FREE char *path = path_join(root_of(shelf), name);
    AUTO_FREE char *draft = path ? text_format("%s.%" PRIx64 ".tmp", path, unique_number()) : NULL;
    if (!draft)
        return fail_memory(err);
    int result = write_draft(folder_of(shelf), draft, parts, count);
    if (!result && rename(draft, path) != 0)
        result = -errno;
    if (!result)
        return 0;
    unlink(draft);
    if (result == -ENOSPC)
        return fail_as(err, ERROR_CACHE, result,
                       "no space in %s: run 'larder cache prune' on it, or lower --min-free",
                       root_of(shelf));
    return fail(err, result, "cannot write in %s", root_of(shelf));
}

static int shelf_remove(struct shelf *shelf, const char *name, struct error *err)
{
    AUTO_FREE char *path = path_join(root_of(shelf), name);
    if (!path)
        return fail_memory(err);
    return unlink(path) == 0 || errno == ENOENT ? 0 : fail(err, -errno, "cannot remove %s", path);
}

static void shelf_destroy(struct shelf *shelf)
{
    free(folder_of(shelf));
}

struct shelf *folder_shelf_create(const char *path, uint64_t min_free)
{
    size_t size = strlen(path) + 1;
    struct folder_shelf *folder = malloc(sizeof *folder + size);
    if (!folder)
        return NULL;
    folder->shelf = (struct shelf){shelf_get, shelf_put, shelf_remove, shelf_destroy};
    folder->min_free = min_free;
    atomic_init(&folder->writing, 0);
    memcpy(folder->path, path, size);
    return &folder->shelf;
}
