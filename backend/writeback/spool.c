#include "writeback/spool.h"

#include "base/cancel.h"
#include "base/io.h"
#include "base/text.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <xxhash.h>

/* A mount that was just unmounted or killed needs a moment to let go. */
#define LOCK_PATIENCE (2 * SECOND)

static char *spool_path(const char *cache_dir, const char *location)
{
    XXH128_hash_t hash = XXH3_128bits(location, strlen(location));
    return text_format("%s/dirty/%016" PRIx64 "%016" PRIx64, cache_dir, (uint64_t)hash.high64,
                       (uint64_t)hash.low64);
}

static int take_lock(struct spool *spool, const char *location, struct error *err)
{
    spool->lock = openat(spool->folder, "source", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (spool->lock < 0)
        return fail(err, -errno, "cannot open %s/source", spool->path);
    int64_t deadline = clock_now() + LOCK_PATIENCE;
    while (flock(spool->lock, LOCK_EX | LOCK_NB) < 0) {
        if (errno != EWOULDBLOCK)
            return fail(err, -errno, "cannot lock %s/source", spool->path);
        if (clock_now() > deadline || cancel_sleep(10 * MILLISECOND, NULL) < 0)
            return fail_as(err, ERROR_CACHE, -EBUSY,
                           "%s is already mounted with --rw on this cache: use that mount, or "
                           "unmount it first",
                           location);
    }
    /* Only people read this, and a full disk must not keep unwritten files from their origin. */
    (void)io_write_at(spool->lock, location, strlen(location), 0);
    return 0;
}

static int make_folder(struct spool *spool, struct error *err)
{
    int rc = io_make_folders(spool->path, 0700);
    if (rc < 0)
        return fail(err, rc, "cannot make %s", spool->path);
    spool->folder = open(spool->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return spool->folder < 0 ? fail(err, -errno, "cannot open %s", spool->path) : 0;
}

int spool_open(struct spool *spool, const char *cache_dir, const char *location, struct error *err)
{
    *spool = (struct spool){.path = spool_path(cache_dir, location), .folder = -1, .lock = -1};
    int rc = spool->path ? make_folder(spool, err) : fail_memory(err);
    if (rc == 0)
        rc = take_lock(spool, location, err);
    if (rc < 0 && err)
        err->kind = ERROR_CACHE;
    return rc;
}

void spool_close(struct spool *spool)
{
    close_at(&spool->lock);
    close_at(&spool->folder);
    free(TAKE(spool->path));
}

size_t spool_count_abandoned(const char *cache_dir, const char *location)
{
    AUTO_FREE char *path = spool_path(cache_dir, location);
    AUTO_CLOSE int folder = path ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    AUTO_CLOSE int lock = folder < 0 ? -1 : openat(folder, "source", O_RDONLY | O_CLOEXEC);
    if (lock < 0 || flock(lock, LOCK_SH | LOCK_NB) < 0)
        return 0;
    struct spool spool = {.path = path, .folder = folder};
    AUTO_BYTES struct bytes numbers = {0};
    return spool_list(&spool, SPOOL_NOTE, &numbers, NULL) < 0 ? 0
                                                              : numbers.length / sizeof(uint64_t);
}

uint64_t spool_new_number(struct spool *spool)
{
    return atomic_fetch_add(&spool->last_number, 1) + 1;
}

struct spool_name spool_name(uint64_t number, const char *suffix)
{
    struct spool_name name;
    (void)snprintf(name.text, sizeof name.text, "%" PRIu64 "%s", number, suffix);
    return name;
}

int spool_open_data(struct spool *spool, uint64_t number, int flags, struct error *err)
{
    struct spool_name name = spool_name(number, SPOOL_DATA);
    int fd = openat(spool->folder, name.text, flags | O_CLOEXEC, 0600);
    if (fd < 0 && errno == ENOENT)
        return fail_as(err, ERROR_CACHE, -EIO, "%s/%s has been deleted", spool->path, name.text);
    return fd < 0 ? fail(err, -errno, "cannot open %s/%s", spool->path, name.text) : fd;
}

void spool_remove_data(struct spool *spool, uint64_t number)
{
    unlinkat(spool->folder, spool_name(number, SPOOL_DATA).text, 0);
}

int spool_write_note(struct spool *spool, uint64_t number, const struct note *note,
                     struct error *err)
{
    AUTO_BYTES struct bytes text = {0};
    note_encode(note, &text);
    if (text.failed)
        return fail_memory(err);
    struct spool_name name = spool_name(number, SPOOL_NOTE);
    AUTO_CLOSE int fd =
        openat(spool->folder, name.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int rc = fd < 0 ? -errno : io_write(fd, text.data, text.length);
    if (rc < 0 && fd >= 0)
        spool_remove_note(spool, number);
    return rc < 0 ? fail(err, rc, "cannot write %s/%s", spool->path, name.text) : 0;
}

void spool_sync(struct spool *spool, uint64_t note, uint64_t data)
{
    const struct spool_name names[] = {
        spool_name(data, SPOOL_DATA), spool_name(note, SPOOL_NOTE), {"."}};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        AUTO_CLOSE int fd = openat(spool->folder, names[i].text, O_RDONLY | O_CLOEXEC);
        if (fd >= 0)
            fsync(fd);
    }
}

void spool_remove_note(struct spool *spool, uint64_t number)
{
    unlinkat(spool->folder, spool_name(number, SPOOL_NOTE).text, 0);
}

static int compare_numbers(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

int spool_list(struct spool *spool, const char *suffix, struct bytes *out, struct error *err)
{
    DIR *folder = opendir(spool->path);
    if (!folder)
        return fail(err, -errno, "cannot list %s", spool->path);
    struct dirent *entry;
    while (errno = 0, (entry = readdir(folder))) {
        uint64_t number = strtoull(entry->d_name, NULL, 10);
        if (number > INT64_MAX || strcmp(entry->d_name, spool_name(number, suffix).text) != 0)
            continue;
        bytes_add(out, &number, sizeof number);
        spool->last_number = max_u64(spool->last_number, number);
    }
    int rc = errno ? fail(err, -errno, "cannot list %s", spool->path) : 0;
    closedir(folder);
    if (out->failed)
        return fail_memory(err);
    if (out->length)
        qsort(out->data, out->length / sizeof(uint64_t), sizeof(uint64_t), compare_numbers);
    return rc;
}

void spool_set_aside(struct spool *spool, uint64_t number, const char *suffix)
{
    struct spool_name name = spool_name(number, suffix);
    char aside[80];
    /* Numbers start again in an empty spool. */
    (void)snprintf(aside, sizeof aside, "damaged/%" PRId64 "-%s", clock_wall(), name.text);
    mkdirat(spool->folder, "damaged", 0700);
    (void)renameat(spool->folder, name.text, spool->folder, aside);
}
