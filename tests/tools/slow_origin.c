/* A folder seen through FUSE, as a stand-in for a network filesystem. The kernel caches nothing of
 * it, so every operation arrives here, where it can be delayed, held or failed.
 *
 *     slow_origin [--delay MILLISECONDS] [--control FOLDER] BACKING MOUNTPOINT
 *
 * It stays in the foreground until it is unmounted or gets SIGTERM. In the control folder:
 *
 *     log    gets a line "OPERATION PATH" for each operation
 *     rule   if there is one, is "ACTION OPERATION PATH", the last two being shell patterns.
 *            ACTION is an errno to fail with, "hold" to wait until the rule is gone,
 *            "hold-after" to do the work first, "hold:N" to let N such operations pass, or
 *            "ERRNO:N" to fail only the one that follows those
 *     coarse if there is one, files have one time, in whole seconds, as on sshfs
 *     held   is made when an operation is being held */
#include "base/util.h"

#include <dirent.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <fuse.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/statvfs.h>

static int backing, control = -1, log_file = -1;
static long delay;

/* The rule's action, if it applies. */
static bool find_action(const char *operation, const char *path, char action[256])
{
    AUTO_CLOSE int fd = openat(control, "rule", O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, action, 255);
    if (length <= 0)
        return false;
    action[length] = '\0';
    char *rest = action;
    strsep(&rest, " ");
    const char *operations = strsep(&rest, " ");
    return rest && fnmatch(operations, operation, FNM_EXTMATCH) == 0 &&
           fnmatch(rest, path, FNM_EXTMATCH) == 0;
}

static void hold(const char *how, const char *operation, const char *path)
{
    char action[256];
    while (find_action(operation, path, action) && strcmp(action, how) == 0) {
        close(openat(control, "held", O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
        usleep(2000);
    }
}

/* Counts an operation under "ACTION:N". It is 0 for the one that follows the first N. */
static long turn_of(const char *action)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static char counted[256];
    static long seen;
    pthread_mutex_lock(&lock);
    seen = strcmp(action, counted) == 0 ? seen + 1 : 0;
    snprintf(counted, sizeof counted, "%s", action);
    long turn = seen - strtol(strchr(action, ':') + 1, NULL, 10);
    pthread_mutex_unlock(&lock);
    return turn;
}

static int before(const char *operation, const char *path)
{
    if (delay > 0)
        usleep((useconds_t)delay * 1000);
    if (control < 0)
        return 0;
    dprintf(log_file, "%s %s\n", operation, path);
    char action[256];
    if (find_action(operation, path, action) && strchr(action, ':')) {
        long turn = turn_of(action), code = strtol(action, NULL, 10);
        if (code)
            return turn == 0 ? -(int)code : 0;
        if (turn >= 0)
            hold(action, operation, path);
    }
    hold("hold", operation, path);
    return find_action(operation, path, action) ? -(int)strtol(action, NULL, 10) : 0;
}

static int after(const char *operation, const char *path, long result)
{
    int code = result < 0 ? -errno : (int)result;
    if (control >= 0)
        hold("hold-after", operation, path);
    return code;
}

static const char *inside(const char *path)
{
    return path && path[1] ? path + 1 : ".";
}

#define PASS(operation, path, call)                                                                \
    __extension__({                                                                                \
        int refusal = before(operation, inside(path));                                             \
        refusal < 0 ? refusal : after(operation, inside(path), call);                              \
    })

static void *on_init(struct fuse_conn_info *connection, struct fuse_config *config)
{
    connection->want &= ~(unsigned)FUSE_CAP_READDIRPLUS;
    config->use_ino = 1;
    config->hard_remove = 1; /* a close arrives late, so hidden names would come and go by chance */
    config->entry_timeout = config->attr_timeout = config->negative_timeout = 0;
    return NULL;
}

static int on_getattr(const char *path, struct stat *out, struct fuse_file_info *file)
{
    int result = PASS("getattr", path,
                      file ? fstat((int)file->fh, out)
                           : fstatat(backing, inside(path), out, AT_SYMLINK_NOFOLLOW));
    if (faccessat(control, "coarse", F_OK, 0) == 0)
        out->st_ctim = out->st_mtim = (struct timespec){.tv_sec = out->st_mtime};
    return result;
}

static int on_readlink(const char *path, char *out, size_t size)
{
    int length = PASS("readlink", path, readlinkat(backing, inside(path), out, size - 1));
    if (length >= 0)
        out[length] = '\0';
    return length < 0 ? length : 0;
}

static int on_mkdir(const char *path, mode_t mode)
{
    return PASS("mkdir", path, mkdirat(backing, inside(path), mode));
}

static int on_unlink(const char *path)
{
    return PASS("unlink", path, unlinkat(backing, inside(path), 0));
}

static int on_rmdir(const char *path)
{
    return PASS("rmdir", path, unlinkat(backing, inside(path), AT_REMOVEDIR));
}

static int on_symlink(const char *link, const char *path)
{
    return PASS("symlink", path, symlinkat(link, backing, inside(path)));
}

static int on_rename(const char *path, const char *to, unsigned flags)
{
    return PASS("rename", path, renameat2(backing, inside(path), backing, inside(to), flags));
}

static int on_link(const char *path, const char *to)
{
    return PASS("link", path, linkat(backing, inside(path), backing, inside(to), 0));
}

static int on_chmod(const char *path, mode_t mode, struct fuse_file_info *file)
{
    (void)file;
    return PASS("chmod", path, fchmodat(backing, inside(path), mode, 0));
}

static int on_utimens(const char *path, const struct timespec times[2], struct fuse_file_info *file)
{
    (void)file;
    return PASS("utimens", path, utimensat(backing, inside(path), times, AT_SYMLINK_NOFOLLOW));
}

static int on_truncate(const char *path, off_t size, struct fuse_file_info *file)
{
    (void)file;
    AUTO_CLOSE int fd = openat(backing, inside(path), O_WRONLY | O_CLOEXEC);
    return fd < 0 ? -errno : PASS("truncate", path, ftruncate(fd, size));
}

static int opened(int fd, struct fuse_file_info *file)
{
    file->fh = (uint64_t)fd;
    return fd < 0 ? fd : 0;
}

static int on_open(const char *path, struct fuse_file_info *file)
{
    return opened(PASS("open", path, openat(backing, inside(path), file->flags)), file);
}

static int on_create(const char *path, mode_t mode, struct fuse_file_info *file)
{
    return opened(PASS("create", path, openat(backing, inside(path), file->flags, mode)), file);
}

static int on_read(const char *path, char *buffer, size_t length, off_t offset,
                   struct fuse_file_info *file)
{
    return PASS("read", path, pread((int)file->fh, buffer, length, offset));
}

static int on_write(const char *path, const char *buffer, size_t length, off_t offset,
                    struct fuse_file_info *file)
{
    return PASS("write", path, pwrite((int)file->fh, buffer, length, offset));
}

/* Tests kill processes, not the machine, so there is nothing to do. */
static int on_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)data_only, (void)file;
    return PASS("fsync", path, 0);
}

