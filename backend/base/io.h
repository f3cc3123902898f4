/* Whole reads and writes. Each returns 0 or a negative errno, and retries after a signal. */
#pragma once

#include "base/bytes.h"

/* -ENODATA if the file ends first. */
int io_read_at(int fd, void *buffer, size_t length, uint64_t offset);
int io_write_at(int fd, const void *buffer, size_t length, uint64_t offset);
int io_write(int fd, const void *buffer, size_t length);

/* Adds all that can be read, from a pipe too. -EFBIG past `limit`. */
int io_read_all(int fd, size_t limit, struct bytes *out);

/* Makes a folder with `mode`, and its missing parents. An existing one is fine. */
int io_make_folders(const char *path, unsigned mode);

/* openat() for a relative path of any length, "" being the folder itself, that follows no symlink
 * on the way or at the end. Adds O_CLOEXEC. Returns the descriptor or a negative errno. */
int io_open_beneath(int folder, const char *path, int flags);
