/* Collects members as a format finds them, and makes the catalog. It normalises paths, adds implied
 * directories, shortens long names, joins hard links, and lets the last of one path win. The
 * result depends only on what was added. One thread at a time. */
#pragma once

#include "archive/catalog.h"

struct builder;

struct xattr {
    const char *name;
    const void *value;
    size_t length;
};

/* Everything is copied. */
struct new_member {
    const char *path; /* decoded, with slashes */
    uint32_t mode;    /* type and permissions */
    uint64_t size;
    uint64_t offset, detail; /* see struct member */
    struct timespec mtime;
    const char *link;      /* a symlink's target */
    const char *hard_link; /* the path of an earlier member, of which this is another name */
    const char *copy_of;   /* the path of an earlier member, whose data this one shares */
    bool sparse;           /* then only the extents hold data */
    const struct extent *extents;
    size_t extent_count;
    const struct xattr *xattrs;
    size_t xattr_count;
};

/* Optional, before anything is added: makes room at once for about so many members, and so many
 * bytes of table. */
int builder_expect(struct builder *builder, uint32_t members, size_t table_size, struct error *err);

/* A link or copy whose original is missing is left out, with a warning. */
int builder_add(struct builder *builder, const struct new_member *member, struct error *err);

/* Room for whatever else the format needs for reading; little-endian. It is stored as it is. */
struct bytes *builder_table(struct builder *builder);

/* A warning to keep in the catalog, such as that the archive is cut off. */
void builder_warn(struct builder *builder, const char *format, ...) PRINTF_LIKE(2, 3);

/* The names came from encrypted headers, so the catalog stays in memory. */
void builder_keep_secret(struct builder *builder);

/* The result could be better later, as when a tool is installed, so it is not stored. */
void builder_keep_provisional(struct builder *builder);

/* For archive_open(). `mtime` is that of implied directories. NULL without memory. */
struct builder *builder_create(struct timespec mtime);
void builder_destroy(struct builder *builder); /* accepts NULL */

struct keeper;

/* Makes the catalog's record, and saves it in `keeper` unless that is NULL. After this the builder
 * can only be destroyed. */
int builder_finish(struct builder *builder, const char *format, struct keeper *keeper,
                   const char *key, unsigned flags, struct source **out, struct error *err);
