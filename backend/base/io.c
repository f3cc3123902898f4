#include "base/io.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <sys/stat.h>
#include <sys/syscall.h>

int io_read_at(int fd, void *buffer, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t step = TEMP_FAILURE_RETRY(
            pread(fd, (char *)buffer + done, length - done, (off_t)(offset + done)));
        if (step <= 0)
            return step ? -errno : -ENODATA;
        done += (size_t)step;
    }
    return 0;
}

int io_write_at(int fd, const void *buffer, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t step = TEMP_FAILURE_RETRY(
            pwrite(fd, (const char *)buffer + done, length - done, (off_t)(offset + done)));
        if (step <= 0)
            return step ? -errno : -EIO;
        done += (size_t)step;
    }
    return 0;
}

int io_write(int fd, const void *buffer, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t step = TEMP_FAILURE_RETRY(write(fd, (const char *)buffer + done, length - done));
        if (step <= 0)
            return step ? -errno : -EIO;
        done += (size_t)step;
    }
    return 0;
}

int io_read_all(int fd, size_t limit, struct bytes *out)
{
    char block[4096];
    for (;;) {
        ssize_t step = TEMP_FAILURE_RETRY(read(fd, block, sizeof block));
        if (step < 0)
            return -errno;
        if (out->length + (size_t)step > limit)
            return -EFBIG;
        bytes_add(out, block, (size_t)step);
        if (out->failed)
            return -ENOMEM;
        if (!step)
            return 0;
    }
}

int io_make_folders(const char *path, unsigned mode)
{
    if (mkdir(path, mode) == 0 || errno == EEXIST)
        return 0;
    if (errno != ENOENT || !path[0])
        return -errno;
    AUTO_FREE char *parent = strdup(path);
    if (!parent)
        return -ENOMEM;
    for (char *slash = strchr(parent + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (mkdir(parent, mode) != 0 && errno != EEXIST)
            return -errno;
        *slash = '/';
    }
    return mkdir(path, mode) == 0 || errno == EEXIST ? 0 : -errno;
}

static int open_by_steps(int folder, const char *path, int flags)
{
    AUTO_CLOSE int step = -1;
    for (const char *slash; (slash = strchr(path, '/')); path = slash + 1) {
        char name[NAME_MAX + 1];
        size_t length = (size_t)(slash - path);
        if (length > NAME_MAX)
            return -ENAMETOOLONG;
        memcpy(name, path, length);
        name[length] = '\0';
        folder = openat(folder, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        if (folder < 0)
            return -errno;
        close_at(&step);
        step = folder;
    }
    int fd = openat(folder, path, flags, 0600);
    return fd < 0 ? -errno : fd;
}

int io_open_beneath(int folder, const char *path, int flags)
{
    path = path[0] ? path : ".";
    flags |= O_NOFOLLOW | O_CLOEXEC;
    struct open_how how = {
        .flags = (uint64_t)flags,
        .mode = flags & O_CREAT ? 0600 : 0,
        .resolve = RESOLVE_NO_SYMLINKS,
    };
    int fd = (int)TEMP_FAILURE_RETRY(syscall(SYS_openat2, folder, path, &how, sizeof how));
    if (fd >= 0)
        return fd;
    bool unable = errno == ENOSYS || errno == EPERM || errno == ENAMETOOLONG;
    return unable ? open_by_steps(folder, path, flags) : -errno;
}
