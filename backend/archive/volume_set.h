/* The files that one archive is made of, as archive_open() finds them. */
#pragma once

#include "archive/format.h"

#define VOLUMES_MAX 100000

/* Start from {.spec = spec}. */
struct volume_set {
    const struct archive_spec *spec;
    struct source **volumes;
    char **names;
    size_t count;
    /* Stands for every answer so far, absences included. Zero until something was asked. */
    uint64_t digest[2];
};

void volume_set_free(struct volume_set *set);

/* The file's key, extended by the digest if there is one; NULL without memory. */
char *volume_set_key(const struct volume_set *set, const struct source *file);

/* The spec's file, followed by the further parts if its name ends in ".001", and in `name` what is
 * left of its name then. */
int volume_join_split(const struct archive_spec *spec, struct source **out, char name[NAME_MAX + 1],
                      struct error *err);

/* Direct sources end to end, as one. Keeps references to them, and copies `key`. */
int volume_join(struct source *const *parts, size_t count, const char *key, struct source **out,
                struct error *err);

/* The same for an archive that is made up around `parts`. Empties `head` and `tail`. */
int volume_frame(struct bytes *head, struct source *const *parts, size_t count, struct bytes *tail,
                 struct source **out, struct error *err);
