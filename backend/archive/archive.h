/* An open archive: its catalog, and its members as sources. Every call is safe from any thread.
 * -EBADMSG from any of them, or from a member's source, means that the cached catalog has rotted:
 * close the archive and open it again, and every member will have the index it had. */
#pragma once

#include "archive/catalog.h"
#include "base/codecs.h"

struct archive;

struct archive_spec {
    struct context *context;
    const struct codecs *codecs;
    struct source *file;   /* direct */
    const char *name;      /* of the file, with no folder */
    struct timespec mtime; /* of the file: for implied directories and a lone compressed file */

    /* Finds another volume beside the file; -ENOENT if it is absent. Called only from
     * archive_open(), which asks for every volume that the result depends on, each time. */
    int (*sibling)(void *arg, const char *name, struct source **out, struct error *err);
    void *arg;
};

/* Maps the cached catalog, or scans the file and caches one. The content decides the format. If
 * nothing in the archive can be read without a password, or the context is still opening, finds
 * the password now. Warnings, such as that it is cut off, are logged on every open. Messages do
 * not name the archive: the caller does. */
int archive_open(const struct archive_spec *spec, struct archive **out, struct error *err);

/* Sources of members stay valid. Accepts NULL. */
void archive_close(struct archive *archive);

/* Lasts as long as the archive. */
struct catalog *archive_catalog(struct archive *archive);

/* A regular file's bytes as a direct source, holes included, whose key is unique to them. Cheap
 * enough to call for each read. */
int archive_member(struct archive *archive, const struct member *member, struct source **out,
                   struct error *err);

/* Whether a file of this name opens as a directory. `extensions` is the setting, or NULL. */
bool archive_name_matches(const char *name, const char *extensions);
