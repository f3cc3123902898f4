/* A note says that a data file is owed to a path of the origin. Its text is a stored format, laid
 * down in docs/write-back.md: every later release must read it. */
#pragma once

#include "base/bytes.h"
#include "writeback/stamp.h"

#define NOTE_LENGTH_MAX (16 * KIB)

/* One state of a file. Its bytes are the first `size` of a data file. */
struct edition {
    uint64_t size, hash;
    struct timespec mtime;
    mode_t mode;
    bool own_mode; /* chosen through the mount; otherwise the origin's file keeps its mode */
};

struct note {
    const char *path;
    uint64_t data; /* the data file's number */
    struct edition edition;
    struct stamp base; /* what it is meant to replace */
    struct stamp sent; /* an earlier write-back, which may have taken the place of `base` */
    uint64_t tag;      /* names the temporary file in the origin */
    bool mount_root;   /* the source was a mount point */
};

void note_encode(const struct note *note, struct bytes *out);

/* out->path points into `text`, which is changed, and must be followed by a NUL. -EBADMSG if it is
 * torn or damaged; -EPROTONOSUPPORT if a later release wrote it. */
int note_decode(char *text, size_t length, struct note *out);
