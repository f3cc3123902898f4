/* The restart points of one stream: a bounded, sorted table that is kept as one record in the
 * cache. Past its bounds it is thinned out. Losing it costs only time, so nothing here fails: a
 * point that cannot be kept, stored or read back is left out. Any thread. */
#pragma once

#include "codec/decoder.h"

/* Formats that have snapshots take one at each multiple of this. */
#define SNAPSHOT_SPACING (4 * CHUNK_SIZE)
/* Boundaries that are closer together than this are not worth keeping. */
#define BOUNDARY_SPACING (CHUNK_SIZE / 2)

struct points;

/* Empty, for the stream with that key and those flags. Does no I/O. NULL without memory. */
struct points *points_create(struct context *context, const struct decoder_type *type,
                             const char *stream_key, unsigned flags);
void points_destroy(struct points *points); /* accepts NULL */

/* Takes over what the cache holds, the first time it is called. Comes before any points_add(). */
void points_load(struct points *points);

/* `snapshot` is empty for a boundary. True once enough is new to be worth saving. */
bool points_add(struct points *points, const struct point *point, const struct bytes *snapshot);

/* Stores the table if anything is new. A `complete` one, from a scan, goes to the cold tier too,
 * unless it holds snapshots. */
void points_save(struct points *points, bool complete);

/* Where the last point at or before `offset` is, in decoded bytes. Never blocks. */
uint64_t points_before(struct points *points, uint64_t offset);

/* The same for the first at or after it; UINT64_MAX if there is none. */
uint64_t points_after(struct points *points, uint64_t offset);

/* Starts a decoder at the last usable point at or before `offset`. */
int points_start(struct points *points, uint64_t offset, struct decoder *decoder,
                 struct error *err);

/* Keeps the record in the cache until it is forgotten. */
int points_pin(struct points *points, struct error *err);

/* Drops the record from the cache. What is loaded stays in use. */
void points_forget(struct points *points);
