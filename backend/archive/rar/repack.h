/* One group's compressed files as a RAR archive of their own: a single volume, decrypted, with the
 * plainest of headers. That is all that a decoder gets to see, so it can start at any group, and
 * need not know of volumes, passwords, names or links. */
#pragma once

#include "archive/rar/data.h"

/* The largest window that libarchive takes. */
#define RAR5_WINDOW_LOG2_LIBRARY 26

struct repack_facts {
    struct rar_data first; /* of the first file, but with the window that the group needs */
    size_t count;
    uint64_t size;  /* decoded */
    bool encrypted; /* any of them */
};

/* From the compressed piece `first` to the end of its group. The source is for one thread at a
 * time, and must not outlive `pieces`. In RAR4, `slack` zeros can be added to each file's data. */
int rar_repack(const struct pieces *pieces, const struct piece *first, const char *password,
               size_t slack, struct source **out, struct repack_facts *facts, struct error *err);

/* Where its file `number` ends. */
uint64_t rar_repack_end(struct source *repacked, size_t number);
