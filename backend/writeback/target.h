/* The origin, as something to change. It is opened by its path each time, so that it may go away
 * and come back, and no symlink in it is followed. Every call blocks for as long as the origin
 * does, and is safe from any thread. */
#pragma once

#include "base/context.h"
#include "writeback/stamp.h"

struct target {
    const char *location;
    bool mount_root; /* when that changes, the origin is away */
    int covered;     /* the root, if our own mount lies over its path; else -1 */
    struct log *log;
};

/* Call before mounting. */
void target_init(struct target *target, const char *location, struct context *context);
void target_free(struct target *target);

/* A name in an open folder of the origin. */
struct place {
    const struct target *target;
    const char *path, *name; /* borrowed */
    int folder;
};

#define AUTO_PLACE __attribute__((cleanup(place_close)))
#define NO_PLACE ((struct place){.folder = -1})

/* The root's name is ".". -ENOTCONN if the origin is away. With `make`, missing folders are. */
int place_open(const struct target *target, const char *path, bool make, struct place *out,
               struct error *err);
void place_close(struct place *place);

int place_stat(const struct place *place, struct stat *out, struct error *err);

/* Fails only if the origin says that we may not write to what is here. */
int place_check_writable(const struct place *place, struct error *err);

/* A descriptor for reading that version. -ESTALE if it is not there. */
int place_open_file(const struct place *place, const struct stamp *stamp, struct error *err);

/* The folder's entries become durable, where its filesystem has such a thing. */
int place_sync(const struct place *place, struct error *err);

/* After the caller has renamed the file here or changed its mode, takes its new ctime. */
void place_restamp(const struct place *place, struct stamp *stamp);

/* Gives what is here a second name, NAME.conflict-TIME.EXT, and reports that. Where links cannot
 * be made, it loses its first. */
int place_keep_both(const struct place *place, struct error *err);

/* Does that to `name`, in the same folder, instead: for when what is here is a folder. */
int place_put_beside(const struct place *place, const char *name, struct error *err);

struct temporary_name {
    char text[32];
};

struct temporary_name temporary_name(uint64_t tag);
bool is_temporary_name(const char *name);
int place_remove_temporary(const struct place *place, uint64_t tag, struct error *err);
