#include "support/writing.h"

#include "base/io.h"

#include <glob.h>
#include <signal.h>

void kill_while_held(struct mounted *mount)
{
    await(slow_origin_is_holding());
    /* It cannot end before it has its answer, but it runs no more code of its own. */
    assert_done(kill(mount->daemon->pid, SIGKILL));
    slow_origin_rule("%d * *", EIO);
    mount_kill(mount);
    slow_origin_no_rule();
}

int open_file(const char *path, int flags)
{
    int fd = open(path, flags | O_CLOEXEC, 0644);
    if (fd < 0)
        fail_msg("cannot open %s: %s", path, strerror(errno));
    return fd;
}

void put_text(int fd, const char *text)
{
    assert_int_equal(io_write(fd, text, strlen(text)), 0);
}

void append_text(const char *path, const char *text)
{
    int fd = open_file(path, O_WRONLY | O_CREAT | O_APPEND);
    put_text(fd, text);
    assert_done(close(fd));
}

void sync_file(const char *path)
{
    AUTO_CLOSE int fd = open_file(path, O_RDONLY);
    assert_done(fsync(fd));
}

void set_mtime(const char *path, time_t seconds, long nanoseconds)
{
    const struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {seconds, nanoseconds}};
    assert_done(utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW));
}

void replace_text(const char *path, const char *text)
{
    char *temporary = str("%s.XXXXXX", path);
    int fd = mkostemp(temporary, O_CLOEXEC);
    assert_done(fd);
    put_text(fd, text);
    assert_done(close(fd));
    assert_done(rename(temporary, path));
}

bool holds_text(const char *path, const char *text)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    AUTO_BYTES struct bytes found = {0};
    return fd >= 0 && io_read_all(fd, MIB, &found) == 0 &&
           strcmp(found.data ? found.data : "", text) == 0;
}

static size_t match(const char *pattern, char **first)
{
    glob_t found = {0};
    size_t count = glob(pattern, 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    *first = count ? str("%s", found.gl_pathv[0]) : NULL;
    globfree(&found);
    return count;
}

char *only_match(const char *pattern)
{
    char *path;
    size_t count = match(pattern, &path);
    if (count != 1)
        fail_msg("%zu paths match %s", count, pattern);
    return path;
}

size_t count_matches(const char *pattern)
{
    char *path;
    return match(pattern, &path);
}

void assert_no_leftovers(const char *origin)
{
    assert_string_equal(shell("find '%s' -name '.larder-*'", origin), "");
    assert_string_equal(shell("find cache/dirty/ -mindepth 2 ! -name source"), "");
}
