#include "cache/folder.h"

#include "base/clock.h"
#include "base/io.h"
#include "cache/entry.h"
#include "cache/guard.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/statvfs.h>

#define TAG_FILE "CACHEDIR.TAG"
#define TAG_TEXT                                                                                   \
    "Signature: 8a477f597d28d172789f06886806bc55\n"                                                \
    "# Larder's cache. Backup tools skip a folder that holds this file.\n"

#define FOLDER_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)
#define STAT_BLOCK 512
/* Byte 0 of the ledger stands for its lock, and the byte at each owner's number for its life. */
#define LOCK_BYTE 0
#define LOCK_PAUSE_MIN (MILLISECOND / 50)
#define LOCK_PATIENCE (5 * SECOND)

static int last_error(void)
{
    return errno > 0 ? -errno : -EIO;
}

static int lock_byte(int fd, short type, uint32_t byte)
{
    struct flock range = {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    return TEMP_FAILURE_RETRY(fcntl(fd, F_OFD_SETLK, &range)) == 0 ? 0 : last_error();
}

/* The holder may have been stopped, so the wait ends, and is not repeated until the lock has been
 * had again. Only pauses count towards it: this process may have been stopped as well. */
static int lock_ledger(struct folder *folder, int fd)
{
    int result;
    for (int64_t waited = 0; (result = lock_byte(fd, F_WRLCK, LOCK_BYTE)) == -EAGAIN;) {
        if (folder->stuck || waited >= LOCK_PATIENCE) {
            folder->stuck = true;
            return -EDEADLK;
        }
        struct timespec pause = clock_timespec(LOCK_PAUSE_MIN + waited / 8);
        nanosleep(&pause, NULL);
        waited += LOCK_PAUSE_MIN + waited / 8;
    }
    folder->stuck = false;
    return result;
}

static uint64_t boot_number(void)
{
    char text[36];
    AUTO_CLOSE int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    return fd >= 0 && io_read_at(fd, text, sizeof text, 0) == 0 ? checksum(text, sizeof text) : 0;
}

void folder_tag(int fd)
{
    AUTO_CLOSE int tag = openat(fd, TAG_FILE, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    if (tag >= 0 && io_write(tag, TAG_TEXT, strlen(TAG_TEXT)) != 0)
        unlinkat(fd, TAG_FILE, 0);
}

static void unmap(struct folder *folder)
{
    if (folder->mapping)
        munmap(TAKE(folder->mapping), folder->mapped);
    folder->mapped = 0;
}

/* Keeps the old mapping on failure. */
static int map(struct folder *folder, size_t size)
{
    if (size == folder->mapped)
        return 0;
    void *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, folder->ledger_fd, 0);
    if (mapping == MAP_FAILED)
        return last_error();
    madvise(mapping, size, MADV_RANDOM);
    unmap(folder);
    folder->mapping = mapping;
    folder->mapped = size;
    guard_begin(mapping, size);
    return 0;
}

static void detach(struct folder *folder)
{
    unmap(folder);
    close_at(&folder->ledger_fd);
}

/* Makes whatever is missing, and opens it. */
static int attach(struct folder *folder)
{
    detach(folder);
    int result = io_make_folders(folder->path, 0700);
    if (result)
        return result;
    AUTO_CLOSE int root = open(folder->path, FOLDER_FLAGS);
    if (root < 0)
        return last_error();
    folder_tag(root);
    bool made = mkdirat(root, ENTRIES_FOLDER, 0700) == 0;
    if (!made && errno != EEXIST)
        result = last_error();
    AUTO_CLOSE int entries = openat(root, ENTRIES_FOLDER, FOLDER_FLAGS);
    if (entries < 0 || dup3(entries, folder->entries, O_CLOEXEC) < 0)
        return result ? result : last_error();
    AUTO_CLOSE int fd = openat(root, LEDGER_FILE, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return last_error();
    folder->owner = (uint32_t)(unique_number() & INT32_MAX);
    result = lock_byte(fd, F_RDLCK, folder->owner);
    /* An old ledger would count files that went with the old folder. */
    if (!result && made && (result = lock_ledger(folder, fd)) == 0)
        result = ftruncate(fd, 0) == 0 ? lock_byte(fd, F_UNLCK, LOCK_BYTE) : last_error();
    if (!result)
        folder->ledger_fd = take_fd(&fd);
    return result;
}

int fail_folder(struct error *err, int code, const char *verb, const char *path)
{
    if (code == -EDEADLK)
        return fail_as(err, ERROR_CACHE, code,
                       "cannot %s the cache folder %s: another process holds its lock, and may "
                       "have been stopped",
                       verb, path);
    return ERROR_YIELD(err, ERROR_CACHE, code, true, "cannot %s the cache folder %s", verb, path);
}

int folder_open(struct folder *folder, const char *path, struct error *err)
{
    *folder = (struct folder){.path = path, .entries = -1, .ledger_fd = -1, .block_size = 4 * KIB};
    pthread_mutex_init(&folder->lock, NULL);
    int result = io_make_folders(path, 0700);
    /* Until there is a folder of entries, this stands in for it and finds nothing. */
    if (!result && (folder->entries = open(path, FOLDER_FLAGS)) < 0)
        result = last_error();
    if (result) {
        folder_close(folder);
        (void)fail_folder(err, result, "use", path);
        return result;
    }
    struct statvfs disk;
    if (fstatvfs(folder->entries, &disk) == 0)
        folder->block_size = min_u64(max_u64(disk.f_frsize, folder->block_size), 64 * KIB);
    folder->boot = boot_number();
    guard_install();
    (void)attach(folder); /* tried again at each write */
    return 0;
}

void folder_close(struct folder *folder)
{
    detach(folder);
    close_at(&folder->entries);
    pthread_mutex_destroy(&folder->lock);
}

/* Blocks are taken at once: a store into a hole would raise SIGBUS on a full disk. */
static int extend(struct folder *folder, size_t from, size_t to)
{
    int result = -posix_fallocate(folder->ledger_fd, (off_t)from, (off_t)(to - from));
    if (!result)
        result = map(folder, to);
    if (result && ftruncate(folder->ledger_fd, (off_t)from) != 0)
        folder->ledger.broken = true;
    return result;
}

static int start_again(struct folder *folder)
{
    unmap(folder);
    if (ftruncate(folder->ledger_fd, 0) != 0)
        return last_error();
    int result = extend(folder, 0, LEDGER_FIRST_SIZE);
    if (result)
        return result;
    ledger_format(&folder->ledger, folder->mapping);
    folder->ledger.head->boot = folder->boot;
    return 0;
}

/* -ENOENT: the ledger or the entries were deleted. */
static int examine(const struct folder *folder, struct stat *ledger, struct stat *entries)
{
    if (fstat(folder->ledger_fd, ledger) != 0 || fstat(folder->entries, entries) != 0)
        return errno == ESTALE ? -ENOENT : last_error();
    return ledger->st_nlink && entries->st_nlink ? 0 : -ENOENT;
}

/* Takes the file's lock and the ledger. */
static int take_ledger(struct folder *folder)
{
    if (folder->ledger_fd < 0)
        return -ENOENT;
    int result = lock_ledger(folder, folder->ledger_fd);
    if (result)
        return result;
    struct stat file = {0}, entries = {0};
    if ((result = examine(folder, &file, &entries)) != 0)
        return result;
    size_t size = (size_t)file.st_size;
    if (size >= LEDGER_FIRST_SIZE && (result = map(folder, size)) != 0)
        return result;
    guard_begin(folder->mapping, folder->mapped);
    if (!ledger_unseal(&folder->ledger, folder->mapping, size) && (result = start_again(folder)))
        return result;
    /* The root and its tag take a block each. */
    folder->overhead = 2 * folder->block_size + (uint64_t)entries.st_blocks * STAT_BLOCK +
                       folder_charge(folder, folder->mapped);
    /* After a power cut, some of the ledger's pages and some files may be older than others. */
    if (folder->ledger.head->boot != folder->boot && folder->boot) {
        folder->ledger.head->boot = folder->boot;
        folder_doubt(folder);
    }
    return 0;
}

static bool release_ledger(struct folder *folder)
{
    bool whole = guard_end();
    if (!whole)
        unmap(folder);
    if (folder->ledger_fd >= 0 && lock_byte(folder->ledger_fd, F_UNLCK, LOCK_BYTE))
        detach(folder);
    return whole;
}

int folder_lock(struct folder *folder, enum if_gone if_gone)
{
    pthread_mutex_lock(&folder->lock);
    int result = take_ledger(folder);
    if (result == -ENOENT && if_gone == IF_GONE_REMAKE && (result = attach(folder)) == 0)
        result = take_ledger(folder);
    if (result) {
        release_ledger(folder);
        pthread_mutex_unlock(&folder->lock);
    }
    return result;
}

bool folder_unlock(struct folder *folder)
{
    folder->ledger.broken |= !guard_end();
    guard_begin(folder->mapping, folder->mapped);
    ledger_seal(&folder->ledger);
    bool sound = release_ledger(folder) && !folder->ledger.broken;
    if (!sound)
        unmap(folder);
    pthread_mutex_unlock(&folder->lock);
    return sound;
}

bool folder_glance(struct folder *folder, struct ledger_head *out)
{
    struct stat file = {0}, entries = {0};
    pthread_mutex_lock(&folder->lock);
    bool sound = folder->ledger_fd >= 0 && examine(folder, &file, &entries) == 0 &&
                 io_read_at(folder->ledger_fd, out, sizeof *out, 0) == 0 &&
                 ledger_head_is_sealed(out) &&
                 ledger_size(&(struct ledger){.capacity = out->capacity}) == (size_t)file.st_size;
    pthread_mutex_unlock(&folder->lock);
    return sound;
}

void folder_disown(struct folder *folder)
{
    pthread_mutex_lock(&folder->lock);
    detach(folder);
    pthread_mutex_unlock(&folder->lock);
}

int folder_make_slot(struct folder *folder)
{
    size_t old = folder->mapped;
    size_t size = ledger_wanted_size(&folder->ledger);
    if (!size)
        return 0;
    int result = extend(folder, old, size);
    if (result)
        return result;
    ledger_grow(&folder->ledger, folder->mapping, size);
    folder->overhead += size - old;
    return 0;
}

bool folder_owner_lives(struct folder *folder, uint32_t owner)
{
    struct flock range = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = owner, .l_len = 1};
    return owner == folder->owner || fcntl(folder->ledger_fd, F_OFD_GETLK, &range) != 0 ||
           range.l_type != F_UNLCK;
}

void folder_doubt(struct folder *folder)
{
    folder->ledger.head->audit++;
    folder->ledger.head->audited = false;
}

void folder_shrink(struct folder *folder)
{
    folder->ledger.broken = true;
    AUTO_CLOSE int root = openat(folder->entries, "..", FOLDER_FLAGS);
    if (root >= 0)
        unlinkat(root, ENTRIES_FOLDER, AT_REMOVEDIR);
}

uint64_t folder_charge(const struct folder *folder, uint64_t size)
{
    uint64_t blocks = divide_up(size, folder->block_size);
    /* An inode lists four extents; a file in more pieces needs blocks for the list. */
    return (blocks + (blocks > 4) + blocks / 4096) * folder->block_size;
}

uint64_t disk_shortfall(int fd, uint64_t min_free, uint64_t size)
{
    struct statvfs disk;
    if (fstatvfs(fd, &disk) != 0 || !disk.f_blocks)
        return 0;
    uint64_t wanted = min_u64(min_free, INT64_MAX) + size;
    return wanted - min_u64(wanted, disk.f_bavail * disk.f_frsize);
}

DIR *folder_list(int at, const char *name)
{
    AUTO_CLOSE int fd = openat(at, name, FOLDER_FLAGS);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    if (listing)
        take_fd(&fd);
    return listing;
}

int folder_next(DIR *listing, struct found_file *out)
{
    for (;;) {
        errno = 0;
        const struct dirent *item = readdir(listing);
        if (!item)
            return -errno;
        out->name = item->d_name;
        if ((item->d_type == DT_REG || item->d_type == DT_UNKNOWN) &&
            file_name_parse(item->d_name, &out->id, &out->draft))
            return 1;
    }
}

int64_t file_last_use(const struct stat *status)
{
    const struct timespec *later =
        status->st_atim.tv_sec > status->st_mtim.tv_sec ? &status->st_atim : &status->st_mtim;
    if (later->tv_sec < 0 || later->tv_sec >= INT64_MAX / SECOND)
        return 0;
    return later->tv_sec * SECOND + later->tv_nsec;
}

int folder_map(int at, const char *name, struct entry_id id, int flags, struct entry **out)
{
    flags |= O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    AUTO_CLOSE int fd = openat(at, name, flags);
    if (fd < 0 && errno == EPERM)
        fd = openat(at, name, flags & ~O_NOATIME);
    return fd < 0 ? last_error() : entry_map(fd, id, out);
}
