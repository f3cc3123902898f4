#include "base/io.h"

#include <sys/stat.h>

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
