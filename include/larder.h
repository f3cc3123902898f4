/* liblarder: archives, folders and web origins as one tree of files, read through a bounded,
 * lasting cache. It needs no FUSE, never prints and never exits. liblarder(3) has more.
 *
 * Failures   A call returns a negative errno, and larder_error() then names the cause.
 * Threads    Every call is safe from any thread, and may block. A handle does not survive fork().
 * Paths      Names joined by slashes, from the root of the source, which is "" or "/". An archive
 *            is a directory. Symlinks are not followed.
 * Growth     Structures that you fill begin with their own size, and those that the library fills
 *            have spare room, so a program keeps working with later releases. */
#ifndef LARDER_H
#define LARDER_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

struct larder;      /* an open source */
struct larder_file; /* one version of one file */

/* Such as "0.1.0". */
const char *larder_version(void);

/* The calling thread's latest failure: one line of UTF-8, valid until that thread's next call. */
const char *larder_error(void);

/* Its kind. The values are the exit codes of larder(1). */
enum larder_error_kind {
    LARDER_ERROR_OTHER = 1,
    LARDER_ERROR_USAGE = 2,
    LARDER_ERROR_SOURCE = 11,
    LARDER_ERROR_CACHE = 12,
    LARDER_ERROR_NEED_PASSWORD = 20,
    LARDER_ERROR_WRONG_PASSWORD = 21,
    LARDER_ERROR_ENCRYPTION = 22,
    LARDER_ERROR_FORMAT = 30,
    LARDER_ERROR_DAMAGED = 31
};
enum larder_error_kind larder_error_kind(void);

/* Opening */

enum larder_level {
    LARDER_LOG_ERROR,
    LARDER_LOG_WARNING,
    LARDER_LOG_DETAIL /* only with the option "verbose" */
};

/* Anything but `size` may be NULL. The strings are copied. */
struct larder_config {
    size_t size;                  /* sizeof(struct larder_config) */
    const char *const *options;   /* as in larder(1): "cache_size=1G", "memory", ..., NULL */
    const char *const *passwords; /* tried in turn; ends with NULL */
    void (*log)(void *arg, enum larder_level level, const char *line); /* from any thread */
    void *log_arg;
};

/* `source` is an archive, a folder, an http(s):// URL or s3://bucket/prefix. `config` may be NULL.
 * An archive that is not yet in the cache is scanned now. */
int larder_open(const char *source, const struct larder_config *config, struct larder **out);

/* Close its files and release its maps first. Accepts NULL. -EBUSY: a worker was still stuck in
 * the origin after 10 s, so its memory stays allocated and callbacks may still be running. */
int larder_close(struct larder *larder);

/* Reading by path */

#define LARDER_SIZE_UNKNOWN UINT64_MAX

struct larder_stat {
    uint64_t size;  /* in a listing, LARDER_SIZE_UNKNOWN if only the type is known so far */
    uint64_t inode; /* the same for every opening of this source */
    int64_t mtime;  /* seconds since 1970 */
    uint32_t mtime_nsec;
    uint32_t mode; /* type and permissions, as in stat(2) */
    uint64_t spare[4];
};

int larder_stat(struct larder *larder, const char *path, struct larder_stat *out);

/* Calls `each` in natural order, with no lock held, so it may use the library. It returns 0 to go
 * on; anything else ends the listing, and is returned. */
int larder_list(struct larder *larder, const char *path,
                int (*each)(void *arg, const char *name, const struct larder_stat *stat),
                void *arg);

/* Returns the number of bytes read, which is less than `length` only at the end of the file. Two
 * calls may see two versions of a file that changes: a larder_file sees one. */
ssize_t larder_read(struct larder *larder, const char *path, void *buffer, size_t length,
                    uint64_t offset);

/* Returns the length of the target, which it ends with a NUL; -ERANGE if that does not fit. */
ssize_t larder_readlink(struct larder *larder, const char *path, char *buffer, size_t size);

/* Reading by handle, for many reads of one version. Threads may share one. When the file changes,
 * the handle gives the old bytes or -ESTALE. */

int larder_file_open(struct larder *larder, const char *path, struct larder_file **out);
const struct larder_stat *larder_file_stat(const struct larder_file *file);
ssize_t larder_file_read(struct larder_file *file, void *buffer, size_t length, uint64_t offset);
void larder_file_close(struct larder_file *file); /* accepts NULL */

struct larder_map {
    const void *data;
    size_t length;
    void *internal[4];
};

/* Give only the start of the range, one byte at least, rather than join pieces by copying. */
#define LARDER_MAP_PARTIAL 1u

/* Lends as much of the range as the file has; SIZE_MAX asks for all the rest. A range within one
 * 1 MiB chunk of the cache is lent in place, with no copy. The bytes stay valid and unchanged until
 * larder_unmap(), even if the file is closed, changes, or is evicted. */
int larder_map(struct larder_file *file, uint64_t offset, size_t length, unsigned flags,
               struct larder_map *out);

/* Leaves the map zeroed, and accepts a zeroed one. */
void larder_unmap(struct larder_map *map);

/* The cache */

/* Drops what is cached of a path and of all below it: the next read goes to the origin. */
int larder_forget(struct larder *larder, const char *path);

/* Empties the whole cache folder, of other sources too. */
int larder_clear(struct larder *larder);

/* A number by its name in `larder status --json`: "hits", "misses", "evictions", "cached_bytes",
 * "origin_bytes", "decoded_bytes", ... -ENOENT for a name that this release does not have. */
int larder_statistic(struct larder *larder, const char *name, uint64_t *out);

/* The names, counting from 0; NULL after the last. */
const char *larder_statistic_name(size_t index);

/* An origin of your own. It gets the tiers, the rules of freshness, and archives as directories. */

#define LARDER_NOT_MODIFIED 1
#define LARDER_NOT_FOUND 2

#define LARDER_VERSION_MAX 256

/* What an origin says about a path. Start from zeros. */
struct larder_item {
    uint64_t size;
    int64_t mtime;
    uint32_t mtime_nsec;
    uint32_t is_directory;
    char version[LARDER_VERSION_MAX]; /* changes with the content; "": size and mtime tell */
    uint64_t spare[4];
};

struct larder_listing;

/* Adds one direct child, from within list(). A size of LARDER_SIZE_UNKNOWN is asked for later. */
int larder_listing_add(struct larder_listing *listing, const char *name,
                       const struct larder_item *item);

/* The callbacks run on several threads at once, until larder_close() returns. Each returns 0,
 * LARDER_NOT_FOUND or a negative errno. Their paths have no slash at either end, and "" is the
 * root, which may be a directory or a file. */
struct larder_origin {
    size_t size;      /* sizeof(struct larder_origin) */
    const char *name; /* keys its data in the cache: the same for the same data, and no secret */
    void *arg;

    /* May return LARDER_NOT_MODIFIED if `known_version`, which may be NULL, is still current. */
    int (*stat)(void *arg, const char *path, const char *known_version, struct larder_item *out);

    /* Fills the whole buffer from that version of the file, or returns -ESTALE if it is gone. */
    int (*fetch)(void *arg, const char *path, const char *version, void *buffer, size_t length,
                 uint64_t offset);

    /* Optional. Without it directories look empty, and their files can still be opened. */
    int (*list)(void *arg, const char *path, struct larder_listing *listing);
};

/* The structure is copied. */
int larder_open_origin(const struct larder_origin *origin, const struct larder_config *config,
                       struct larder **out);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
