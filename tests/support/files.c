#include "support/files.h"

#include "base/io.h"
#include "support/random.h"
#include "support/scratch.h"

#include <dirent.h>
#include <fcntl.h>
#include <fts.h>
#include <stdio.h>

static void require(int code, const char *verb, const char *path)
{
    if (code < 0)
        fail_msg("cannot %s %s: %s", verb, path, strerror(-code));
}

void make_folder(const char *path)
{
    require(io_make_folders(path, 0755), "make", path);
}

void write_file(const char *path, const void *bytes, size_t length)
{
    const char *slash = strrchr(path, '/');
    if (slash && slash != path)
        make_folder(str("%.*s", (int)(slash - path), path));
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    require(fd < 0 ? -errno : 0, "create", path);
    int code = io_write(fd, bytes, length);
    require(close(fd) < 0 ? -errno : code, "write", path);
}

void write_text(const char *path, const char *text)
{
    write_file(path, text, strlen(text));
}

uint8_t *write_random(const char *path, size_t length, uint64_t seed)
{
    uint8_t *bytes = random_bytes(length, seed);
    write_file(path, bytes, length);
    return bytes;
}

void flip_byte(const char *path, int64_t offset)
{
    uint64_t at = (uint64_t)(offset < 0 ? stat_of(path).st_size + offset : offset);
    AUTO_CLOSE int fd = open(path, O_RDWR | O_CLOEXEC);
    uint8_t byte = 0;
    require(fd < 0 ? -errno : io_read_at(fd, &byte, 1, at), "read", path);
    byte ^= 0xff;
    require(io_write_at(fd, &byte, 1, at), "write", path);
}

bool remove_tree(const char *path)
{
    char *roots[] = {(char *)path, NULL};
    FTS *walk = fts_open(roots, FTS_PHYSICAL | FTS_XDEV | FTS_NOCHDIR, NULL);
    if (!walk)
        return false;
    for (FTSENT *entry; (entry = fts_read(walk));) {
        if (entry->fts_info == FTS_D)
            chmod(entry->fts_accpath, 0700);
        else
            remove(entry->fts_accpath);
    }
    fts_close(walk);
    return !exists(path);
}

uint8_t *read_file(const char *path, size_t *length)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    require(fd < 0 ? -errno : 0, "open", path);
    struct bytes bytes = {0};
    int code = io_read_all(fd, SIZE_MAX / 2, &bytes);
    close(fd);
    uint8_t *copy = scratch_alloc(bytes.length);
    if (bytes.length)
        memcpy(copy, bytes.data, bytes.length);
    if (length)
        *length = bytes.length;
    bytes_free(&bytes);
    require(code, "read", path);
    return copy;
}

char *read_text(const char *path)
{
    return (char *)read_file(path, NULL);
}

int read_errno(const char *path)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno;
    char buffer[64 * KIB];
    ssize_t count;
    while ((count = read(fd, buffer, sizeof buffer)) > 0)
        continue;
    return count < 0 ? errno : 0;
}

static int list_into(const char *path, FILE *names)
{
    DIR *folder = opendir(path);
    if (!folder)
        return errno;
    const char *separator = "";
    for (struct dirent *entry; errno = 0, (entry = readdir(folder));) {
        if (!names || strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        fprintf(names, "%s%s", separator, entry->d_name);
        separator = "|";
    }
    int code = errno;
    closedir(folder);
    return code;
}

int list_errno(const char *path)
{
    return list_into(path, NULL);
}

char *list_folder(const char *path)
{
    char *text;
    size_t length;
    FILE *names = open_memstream(&text, &length);
    assert_non_null(names);
    int code = list_into(path, names);
    fclose(names);
    char *copy = str("%s", text);
    free(text);
    require(-code, "list", path);
    return copy;
}

bool exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0;
}

struct stat stat_of(const char *path)
{
    struct stat status;
    require(lstat(path, &status) < 0 ? -errno : 0, "stat", path);
    return status;
}
