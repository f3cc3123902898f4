/* One source's folder under CACHE/dirty: numbered data files, and the notes that say where they
 * belong. Numbers only grow. Every call does local I/O, and is safe from any thread. */
#pragma once

#include "base/error.h"
#include "writeback/note.h"

#include <stdatomic.h>

struct spool {
    char *path;
    int folder, lock;
    _Atomic uint64_t last_number;
};

/* Makes the folder and locks it until spool_close(), or until the process dies. Failures are
 * ERROR_CACHE, and need spool_close() too. */
int spool_open(struct spool *spool, const char *cache_dir, const char *location, struct error *err);
void spool_close(struct spool *spool);

/* How many notes wait for a writer. Does not lock or make anything. */
size_t spool_count_abandoned(const char *cache_dir, const char *location);

uint64_t spool_new_number(struct spool *spool);

/* A descriptor to close. It is made if `flags` has O_CREAT. */
int spool_open_data(struct spool *spool, uint64_t number, int flags, struct error *err);
void spool_remove_data(struct spool *spool, uint64_t number);

int spool_write_note(struct spool *spool, uint64_t number, const struct note *note,
                     struct error *err);

/* Makes a note and its data outlast a power cut, as far as the disk allows. */
void spool_sync(struct spool *spool, uint64_t note, uint64_t data);
void spool_remove_note(struct spool *spool, uint64_t number);

/* ---- For going through what an earlier mount left ---- */

#define SPOOL_DATA ".data"
#define SPOOL_NOTE ".note"

struct spool_name {
    char text[32];
};

struct spool_name spool_name(uint64_t number, const char *suffix);

/* Adds the numbers of the files with that suffix, as uint64_t, in rising order. */
int spool_list(struct spool *spool, const char *suffix, struct bytes *out, struct error *err);

/* Moves a file to the subfolder "damaged", where nothing touches it again. */
void spool_set_aside(struct spool *spool, uint64_t number, const char *suffix);
