#include "origin/folder.h"

#include "base/cancel.h"
#include "base/io.h"
#include "base/text.h"
#include "origin/origin.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

#define OPEN_TRIES 8

static bool is_network(long filesystem)
{
    static const uint32_t magics[] = {
        0x6969,     /* NFS */
        0x517b,     /* SMB */
        0xfe534d42, /* SMB2 */
        0xff534d42, /* CIFS */
        0x65735546, /* FUSE, virtiofs */
        0x01021997, /* 9p */
        0x00c36400, /* Ceph */
        0x5346414f, /* OpenAFS */
        0x6b414653, /* kAFS */
        0x73757245, /* Coda */
        0x0bd00bd0, /* Lustre */
        0x47504653, /* GPFS */
        0x19830326, /* BeeGFS */
    };
    for (size_t i = 0; i < COUNT_OF(magics); i++)
        if ((uint32_t)filesystem == magics[i])
            return true;
    return false;
}

static long filesystem_of(int fd)
{
    struct statfs status;
    return fstatfs(fd, &status) == 0 ? (long)status.f_type : 0;
}

static dev_t device_of(const struct statx *status)
{
    return makedev(status->stx_dev_major, status->stx_dev_minor);
}

/* The key holds the path already. Device numbers differ between boots and machines, and so do the
 * inode numbers of many network filesystems. */
void folder_version(const struct statx *status, bool network, char out[VERSION_MAX])
{
    snprintf(out, VERSION_MAX, "%c%" PRIx64 "-%" PRIx64 "-%" PRIx64 ".%x-%" PRIx64 ".%x",
             network ? VERSION_NETWORK : VERSION_LOCAL, network ? 0 : (uint64_t)status->stx_ino,
             (uint64_t)status->stx_size, (uint64_t)status->stx_mtime.tv_sec,
             status->stx_mtime.tv_nsec, (uint64_t)status->stx_ctime.tv_sec,
             status->stx_ctime.tv_nsec);
}

int folder_statx(int at, const char *name, bool network, struct statx *out)
{
    int flags = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | (network ? AT_STATX_FORCE_SYNC : 0);
    return TEMP_FAILURE_RETRY(statx(at, name, flags, STATX_BASIC_STATS, out)) ? -errno : 0;
}

static bool is_absence(int code)
{
    return code == -ENOENT || code == -ENOTDIR || code == -ELOOP;
}

/* Finds the root by its path, for the first time or again: it may have been replaced, or its
 * filesystem mounted anew. The empty folder that an unmounted filesystem leaves is not taken. */
static int attach(struct folder *folder)
{
    const char *location = folder->tree.location, *mountpoint = folder->context->mountpoint;
    if (mountpoint && path_below(location, mountpoint))
        return folder->root < 0 ? -EDEADLK : 0;
    const char *file_name = NULL;
    AUTO_CLOSE int fd = open(location[0] ? location : "/", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 && errno == ENOTDIR) {
        file_name = path_name(location);
        AUTO_FREE char *parent = strndup(location, (size_t)(file_name - location));
        fd = parent ? open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
    }
    struct stat status;
    if (fd < 0 || fstat(fd, &status) != 0)
        return -errno;
    long filesystem = filesystem_of(fd);
    int result = 0;
    pthread_mutex_lock(&folder->lock);
    if (folder->root < 0) {
        folder->filesystem = filesystem;
        folder->file_name = file_name;
        folder->root = take_fd(&fd);
    } else if (filesystem != folder->filesystem || file_name != folder->file_name) {
        result = -ENOTCONN;
    } else if (dup3(fd, folder->root, O_CLOEXEC) < 0) {
        result = -errno;
    }
    if (!result)
        folder->device = status.st_dev;
    pthread_mutex_unlock(&folder->lock);
    return result;
}

static int fail_path(int code, struct error *err)
{
    if (is_absence(code))
        return fail_as(err, ERROR_SOURCE, -ENOENT, "no such file or folder");
    char scratch[128];
    return fail_as(err, ERROR_SOURCE, code, "%s", strerror_r(-code, scratch, sizeof scratch));
}

static bool is_hidden(const struct folder *folder, const char *path)
{
    return folder->hidden && path_below(path, folder->hidden);
}

