#include "cli/mountpoint.h"

#include "base/io.h"
#include "base/text.h"
#include "cli/mount_table.h"

#include <dirent.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#ifndef FUSE_SUPER_MAGIC
#define FUSE_SUPER_MAGIC 0x65735546
#endif

#define refuse(err, code, ...) fail_as(err, ERROR_MOUNTPOINT, code, __VA_ARGS__)
#define refuse_because(err, code, ...) ERROR_YIELD(err, ERROR_MOUNTPOINT, code, true, __VA_ARGS__)

bool means_stale(int code)
{
    return code == -ENOTCONN || code == -ECONNABORTED;
}

int fail_stale(struct error *err, const char *path)
{
    return refuse(err, -ENOTCONN,
                  "%s is a stale mount whose daemon is gone: run 'larder unmount %s'", path, path);
}

int find_fusermount(char **out, struct error *err)
{
    const char *search = getenv("PATH");
    AUTO_FREE char *folders = text_format("/usr/bin:/bin:%s", search ? search : "");
    for (char *rest = folders, *folder; (folder = strsep(&rest, ":"));) {
        *out = path_join(folder, "fusermount3");
        if (*out && folder[0] == '/' && access(*out, X_OK) == 0)
            return 0;
        free_at(out);
    }
    return refuse(err, -ENOENT, "fusermount3 is missing: install the package fuse3");
}

static int check_fuse(struct error *err)
{
    if (access("/dev/fuse", R_OK | W_OK) != 0) {
        if (errno == ENOENT)
            return refuse(err, -ENOENT,
                          "/dev/fuse is missing: run 'modprobe fuse' as root, or start the "
                          "container with '--device /dev/fuse --cap-add SYS_ADMIN'");
        return refuse(err, -errno,
                      "this user may not open /dev/fuse: root can allow it with 'chmod 666 "
                      "/dev/fuse'");
    }
    AUTO_FREE char *helper = NULL;
    return geteuid() != 0 ? find_fusermount(&helper, err) : 0;
}

static unsigned count_missing(const char *path)
{
    AUTO_FREE char *rest = strdup(path);
    unsigned missing = 0;
    struct stat status;
    while (rest && rest[0] && lstat(rest, &status) != 0 && errno == ENOENT) {
        char *name = (char *)path_name(rest);
        missing += name_is_valid(name);
        name[name == rest ? 0 : -1] = '\0';
    }
    return missing;
}

static int check_vacant(const char *path, struct error *err)
{
    AUTO_MOUNT_TABLE struct mount_table table = {0};
    const struct mounted *found;
    if (mount_table_read(&table, NULL) < 0 ||
        mount_table_find(&table, path, false, &found, NULL) < 0)
        return 0;
    return refuse(err, -EBUSY, "%s already shows %s: run 'larder unmount %s' first", path,
                  found->source, path);
}

static int find_or_make(const char *path, struct mountpoint *out, struct error *err)
{
    /* Unlike stat(), statfs() is never answered from the kernel's cache. */
    struct statfs filesystem;
    if (statfs(path, &filesystem) == 0)
        return filesystem.f_type == FUSE_SUPER_MAGIC ? check_vacant(path, err) : 0;
    if (means_stale(-errno))
        return fail_stale(err, path);
    if (errno != ENOENT)
        return refuse_because(err, -errno, "cannot use the mount point %s", path);
    struct stat link;
    if (lstat(path, &link) == 0)
        return refuse(err, -ENOENT, "the mount point %s is a symlink that leads nowhere", path);
    out->made = count_missing(path);
    int result = io_make_folders(path, 0777);
    return result < 0 ? refuse_because(err, result, "cannot make the mount point %s", path) : 0;
}

static bool holds_files(const char *path)
{
    DIR *folder = opendir(path);
    if (!folder)
        return false;
    const struct dirent *entry;
    while ((entry = readdir(folder)) && !name_is_valid(entry->d_name))
        continue;
    bool found = entry != NULL;
    closedir(folder);
    return found;
}

int mountpoint_prepare(const char *path, struct mountpoint *out, struct error *err)
{
    *out = (struct mountpoint){0};
    if (!path[0])
        return refuse(err, -ENOENT, "the name of the mount point is empty");
    int result = check_fuse(err);
    if (result == 0)
        result = find_or_make(path, out, err);
    if (result < 0)
        return result;
    struct stat status;
    out->path = realpath(path, NULL);
    if (!out->path || stat(out->path, &status) != 0)
        return refuse_because(err, -errno, "cannot use the mount point %s", path);
    if (!S_ISDIR(status.st_mode))
        return refuse(err, -ENOTDIR,
                      "the mount point %s is not a folder: SOURCE comes first, then MOUNTPOINT",
                      path);
    if (geteuid() != 0 && access(out->path, W_OK) != 0 && errno == EACCES)
        return refuse(err, -EACCES, "cannot mount on %s: choose a folder that you may write to",
                      path);
    out->occupied = holds_files(out->path);
    return 0;
}

void mountpoint_undo(const struct mountpoint *mountpoint)
{
    AUTO_FREE char *path = mountpoint->path ? strdup(mountpoint->path) : NULL;
    for (unsigned i = 0; path && i < mountpoint->made && rmdir(path) == 0; i++)
        *strrchr(path, '/') = '\0';
}
