/* A decoder as the image sees it: what makes the pieces of a group, in order. One thread at a time.
 *
 * A failure of kind ERROR_OTHER or ERROR_SOURCE is passing, and says nothing about the data. Any
 * other belongs to the archive: damage, a password, or a method that cannot be decoded. */
#pragma once

#include "archive/unpack/pieces.h"

/* The most that one decoder may need for its dictionary or model. */
#define ENGINE_MEMORY_MAX (2000 * MIB)

/* After a failure of next() or read(), only close() is called. */
struct engine {
    /* Optional: moves on to the piece, before any of it is read. */
    int (*next)(struct engine *engine, const struct piece *piece, struct error *err);
    /* Makes exactly `length` bytes, all of one piece. */
    int (*read)(struct engine *engine, void *buffer, size_t length, struct error *err);
    /* Optional: a verdict after a piece's last byte, beyond the piece's own CRC. */
    int (*check)(struct engine *engine, struct error *err);
    void (*close)(struct engine *engine);

    size_t weight;       /* about the memory that it holds */
    bool verbatim;       /* it passes on any bytes, so only a checksum tells a wrong password */
    bool password_known; /* the archive has confirmed the password */
    bool spans_groups;   /* next() can go on to the group that follows */
};

/* A format's way to start on the group that begins with `first`. `password` is NULL unless there is
 * one to try. -EACCES if that will not do. */
typedef int engine_open_fn(const struct pieces *pieces, const struct piece *first,
                           const char *password, struct engine **out, struct error *err);

void engine_close(struct engine **engine); /* clears the caller's pointer; accepts NULL */

#define AUTO_ENGINE __attribute__((cleanup(engine_close)))

/* Gives the bytes of a direct source as they are. */
int engine_verbatim(struct source *source, struct engine **out, struct error *err);

/* 0 if `needed` is within ENGINE_MEMORY_MAX. */
int engine_afford(uint64_t needed, struct error *err);

#define fail_method(err, ...) fail_as(err, ERROR_FORMAT, -EIO, __VA_ARGS__)
#define fail_short(err) fail_damaged(err, "its data ends early")
