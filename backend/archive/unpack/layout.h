/* How a scan writes the table of pieces.h, and adds its members. One thread at a time. */
#pragma once

#include "archive/unpack/engine.h"

/* Start from layout_start(). */
struct layout {
    const struct input *input;
    struct builder *builder;
    engine_open_fn *open_engine;
    struct bytes pieces;
    struct bytes links; /* symlinks whose targets have to be decoded */
    struct summary summary;
    uint64_t position; /* the sum of the sizes so far */
    uint64_t locked_size;
    uint64_t group_offset;
    uint32_t group;
    unsigned groups_in_chunk;
    bool in_cover; /* of the current group */
};

#define AUTO_LAYOUT __attribute__((cleanup(layout_free)))

struct layout layout_start(const struct input *input, struct builder *builder,
                           engine_open_fn *open_engine);
void layout_free(struct layout *layout);

/* Keeps a note, and returns its place. Running out of memory shows in layout_finish(). */
uint64_t layout_note(struct layout *layout, const struct bytes *note);

/* Makes the next piece the first of a group. UINT64_MAX if its size is not known yet. */
void layout_group(struct layout *layout, uint64_t size);

/* Adds a piece, of which the caller sets the size, note, CRC and `encrypted`, and the file or
 * symlink that it holds. `member` may be NULL if decoding must only pass over it. */
int layout_piece(struct layout *layout, struct piece *piece, struct new_member *member,
                 struct error *err);

/* Adds a file that is just its stretches, or a symlink whose target is. `crc` may be NULL. */
int layout_in_place(struct layout *layout, struct new_member *member,
                    const struct stretch *stretches, size_t count, const uint32_t *crc,
                    struct error *err);

/* Adds a member that has no data of its own. */
int layout_bare(struct layout *layout, struct new_member *member, struct error *err);

/* Completes the table, and decodes as far as the symlinks need. That is kept in the cache. */
int layout_finish(struct layout *layout, struct error *err);

/* For what comes from Windows. */
void slashes_from_backslashes(struct bytes *path);
uint32_t mode_from_attributes(uint32_t attributes, bool directory);
