/* A cache with no mount, and a costly source that a test can script. Both end with the test.
 *
 *     struct rig *rig = rig_open(rig_new(8 * MIB));
 *     struct maker *maker = maker_new("a", 3 * MIB, 0);
 *     assert_reads_all(rig, maker);
 *     assert_int_equal(maker->fills, 3); */
#pragma once

#include "cache/cache.h"
#include "cache/folder.h"
#include "support/harness.h"

#define RIG_ENTRIES "cache/" ENTRIES_FOLDER
#define RIG_LEDGER "cache/" LEDGER_FILE

struct rig {
    struct context *context;
    struct settings *settings; /* to change before rig_open() */
    struct shelf *shelf;       /* likewise */
    struct cache *cache;
    struct keeper *keeper;
};

/* With the folder "cache", and no --min-free. */
struct rig *rig_new(uint64_t cache_size);
struct rig *rig_open(struct rig *rig);
void rig_close(struct rig *rig); /* it can be opened again */
void rig_set(char **setting, const char *value);

/* Waits until nothing is being read ahead or committed. */
void rig_settle(struct rig *rig);

struct cache_usage rig_usage(struct rig *rig); /* after rig_settle() */
uint64_t rig_counter(struct rig *rig, enum counter counter);
bool rig_logged(struct rig *rig, const char *part);

/* Checks that the ledger counts exactly the files, and that the folder is within the limit. */
void assert_accounts_add_up(struct rig *rig);

/* What `du` says, in bytes. Any thread. */
uint64_t disk_usage(const char *path);

/* The file of one of a key's chunks, or of its record. */
char *entry_path(const char *key, uint64_t index);

#define NO_CHUNK UINT64_MAX

struct maker {
    struct source source;
    atomic_uint fills, running, forgets;
    atomic_uint most_running;
    atomic_bool held;           /* fills wait while this is set */
    atomic_int failure;         /* they fail with this */
    atomic_bool from_the_start; /* they deliver every earlier chunk too */
    _Atomic uint64_t flawed;    /* this chunk's second KiB is damaged */
    _Atomic uint64_t halved;    /* this one is half as long as it could be */
    struct source *beneath;     /* if set, bytes are read from it */
};

/* The key is `location` and a version; the bytes follow from the location. */
struct maker *maker_new(const char *location, uint64_t size, unsigned flags);
void maker_bytes(const struct maker *maker, void *buffer, size_t length, uint64_t offset);

#define WRONG_BYTES 1

/* Reads through a wrapper of its own. 0, a negative errno, or WRONG_BYTES. Any thread. */
int rig_read(struct rig *rig, struct maker *maker, size_t length, uint64_t offset);
int rig_tend(struct rig *rig, struct maker *maker, enum tending how);

/* Front to back, as the kernel would. */
void assert_reads_all(struct rig *rig, struct maker *maker);

/* Whether reading the start of it takes no fill. */
bool is_cached(struct rig *rig, struct maker *maker);

void save_text(struct rig *rig, const char *key, unsigned flags, const char *text);
char *load_text(struct rig *rig, const char *key, unsigned flags); /* "" on a miss */
