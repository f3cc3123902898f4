/* An archive's index: a flat table that is read in place from a cached record. Opening one takes
 * constant time. Nothing in it is trusted: a bad one gives -EBADMSG. Any thread.
 *
 * Member 0 is the root. A directory's children have consecutive indexes, in natural order. */
#pragma once

#include "base/bytes.h"
#include "base/source.h"

#include <limits.h>
#include <time.h>

#define CATALOG_ROOT 0

/* Limits, past which an archive is refused. */
#define CATALOG_MEMBERS_MAX 16000000
#define CATALOG_PATH_MAX 32767
#define CATALOG_DEPTH_MAX 1024
#define CATALOG_FOLDERS_MAX 1000000 /* and 4 more for each member, since paths imply them */

struct catalog;

/* A stretch of a sparse file that holds data. The stretches are stored end to end. */
struct extent {
    uint64_t offset, length;
};

struct member {
    uint32_t index;
    uint32_t inode;  /* the index of the first of its hard links; else its own */
    uint32_t parent; /* the root is its own */
    uint32_t first_child, child_count;
    uint32_t mode, nlink;
    uint64_t size;   /* of a symlink: its target's length */
    uint64_t stored; /* size less holes */
    uint64_t offset; /* where its data starts, in the format's own terms; grows in stored order */
    uint64_t detail; /* the format's own */
    struct timespec mtime;
    uint64_t extra_offset; /* the catalog's own: where the target, xattrs and extents are */
    uint32_t extra_length;
    char name[NAME_MAX + 1];
};

uint32_t catalog_count(const struct catalog *catalog);

/* The sum of every member's size. */
uint64_t catalog_bytes(const struct catalog *catalog);

/* The record that holds it, for source_tend(). */
struct source *catalog_record(const struct catalog *catalog);

int catalog_get(struct catalog *catalog, uint32_t index, struct member *out, struct error *err);

/* Gets `count` members in a row, faster than one by one. */
int catalog_get_many(struct catalog *catalog, uint32_t first, uint32_t count, struct member *out,
                     struct error *err);

/* -ENOENT if the directory has no such child. */
int catalog_find(struct catalog *catalog, const struct member *directory, const char *name,
                 struct member *out, struct error *err);

int catalog_link(struct catalog *catalog, const struct member *member, struct bytes *out,
                 struct error *err);

/* Calls `each` for every extended attribute. */
int catalog_xattrs(struct catalog *catalog, const struct member *member,
                   void (*each)(void *arg, const char *name, const void *value, size_t length),
                   void *arg, struct error *err);

/* lseek()'s SEEK_DATA or SEEK_HOLE from *offset. -ENXIO at or past the end of the data. */
int catalog_seek(struct catalog *catalog, const struct member *member, int whence, uint64_t *offset,
                 struct error *err);

/* The table that the format added with builder_table(). */
uint64_t catalog_table_size(const struct catalog *catalog);
int catalog_read_table(struct catalog *catalog, void *buffer, size_t length, uint64_t offset,
                       struct error *err);
