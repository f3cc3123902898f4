/* One chunk or record that this process can read: in memory, or in a mapped file. Entries are
 * reference counted and their bytes never change, so eviction takes nothing from a reader.
 * Any thread. */
#pragma once

#include "base/source.h"
#include "cache/layout.h"

enum backing {
    BACKING_HEAP,
    BACKING_CHUNK_BUFFER,
    BACKING_MAPPING, /* can rot at any moment, so every read is checked */
};

/* How an entry has been read. A reader writes to it only when it has something new to say. */
struct reading {
    _Atomic uint64_t epoch;    /* of the latest read; see uses.h */
    _Atomic uint64_t anchor;   /* 1 + the offset of the first read */
    _Atomic uint32_t noted;    /* uses that were noted in that epoch */
    _Atomic uint32_t sections; /* a bit for each 32nd part that was touched */
};

struct entry {
    struct entry_name name;
    const char *data;
    size_t length;
    struct flaw *flaws;
    size_t flaw_count;
    enum backing backing;
    char *base;           /* of the allocation or the mapping */
    struct layout layout; /* of a mapping */

    atomic_bool resident; /* the table has it */
    atomic_bool stored;   /* a store has it, so the table may let go */
    atomic_bool fresh;    /* just made: reading it for the first time is no second use */
    struct reading reading;
    struct entry *next; /* under its stripe's lock */
    atomic_uint refs;
    char key[];
};

#define AUTO_ENTRY __attribute__((cleanup(entry_unref)))

/* Those that make an entry give NULL without memory. */

/* Takes the buffer and the flaws, even on failure. */
struct entry *entry_from_chunk(const struct entry_name *name, struct chunk_data *data);

struct entry *entry_from_parts(const struct entry_name *name, const struct iovec *parts,
                               size_t count);

/* Checks all of an entry file that is in memory, and takes it. NULL too unless it is `name`. */
struct entry *entry_from_file(const struct entry_name *name, struct bytes *file);

/* Maps an entry file, which must have `id`, and checks its header. -EBADMSG: it is no such file. */
int entry_map(int fd, struct entry_id id, struct entry **out);

/* A reference to the same bytes in memory, where they cannot rot. NULL too if they already have. */
struct entry *entry_in_memory(struct entry *entry);

struct entry *entry_ref(struct entry *entry);
void entry_unref(struct entry **entry); /* clears the caller's pointer; accepts NULL */

/* Copies a range that fits, or with a NULL buffer only checks it. False: the entry has rotted. */
bool entry_read(const struct entry *entry, void *buffer, size_t length, uint64_t offset);

/* Lends a range that was just checked. The span holds a reference of its own. */
struct span entry_lend(struct entry *entry, size_t length, uint64_t offset);

/* The first flaw that the range touches, or NULL. */
const struct flaw *entry_flaw(const struct entry *entry, size_t length, uint64_t offset);

/* Gives back the unused end of a chunk buffer, and returns the memory that the entry holds. */
size_t entry_shrink(struct entry *entry);
