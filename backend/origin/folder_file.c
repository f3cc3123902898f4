/* One version of a file in a folder. It is read with pread(), because a mapping of a file that
 * shrinks raises SIGBUS, and its version is checked after every read. Descriptors are opened on
 * demand and only so many are kept. */
#include "origin/folder.h"

#include "base/io.h"

#include <fcntl.h>
#include <sys/resource.h>

#define OPEN_MAX 256

struct file {
    struct source source;
    struct folder *folder;
    char *path;
    bool network;
    struct timespec mtime;
    char version[VERSION_MAX];

    struct link in_open; /* under the folder's lock */
    int fd;              /* under the folder's lock; stays open while there are users */
    unsigned users;      /* under the folder's lock */
};

static int fail_changed(struct error *err)
{
    return fail_as(err, ERROR_SOURCE, -ESTALE, "it changed while it was being read");
}

/* Removing or renaming a file moves its ctime, but its open descriptor still has its bytes. */
static bool only_lost_its_name(struct file *file, const struct statx *status)
{
    if (status->stx_size != file->source.size || status->stx_mtime.tv_sec != file->mtime.tv_sec ||
        status->stx_mtime.tv_nsec != file->mtime.tv_nsec || file->network)
        return false;
    AUTO_CLOSE int named = folder_open_path(file->folder, file->path, O_PATH, NULL);
    struct stat other;
    return named == -ENOENT ||
           (named >= 0 && fstat(named, &other) == 0 && other.st_ino != status->stx_ino);
}

static int check_version(struct file *file, int fd, bool just_opened, struct error *err)
{
    struct statx status;
    int result = folder_statx(fd, "", file->network, &status);
    if (result)
        return result == -ENOENT ? fail_changed(err) : fail(err, result, "cannot read it");
    char version[VERSION_MAX];
    folder_version(&status, file->network, version);
    if (strcmp(version, file->version) == 0 || (!just_opened && only_lost_its_name(file, &status)))
        return 0;
    return fail_changed(err);
}

static int open_version(struct file *file, struct error *err)
{
    /* O_NONBLOCK, in case a FIFO has taken its place. */
    AUTO_CLOSE int fd = folder_open_path(file->folder, file->path, O_RDONLY | O_NONBLOCK, err);
    if (fd < 0)
        return fd == -ENOENT ? fail_changed(err) : fd;
    int result = check_version(file, fd, true, err);
    return result ? result : take_fd(&fd);
}

static size_t open_limit(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) ? 16 : min_u64(limit.rlim_cur / 4, OPEN_MAX);
}

/* Takes away a file's descriptor, for the caller to close once it has let go of the lock. */
static int detach(struct file *file)
{
    if (file->fd >= 0) {
        list_remove(&file->in_open);
        file->folder->open_count--;
    }
    return take_fd(&file->fd);
}

static int detach_oldest(struct folder *folder)
{
    LIST_EACH (at, &folder->open_files) {
        struct file *file = CONTAINER_OF(at, struct file, in_open);
        if (!file->users)
            return detach(file);
    }
    return -1;
}

static int use(struct file *file)
{
    file->users++;
    list_remove(&file->in_open);
    list_append(&file->folder->open_files, &file->in_open);
    return file->fd;
}

/* The descriptor, until release(). */
static int acquire(struct file *file, struct error *err)
{
    struct folder *folder = file->folder;
    pthread_mutex_lock(&folder->lock);
    int fd = file->fd >= 0 ? use(file) : -1;
    pthread_mutex_unlock(&folder->lock);
    if (fd >= 0)
        return fd;
    AUTO_CLOSE int spare = open_version(file, err);
    if (spare < 0)
        return spare;
    size_t limit = open_limit();
    pthread_mutex_lock(&folder->lock);
    if (file->fd < 0) {
        file->fd = spare;
        spare = ++folder->open_count > limit ? detach_oldest(folder) : -1;
    }
    fd = use(file);
    pthread_mutex_unlock(&folder->lock);
    return fd;
}

/* A descriptor that failed may belong to a connection that is gone. */
static void release(struct file *file, bool failed)
{
    pthread_mutex_lock(&file->folder->lock);
    AUTO_CLOSE int broken = --file->users == 0 && failed ? detach(file) : -1;
    pthread_mutex_unlock(&file->folder->lock);
}

static int file_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                     struct error *err)
{
    struct file *file = (struct file *)source;
    int fd = acquire(file, err);
    if (fd < 0)
        return fd;
    int reading = io_read_at(fd, buffer, length, offset);
    int result = check_version(file, fd, false, err);
    if (!result && reading == -ENODATA)
        result = fail_as(err, ERROR_SOURCE, -EIO, "it is shorter than its stated size");
    else if (!result && reading)
        result = fail(err, reading, "cannot read it");
    release(file, result != 0);
    if (!result)
        counters_add(&file->folder->context->counters, COUNT_ORIGIN_BYTES, length);
    return result;
}

static int file_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    uint64_t offset = index * CHUNK_SIZE;
    struct chunk_data data = {
        .index = index,
        .buffer = chunk_buffer_get(),
        .length = min_u64(CHUNK_SIZE, source->size - offset),
    };
    int result =
        data.buffer ? file_read(source, data.buffer, data.length, offset, err) : fail_memory(err);
    if (result)
        chunk_data_clear(&data);
    else
        sink->put(sink, &data);
    return result;
}

static int file_open_fd(struct source *source, struct error *err)
{
    return open_version((struct file *)source, err);
}

static void file_destroy(struct source *source)
{
    struct file *file = (struct file *)source;
    pthread_mutex_lock(&file->folder->lock);
    AUTO_CLOSE int fd = detach(file);
    pthread_mutex_unlock(&file->folder->lock);
    free(file->path);
    free(file);
}

int folder_file_open(struct tree *tree, const char *path, const struct item *item,
                     struct source **out, struct error *err)
{
    static const struct source_ops in_place = {
        .read = file_read, .open_fd = file_open_fd, .destroy = file_destroy};
    static const struct source_ops copied = {.fill = file_fill, .destroy = file_destroy};
    struct folder *folder = (struct folder *)tree;
    AUTO_FREE struct file *file = calloc(1, sizeof *file);
    AUTO_FREE char *key = tree_key(tree, path, item->version);
    AUTO_FREE char *own_path = strdup(path);
    if (!file || !key || !own_path)
        return fail_memory(err);
    file->folder = folder;
    file->path = TAKE(own_path);
    file->network = item->version[0] == VERSION_NETWORK;
    file->mtime = item->mtime;
    memcpy(file->version, item->version, strnlen(item->version, VERSION_MAX - 1));
    file->fd = -1;
    list_init(&file->in_open);
    const struct settings *settings = &folder->context->settings;
    bool copy = settings->copy == COPY_ALWAYS || settings->offline ||
                (settings->copy == COPY_AUTO && file->network);
    source_init(&file->source, copy ? &copied : &in_place, TAKE(key), item->size,
                copy && file->network ? SOURCE_REMOTE : 0);
    *out = &TAKE(file)->source;
    return 0;
}