/* `path` is taken as it is, from the descriptor of the root. */
static int open_from_root(struct folder *folder, const char *path, int flags, struct error *err)
{
    if (folder->tree.remote)
        counters_add(&folder->context->counters, COUNT_ORIGIN_REQUESTS, 1);
    int fd = folder->root < 0 ? -ENOTCONN : io_open_beneath(folder->root, path, flags);
    if ((fd == -ENOTCONN || fd == -ESTALE) && attach(folder) == 0)
        fd = io_open_beneath(folder->root, path, flags);
    return fd < 0 ? fail_path(fd, err) : fd;
}

static const char *own_path(const struct folder *folder, const char *path)
{
    return !path[0] && folder->root >= 0 && folder->file_name ? folder->file_name : path;
}

int folder_open_path(struct folder *folder, const char *path, int flags, struct error *err)
{
    if (folder->root < 0)
        attach(folder);
    return open_from_root(folder, own_path(folder, path), flags, err);
}

/* Timestamps advance in ticks, so a second change within the tick of the first would keep the
 * version. Once that tick is over, none can. */
static int stat_settled(int fd, bool network, struct statx *out)
{
    int result = folder_statx(fd, "", network, out);
    if (result || network)
        return result;
    struct timespec now, tick;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    if (out->stx_ctime.tv_sec != now.tv_sec || out->stx_ctime.tv_nsec < now.tv_nsec)
        return 0;
    clock_getres(CLOCK_REALTIME_COARSE, &tick);
    nanosleep(&tick, NULL);
    return folder_statx(fd, "", network, out);
}

/* Describes an open path. -ENOENT for our own mount. */
static int examine(struct folder *folder, int fd, struct statx *status, char version[VERSION_MAX],
                   struct error *err)
{
    bool network = is_network(folder->filesystem);
    if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, status) != 0)
        return fail_path(-errno, err);
    if (folder->context->mountpoint && device_of(status) == folder->context->mount_device)
        return fail_path(-ENOENT, err);
    if (device_of(status) != folder->device)
        network = is_network(filesystem_of(fd));
    int result = stat_settled(fd, network, status);
    if (result)
        return fail_path(result, err);
    folder_version(status, network, version);
    return 0;
}

static int read_link(int fd, struct item *item, struct error *err)
{
    char target[PATH_MAX];
    ssize_t length = readlinkat(fd, "", target, sizeof target);
    if (length < 0)
        return fail_path(-errno, err);
    item->link = strndup(target, (size_t)length);
    item->size = (uint64_t)length;
    return item->link ? 0 : fail_memory(err);
}

/* A network filesystem disowns a descriptor whose file is replaced or removed. That says nothing of
 * the path, which is then opened again. */
static bool is_disowned(int result)
{
    return result == -ESTALE || result == -ENOENT;
}

static int stat_open(struct folder *folder, int fd, struct item *out, struct error *err)
{
    struct statx status;
    char version[VERSION_MAX];
    int result = examine(folder, fd, &status, version, err);
    if (result)
        return result;
    uint64_t other_device = device_of(&status) == folder->device ? 0 : device_of(&status);
    AUTO_ITEM struct item item = {
        .version = strdup(version),
        .size = status.stx_size,
        .mtime = {status.stx_mtime.tv_sec, status.stx_mtime.tv_nsec},
        .ctime = {status.stx_ctime.tv_sec, status.stx_ctime.tv_nsec},
        .mode = status.stx_mode,
        .nlink = status.stx_nlink,
        .file_id = status.stx_ino ^ (other_device << 40),
    };
    if (!item.version)
        return fail_memory(err);
    result = S_ISLNK(item.mode) ? read_link(fd, &item, err) : 0;
    if (!result) {
        *out = item;
        item = (struct item){0};
    }
    return result;
}

static int folder_stat(struct tree *tree, const char *path, const struct item *known,
                       struct item *out, struct error *err)
{
    (void)known;
    struct folder *folder = (struct folder *)tree;
    if (is_hidden(folder, path))
        return fail_path(-ENOENT, err);
    if (!path[0])
        attach(folder);
    for (int tries = 1;; tries++) {
        AUTO_CLOSE int fd = folder_open_path(folder, path, O_PATH, err);
        if (fd < 0)
            return fd;
        int result = stat_open(folder, fd, out, err);
        if (!is_disowned(result) || tries == OPEN_TRIES)
            return result;
    }
}

