/* A cache folder as one process holds it: the folder of entry files, and the ledger that all its
 * users share. Any thread.
 *
 * The ledger's lock is a lock on its file, so it ends with its holder. Its seal is broken while it
 * is held, so the next holder can tell that one died half-way. A ledger that is unsealed, rotten
 * or gone starts again, empty and not audited. */
#pragma once

#include "base/error.h"
#include "cache/ledger.h"

#include <dirent.h>
#include <pthread.h>
#include <sys/stat.h>

#define ENTRIES_FOLDER "larder-entries"
#define LEDGER_FILE "larder-ledger"

/* The mode bit that pins an entry file, should the ledger be lost. */
#define MODE_PINNED S_ISVTX

struct folder {
    const char *path;
    int entries; /* keeps its number when the folder is made again, so it needs no lock */
    uint64_t block_size, boot;

    pthread_mutex_t lock; /* taken before the file's; never held while an entry file is touched */
    uint32_t owner;       /* under lock; marks this process's pending slots */
    bool stuck;           /* under lock; another process would not let go of the ledger */
    int ledger_fd;        /* under lock; or -1 */
    void *mapping;        /* under lock; or NULL */
    size_t mapped;        /* under lock */
    struct ledger ledger; /* between folder_lock() and folder_unlock() */
    uint64_t overhead;    /* likewise: the disk space that is not in entry files */
};

/* Borrows the path. Makes the folder, and fails only if there is none afterwards. */
int folder_open(struct folder *folder, const char *path, struct error *err);
void folder_close(struct folder *folder);

enum if_gone {
    IF_GONE_FAIL,
    IF_GONE_REMAKE,
};

/* Gives the calling thread folder->ledger. 0 or a negative errno: -EDEADLK if another process has
 * held it for seconds. */
int folder_lock(struct folder *folder, enum if_gone if_gone);

/* False if the ledger was found broken, so that what was done to it is void. */
bool folder_unlock(struct folder *folder);

/* Copies the ledger's head, unless that takes folder_lock(). It writes nothing, so the disk of an
 * idle mount can sleep. */
bool folder_glance(struct folder *folder, struct ledger_head *out);

/* Describes an errno as ERROR_CACHE: "cannot VERB the cache folder PATH". */
int fail_folder(struct error *err, int code, const char *verb, const char *path);

/* Passes for a new process from now on, so that its pending slots look like a dead one's. */
void folder_disown(struct folder *folder);

/* With the lock held: */

/* Grows the ledger if it has no free slot. Pointers to slots go stale. */
int folder_make_slot(struct folder *folder);
/* Whether the process that marks its slots so still runs. */
bool folder_owner_lives(struct folder *folder, uint32_t owner);
/* Asks for the ledger to be compared with the files. */
void folder_doubt(struct folder *folder);
/* Starts the ledger again, and the folder of entries if that is empty: neither shrinks otherwise.
 */
void folder_shrink(struct folder *folder);

/* The most disk space that a file of this size takes. */
uint64_t folder_charge(const struct folder *folder, uint64_t size);

/* How many bytes must go for the disk of `fd` to have `min_free` left after `size` more. */
uint64_t disk_shortfall(int fd, uint64_t min_free, uint64_t size);

/* Puts a CACHEDIR.TAG in a folder that has none, if it can. */
void folder_tag(int fd);

/* An entry file or a draft of one. */
struct found_file {
    struct entry_id id;
    uint64_t draft;
    const char *name; /* until the next call */
};

/* Opens `name` in the folder `at` for folder_next(). NULL, with errno, on failure. */
DIR *folder_list(int at, const char *name);

/* The next file that Larder named: 1, 0 at the end, or a negative errno. */
int folder_next(DIR *listing, struct found_file *out);

/* When a file was last read or written, as far as the file system knows. */
int64_t file_last_use(const struct stat *status);

struct entry;

/* entry_map() for the file `name` in the folder `at`. `flags` is O_NOATIME for a look that is no
 * use of the entry, else 0. */
int folder_map(int at, const char *name, struct entry_id id, int flags, struct entry **out);
