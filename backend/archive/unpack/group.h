/* Running a decoder through the pieces of a group: finding its password, and checking what it
 * makes. One thread at a time, but the password memory is safe from any. */
#pragma once

#include "archive/unpack/engine.h"

/* What an archive's groups have in common. */
struct unpacker {
    struct pieces pieces;
    engine_open_fn *open_engine;
    /* The password that worked last, counting from 1, and in the upper half the group on which it
     * did. Zero at first. */
    _Atomic uint64_t proof;
};

struct group {
    struct unpacker *unpacker;
    struct engine *engine;
    struct piece piece;
    uint64_t done; /* of the piece */
    uint32_t crc;
};

/* Opens a decoder for the group that begins with `first`, trying the passwords in turn. */
int group_open(struct unpacker *unpacker, const struct piece *first, struct engine **out,
               struct error *err);

/* For each piece: group_next(), group_read() to its end, and group_check(), whose failure alone
 * leaves the decoder usable. */
int group_next(struct group *group, const struct piece *piece, struct error *err);
int group_read(struct group *group, void *buffer, size_t length, struct error *err);
int group_check(struct group *group, struct error *err);

/* Whether the failure is the archive's own, and would happen again. */
bool failure_lasts(const struct error *cause);
