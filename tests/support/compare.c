#include "support/compare.h"

#include "base/io.h"
#include "support/files.h"
#include "support/scratch.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>

static int open_to_read(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        fail_msg("cannot open %s: %s", path, strerror(errno));
    return fd;
}

/* Reads on from `offset`, and expects `length` bytes, or the end of the file if that is 0. A
 * failure closes the file, which would keep its mount busy. */
static void expect_next(int fd, const char *path, size_t offset, const uint8_t *bytes,
                        size_t length)
{
    uint8_t buffer[128 * KIB];
    size_t done = 0;
    do {
        ssize_t count = read(fd, buffer, length ? min_u64(sizeof buffer, length - done) : 1);
        const char *problem = NULL;
        if (count < 0) {
            problem = strerror(errno);
        } else if ((count == 0) != (length == 0)) {
            problem = length ? "it ends early" : "it is too long";
        } else if (count && memcmp(buffer, bytes + done, (size_t)count) != 0) {
            problem = "wrong bytes";
            for (size_t i = 0; buffer[i] == bytes[done]; i++)
                done++;
        }
        if (problem) {
            close(fd);
            fail_msg("%s, at byte %zu: %s", path, offset + done, problem);
        }
        done += (size_t)count;
    } while (done < length);
}

void assert_file_holds(const char *path, const void *bytes, size_t length)
{
    int fd = open_to_read(path);
    expect_next(fd, path, 0, bytes, length);
    expect_next(fd, path, length, bytes, 0);
    close(fd);
}

void assert_file_text(const char *path, const char *text)
{
    const char *found = read_text(path);
    if (strcmp(found, text) != 0)
        fail_msg("%s holds \"%s\", not \"%s\"", path, found, text);
}

void assert_same_file(const char *expected, const char *actual)
{
    AUTO_CLOSE int model = open_to_read(expected);
    int fd = open_to_read(actual);
    uint8_t buffer[128 * KIB];
    size_t offset = 0;
    ssize_t count;
    do {
        count = read(model, buffer, sizeof buffer);
        if (count < 0)
            fail_msg("cannot read %s: %s", expected, strerror(errno));
        expect_next(fd, actual, offset, buffer, (size_t)count);
        offset += (size_t)count;
    } while (count > 0);
    close(fd);
}

static void same_number(const char *path, const char *what, long long expected, long long actual)
{
    if (expected != actual)
        fail_msg("%s: its %s is %lld (0%llo), not %lld (0%llo)", path, what, actual, actual,
                 expected, expected);
}

static char *link_target(const char *path)
{
    char *target = scratch_alloc(PATH_MAX);
    if (readlink(path, target, PATH_MAX) < 0)
        fail_msg("cannot read the link %s: %s", path, strerror(errno));
    return target;
}

static void same_entry(const char *expected, const char *actual, unsigned what)
{
    struct stat model = stat_of(expected), found = stat_of(actual);
    same_number(actual, "kind", model.st_mode & S_IFMT, found.st_mode & S_IFMT);
    if (S_ISLNK(model.st_mode)) {
        assert_string_equal(link_target(actual), link_target(expected));
        return;
    }
    if (what & COMPARE_MODES)
        same_number(actual, "mode", model.st_mode & 0777, found.st_mode & 0777);
    if (what & COMPARE_TIMES)
        same_number(actual, "mtime", model.st_mtim.tv_sec, found.st_mtim.tv_sec);
    if (what & COMPARE_NANOSECONDS)
        same_number(actual, "mtime's fraction", model.st_mtim.tv_nsec, found.st_mtim.tv_nsec);
    if (S_ISDIR(model.st_mode))
        assert_same_tree(expected, actual, what);
    if (!S_ISREG(model.st_mode))
        return;
    if (what & COMPARE_LINKS)
        same_number(actual, "link count", (long long)model.st_nlink, (long long)found.st_nlink);
    same_number(actual, "size", model.st_size, found.st_size);
    assert_same_file(expected, actual);
}

/* In byte order, with NULL after the last. */
static char **sorted_names(const char *path)
{
    struct dirent **entries;
    int count = scandir(path, &entries, NULL, alphasort);
    if (count < 0)
        fail_msg("cannot list %s: %s", path, strerror(errno));
    char **names = scratch_alloc(((size_t)count + 1) * sizeof *names);
    size_t kept = 0;
    for (int i = 0; i < count; i++) {
        if (strcmp(entries[i]->d_name, ".") != 0 && strcmp(entries[i]->d_name, "..") != 0)
            names[kept++] = str("%s", entries[i]->d_name);
        free(entries[i]);
    }
    free(entries);
    return names;
}

void assert_same_tree(const char *expected, const char *actual, unsigned what)
{
    char **model = sorted_names(expected), **found = sorted_names(actual);
    for (; *model || *found; model++, found++) {
        if (!*found || (*model && strcmp(*model, *found) < 0))
            fail_msg("%s does not list %s", actual, *model);
        if (!*model || strcmp(*model, *found) > 0)
            fail_msg("%s lists %s, which %s does not", actual, *found, expected);
        same_entry(str("%s/%s", expected, *model), str("%s/%s", actual, *found), what);
    }
}