static int on_fsyncdir(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)data_only, (void)file;
    return PASS("fsyncdir", path, 0);
}

static int on_release(const char *path, struct fuse_file_info *file)
{
    (void)path;
    close((int)file->fh);
    return 0;
}

static int list(const char *path, void *page, fuse_fill_dir_t fill)
{
    int fd = openat(backing, inside(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        return -1;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        struct stat about = {.st_ino = entry->d_ino, .st_mode = DTTOIF(entry->d_type)};
        fill(page, entry->d_name, &about, 0, 0);
    }
    return closedir(folder);
}

static int on_readdir(const char *path, void *page, fuse_fill_dir_t fill, off_t offset,
                      struct fuse_file_info *file, enum fuse_readdir_flags flags)
{
    (void)offset, (void)file, (void)flags;
    return PASS("readdir", path, list(path, page, fill));
}

static int on_statfs(const char *path, struct statvfs *out)
{
    return PASS("statfs", path, fstatvfs(backing, out));
}

static const struct fuse_operations operations = {
    .init = on_init,
    .getattr = on_getattr,
    .readlink = on_readlink,
    .mkdir = on_mkdir,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .symlink = on_symlink,
    .rename = on_rename,
    .link = on_link,
    .chmod = on_chmod,
    .utimens = on_utimens,
    .truncate = on_truncate,
    .open = on_open,
    .create = on_create,
    .read = on_read,
    .write = on_write,
    .fsync = on_fsync,
    .fsyncdir = on_fsyncdir,
    .release = on_release,
    .readdir = on_readdir,
    .statfs = on_statfs,
};

int main(int count, char **args)
{
    int at = 1;
    for (; at + 3 < count; at += 2) {
        if (strcmp(args[at], "--delay") == 0)
            delay = strtol(args[at + 1], NULL, 10);
        else if (strcmp(args[at], "--control") == 0)
            control = open(args[at + 1], O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        else
            break;
    }
    if (at + 2 != count) {
        fputs("usage: slow_origin [--delay MILLISECONDS] [--control FOLDER] BACKING MOUNTPOINT\n",
              stderr);
        return 2;
    }
    backing = open(args[at], O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (backing < 0) {
        perror(args[at]);
        return 1;
    }
    if (control >= 0)
        log_file = openat(control, "log", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    umask(0);
    char *words[] = {args[0], "-f", "-o", "max_threads=256", args[at + 1], NULL};
    return fuse_main(5, words, &operations, NULL);
}