static int read_names(DIR *stream, struct listing *out, struct error *err)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry)
            return errno ? fail_path(-errno, err) : 0;
        if (cancelled())
            return fail_cancelled(err);
        struct item item = {
            .name = strdup(entry->d_name),
            .size = SIZE_UNKNOWN,
            .mode = entry->d_type == DT_UNKNOWN ? S_IFREG : DTTOIF(entry->d_type),
        };
        int result = item.name ? listing_add(out, &item, err) : fail_memory(err);
        if (result)
            return result;
    }
}

/* May take the descriptor. */
static int list_open(struct folder *folder, int *fd, const char *known_version, struct listing *out,
                     struct error *err)
{
    struct statx status;
    char version[VERSION_MAX];
    int result = examine(folder, *fd, &status, version, err);
    if (result)
        return result;
    /* Many network filesystems do not date their folders. */
    bool dated = version[0] == VERSION_LOCAL;
    if (dated && known_version && strcmp(version, known_version) == 0)
        return TREE_UNCHANGED;
    DIR *stream = fdopendir(*fd);
    if (!stream)
        return fail_path(-errno, err);
    take_fd(fd);
    struct listing listing = {.version = dated ? strdup(version) : NULL};
    result = read_names(stream, &listing, err);
    closedir(stream);
    if (result)
        listing_free(&listing);
    else
        *out = listing;
    return result;
}

static int folder_list(struct tree *tree, const char *path, const char *known_version,
                       struct listing *out, struct error *err)
{
    struct folder *folder = (struct folder *)tree;
    for (int tries = 1;; tries++) {
        AUTO_CLOSE int fd = folder_open_path(folder, path, O_RDONLY | O_DIRECTORY, err);
        if (fd < 0)
            return fd;
        int result = list_open(folder, &fd, known_version, out, err);
        if (!is_disowned(result) || tries == OPEN_TRIES)
            return result;
    }
}

static void folder_destroy(struct tree *tree)
{
    struct folder *folder = (struct folder *)tree;
    if (folder->root >= 0)
        close(folder->root);
    pthread_mutex_destroy(&folder->lock);
    free(folder->hidden);
    free(folder);
}

/* With symlinks resolved if it can be reached, and no slash at its end. */
static char *absolute_path(const char *path)
{
    char *absolute = realpath(path, NULL);
    if (!absolute) {
        AUTO_FREE char *here = path[0] == '/' ? strdup("") : getcwd(NULL, 0);
        absolute = here ? path_join(here, path) : NULL;
    }
    for (size_t end = absolute ? strlen(absolute) : 0; end && absolute[end - 1] == '/'; end--)
        absolute[end - 1] = '\0';
    return absolute;
}

static void hide_cache(struct folder *folder)
{
    const struct settings *settings = &folder->context->settings;
    if (settings->memory || !settings->cache_dir || folder->file_name)
        return;
    AUTO_FREE char *cache = absolute_path(settings->cache_dir);
    const char *inside = cache ? path_below(cache, folder->tree.location) : NULL;
    folder->hidden = inside && inside[0] ? strdup(inside) : NULL;
}

/* An origin that is away may still be in the cache. One that is missing is a mistake. */
static int reach(struct folder *folder, const char *path, struct error *err)
{
    const struct settings *settings = &folder->context->settings;
    int result = settings->offline ? -ENOTCONN : attach(folder);
    if (!path[0] || is_absence(result) || result == -EACCES || result == -ENAMETOOLONG)
        return ERROR_YIELD(err, ERROR_SOURCE, path[0] ? result : -ENOENT, true, "cannot open %s",
                           path);
    bool network = result || is_network(folder->filesystem);
    folder->tree.remote = network || settings->copy == COPY_ALWAYS;
    folder->tree.nearby = !network;
    return 0;
}

int folder_origin_open(struct context *context, const char *path, struct tree **out,
                       struct error *err)
{
    static const struct tree_ops ops = {folder_stat, folder_list, folder_file_open, folder_destroy};
    struct folder *folder = malloc(sizeof *folder);
    if (!folder)
        return fail_memory(err);
    *folder = (struct folder){.tree.ops = &ops, .context = context, .root = -1};
    pthread_mutex_init(&folder->lock, NULL);
    list_init(&folder->open_files);
    struct tree *tree = &folder->tree;
    tree->location = absolute_path(path);
    tree->scope = strdup("");
    tree->name = strdup(path_name(path));
    bool whole = tree->location && tree->scope && tree->name;
    int result = whole ? reach(folder, path, err) : fail_memory(err);
    if (result) {
        tree_close(tree);
        return result;
    }
    hide_cache(folder);
    *out = tree;
    return 0;
}
