/* The record, in little-endian order: the number of points (8 bytes), the spacing (8), a
 * `struct stored_point` for each, then their snapshots, each compressed with LZ4. */
#include "codec/points.h"

#include "base/text.h"

#include <inttypes.h>
#include <lz4.h>

#define VERSION 1
#define HEADER_SIZE 16
#define COUNT_MAX 32768
#define SNAPSHOT_MAX MIB
#define SNAPSHOTS_MAX (24 * MIB)

struct stored_point {
    uint64_t decoded, packed;
    uint32_t detail, tally, crc;
    uint32_t offset, length, full_length; /* of its snapshot; 0 if it has none */
};

struct entry {
    struct point point;
    uint32_t offset, length, full_length;
    char *fresh; /* the snapshot, until it is in the record */
};

struct points {
    struct context *context;
    const struct decoder_type *type;
    char *shared_key, *private_key;
    unsigned flags;
    atomic_bool loaded;

    pthread_mutex_t lock;  /* never held across I/O */
    struct entry *entries; /* under lock, like all below; by `decoded` */
    size_t count, capacity;
    uint64_t spacing; /* there is one point at most in each stretch of this length */
    size_t snapshot_bytes, unsaved;
    struct source *record;
    bool saving;
};

struct points *points_create(struct context *context, const struct decoder_type *type,
                             const char *stream_key, unsigned flags)
{
    struct points *points = calloc(1, sizeof *points);
    if (!points)
        return NULL;
    points->context = context;
    points->type = type;
    points->flags = flags & SOURCE_INHERITED;
    points->spacing = type->save ? SNAPSHOT_SPACING : BOUNDARY_SPACING;
    pthread_mutex_init(&points->lock, NULL);
    points->shared_key = text_format("%s\npoints %d", stream_key, VERSION);
    points->private_key =
        text_format("%s\npoints %d %" PRIx64, stream_key, VERSION, type->build ? type->build() : 0);
    if (points->shared_key && points->private_key)
        return points;
    points_destroy(points);
    return NULL;
}

/* Returns the record, to be released once the lock is. */
static struct source *clear(struct points *points)
{
    for (size_t i = 0; i < points->count; i++)
        free(points->entries[i].fresh);
    points->count = points->snapshot_bytes = points->unsaved = 0;
    return TAKE(points->record);
}

void points_destroy(struct points *points)
{
    if (!points)
        return;
    AUTO_SOURCE struct source *record = clear(points);
    pthread_mutex_destroy(&points->lock);
    free(points->entries);
    free(points->shared_key);
    free(points->private_key);
    free(points);
}

/* How many points are at or before `offset`. */
static size_t rank(const struct points *points, uint64_t offset)
{
    size_t low = 0, high = points->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (points->entries[middle].point.decoded <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct entry entry_from(const struct stored_point *stored)
{
    return (struct entry){
        .point = {le64toh(stored->decoded), le64toh(stored->packed), le32toh(stored->detail),
                  le32toh(stored->tally), le32toh(stored->crc)},
        .offset = le32toh(stored->offset),
        .length = le32toh(stored->length),
        .full_length = le32toh(stored->full_length),
    };
}

static struct stored_point stored_from(const struct entry *entry, size_t offset)
{
    const struct point *point = &entry->point;
    return (struct stored_point){htole64(point->decoded), htole64(point->packed),
                                 htole32(point->detail),  htole32(point->tally),
                                 htole32(point->crc),     htole32((uint32_t)offset),
                                 htole32(entry->length),  htole32(entry->full_length)};
}

/* Fills in the entries, count, spacing and snapshot_bytes of `table`; false if it is unsound. */
static bool parse(struct source *record, bool has_snapshots, struct points *table)
{
    uint8_t header[HEADER_SIZE];
    if (source_read(record, header, sizeof header, 0, NULL))
        return false;
    uint64_t count = load_le64(header);
    table->spacing = load_le64(header + 8);
    if (!count || count > COUNT_MAX || !table->spacing || table->spacing > INT64_MAX)
        return false;
    AUTO_FREE struct stored_point *stored = malloc(count * sizeof *stored);
    AUTO_FREE struct entry *entries = malloc(count * sizeof *entries);
    if (!stored || !entries ||
        source_read(record, stored, count * sizeof *stored, HEADER_SIZE, NULL))
        return false;
    for (size_t i = 0; i < count; i++) {
        struct entry entry = entries[i] = entry_from(&stored[i]);
        table->snapshot_bytes += entry.length;
        if (entry.point.decoded <= (i ? entries[i - 1].point.decoded : 0) ||
            (entry.length != 0) != has_snapshots || entry.full_length > SNAPSHOT_MAX ||
            table->snapshot_bytes > SNAPSHOTS_MAX)
            return false;
    }
    table->entries = TAKE(entries);
    table->count = count;
    return true;
}

void points_load(struct points *points)
{
    if (points->loaded)
        return;
    struct keeper *keeper = points->context->keeper;
    bool has_snapshots = points->type->save;
    AUTO_SOURCE struct source *record = NULL;
    struct points table = {0};
    bool found =
        keeper->load(keeper, points->private_key, points->flags | SOURCE_PRIVATE, &record) ||
        (!has_snapshots && keeper->load(keeper, points->shared_key, points->flags, &record));
    found = found && parse(record, has_snapshots, &table);
    pthread_mutex_lock(&points->lock);
    if (found && !points->loaded) {
        points->entries = TAKE(table.entries);
        points->count = points->capacity = table.count;
        points->spacing = table.spacing;
        points->snapshot_bytes = table.snapshot_bytes;
        points->record = TAKE(record);
    }
    points->loaded = true;
    pthread_mutex_unlock(&points->lock);
    free(table.entries);
}

static bool is_crowded(const struct points *points, uint64_t offset)
{
    uint64_t first = offset - offset % points->spacing;
    size_t below = rank(points, first + (points->spacing - 1));
    return !first || (below && points->entries[below - 1].point.decoded >= first);
}

static void thin_out(struct points *points)
{
    points->spacing *= 2;
    size_t kept = 0;
    uint64_t stretch = 0;
    for (size_t i = 0; i < points->count; i++) {
        struct entry entry = points->entries[i];
        if (entry.point.decoded / points->spacing != stretch) {
            stretch = entry.point.decoded / points->spacing;
            points->entries[kept++] = entry;
        } else {
            points->snapshot_bytes -= entry.length;
            free(entry.fresh);
        }
    }
    points->count = kept;
}

/* Takes entry->fresh if the point is kept. */
static void insert(struct points *points, struct entry *entry)
{
    if (is_crowded(points, entry->point.decoded))
        return;
    if (points->count == points->capacity) {
        size_t capacity = points->capacity * 2 + 8;
        struct entry *entries = reallocarray(points->entries, capacity, sizeof *entries);
        if (!entries)
            return;
        points->entries = entries;
        points->capacity = capacity;
    }
    size_t at = rank(points, entry->point.decoded);
    memmove(&points->entries[at + 1], &points->entries[at], (points->count++ - at) * sizeof *entry);
    points->entries[at] = *entry;
    entry->fresh = NULL;
    points->snapshot_bytes += entry->length;
    points->unsaved++;
    uint64_t budget = min_u64(SNAPSHOTS_MAX, points->context->settings.cache_size / 8);
    while ((points->count > COUNT_MAX || points->snapshot_bytes > budget) &&
           points->spacing <= INT64_MAX / 2)
        thin_out(points);
}

static bool squeeze(const struct bytes *snapshot, struct entry *entry)
{
    if (snapshot->length > SNAPSHOT_MAX)
        return false;
    int bound = LZ4_compressBound((int)snapshot->length);
    AUTO_FREE char *scratch = malloc((size_t)bound);
    int length =
        scratch ? LZ4_compress_default(snapshot->data, scratch, (int)snapshot->length, bound) : 0;
    entry->fresh = length > 0 ? malloc((size_t)length) : NULL;
    if (!entry->fresh)
        return false;
    memcpy(entry->fresh, scratch, (size_t)length);
    entry->length = (uint32_t)length;
    entry->full_length = (uint32_t)snapshot->length;
    return true;
}

bool points_add(struct points *points, const struct point *point, const struct bytes *snapshot)
{
    pthread_mutex_lock(&points->lock);
    bool crowded = is_crowded(points, point->decoded);
    pthread_mutex_unlock(&points->lock);
    struct entry entry = {.point = *point};
    bool has_snapshots = points->type->save;
    if (crowded || snapshot->failed || has_snapshots != (snapshot->length != 0) ||
        (has_snapshots && !squeeze(snapshot, &entry)))
        return false;
    pthread_mutex_lock(&points->lock);
    insert(points, &entry);
    /* Each save rewrites the whole, so the table has to grow by half for the next. */
    bool due = points->unsaved >= max_u64(16, points->count / 3);
    pthread_mutex_unlock(&points->lock);
    free(entry.fresh);
    return due;
}

/* A record in the making. */
struct draft {
    struct bytes bytes;
    uint32_t *old_offsets; /* for each point: where its snapshot still is to be read, or 0 */
    size_t count;
};

static struct entry draft_entry(const struct draft *draft, size_t index)
{
    struct stored_point stored;
    memcpy(&stored, draft->bytes.data + HEADER_SIZE + index * sizeof stored, sizeof stored);
    return entry_from(&stored);
}

static bool draft_begin(struct draft *draft, const struct points *points)
{
    size_t offset = HEADER_SIZE + points->count * sizeof(struct stored_point);
    bytes_reserve(&draft->bytes, offset + points->snapshot_bytes);
    char *data = bytes_extend(&draft->bytes, offset + points->snapshot_bytes);
    draft->count = points->count;
    draft->old_offsets = calloc(points->count, sizeof *draft->old_offsets);
    if (!data || !draft->old_offsets)
        return false;
    memcpy(data, (uint64_t[]){htole64(points->count), htole64(points->spacing)}, HEADER_SIZE);
    for (size_t i = 0; i < points->count; i++) {
        const struct entry *entry = &points->entries[i];
        struct stored_point stored = stored_from(entry, offset);
        memcpy(data + HEADER_SIZE + i * sizeof stored, &stored, sizeof stored);
        if (entry->fresh)
            memcpy(data + offset, entry->fresh, entry->length);
        else if (entry->length)
            draft->old_offsets[i] = entry->offset;
        offset += entry->length;
    }
    return true;
}

static bool draft_complete(struct draft *draft, struct source *old)
{
    for (size_t i = 0; i < draft->count; i++) {
        struct entry entry = draft_entry(draft, i);
        if (draft->old_offsets[i] && source_read(old, draft->bytes.data + entry.offset,
                                                 entry.length, draft->old_offsets[i], NULL))
            return false;
    }
    return true;
}

/* Points may have come and gone since the draft was begun. */
static void draft_adopt(const struct draft *draft, struct points *points)
{
    for (size_t i = 0; i < draft->count; i++) {
        struct entry saved = draft_entry(draft, i);
        size_t below = rank(points, saved.point.decoded);
        struct entry *entry = below ? &points->entries[below - 1] : NULL;
        if (entry && entry->point.decoded == saved.point.decoded) {
            points->snapshot_bytes += (size_t)saved.length - entry->length;
            free(entry->fresh);
            *entry = saved;
        }
    }
}

void points_save(struct points *points, bool complete)
{
    struct draft draft = {0};
    pthread_mutex_lock(&points->lock);
    bool ours = points->unsaved && points->count && !points->saving;
    bool sound = ours && draft_begin(&draft, points);
    AUTO_SOURCE struct source *old = points->record ? source_ref(points->record) : NULL;
    if (ours) {
        points->saving = true;
        points->unsaved = 0;
    }
    pthread_mutex_unlock(&points->lock);
    if (!ours)
        return;

    struct keeper *keeper = points->context->keeper;
    bool shared = complete && !points->type->save;
    AUTO_SOURCE struct source *record = NULL;
    if (sound && draft_complete(&draft, old))
        keeper->save(keeper, shared ? points->shared_key : points->private_key,
                     points->flags | (shared ? 0 : SOURCE_PRIVATE),
                     &(struct iovec){draft.bytes.data, draft.bytes.length}, 1, &record, NULL);

    AUTO_SOURCE struct source *replaced = NULL;
    pthread_mutex_lock(&points->lock);
    if (record) {
        draft_adopt(&draft, points);
        replaced = points->record;
        points->record = TAKE(record);
    }
    points->saving = false;
    pthread_mutex_unlock(&points->lock);
    bytes_free(&draft.bytes);
    free(draft.old_offsets);
}

uint64_t points_before(struct points *points, uint64_t offset)
{
    pthread_mutex_lock(&points->lock);
    size_t below = rank(points, offset);
    uint64_t found = below ? points->entries[below - 1].point.decoded : 0;
    pthread_mutex_unlock(&points->lock);
    return found;
}

uint64_t points_after(struct points *points, uint64_t offset)
{
    pthread_mutex_lock(&points->lock);
    size_t below = offset ? rank(points, offset - 1) : 0;
    uint64_t found = below < points->count ? points->entries[below].point.decoded : UINT64_MAX;
    pthread_mutex_unlock(&points->lock);
    return found;
}

/* `record` is NULL if `squeezed` holds the snapshot already. -EBADMSG if it is of no use. */
static int restore(struct decoder *decoder, const struct entry *entry, struct source *record,
                   char *squeezed, struct error *err)
{
    AUTO_FREE char *snapshot = malloc(entry->full_length + 1);
    if (!snapshot || !squeezed)
        return fail_memory(err);
    int result = record ? source_read(record, squeezed, entry->length, entry->offset, err) : 0;
    if (result == -EINTR || result == -ENOMEM)
        return result;
    int full_length = (int)entry->full_length;
    bool sound = !result && LZ4_decompress_safe(squeezed, snapshot, (int)entry->length,
                                                full_length) == full_length;
    return sound && decoder->type->restore(decoder, snapshot, entry->full_length) ? 0 : -EBADMSG;
}

int points_start(struct points *points, uint64_t offset, struct decoder *decoder, struct error *err)
{
    pthread_mutex_lock(&points->lock);
    size_t below = rank(points, offset);
    struct entry entry = below ? points->entries[below - 1] : (struct entry){0};
    AUTO_FREE char *squeezed = entry.length ? malloc(entry.length) : NULL;
    if (squeezed && entry.fresh)
        memcpy(squeezed, entry.fresh, entry.length);
    AUTO_SOURCE struct source *record =
        entry.length && !entry.fresh ? source_ref(points->record) : NULL;
    pthread_mutex_unlock(&points->lock);

    int result = decoder_start(decoder, &entry.point, err);
    if (!result && entry.length)
        result = restore(decoder, &entry, record, squeezed, err);
    if (result != -EBADMSG)
        return result;
    pthread_mutex_lock(&points->lock);
    AUTO_SOURCE struct source *rotten = clear(points);
    pthread_mutex_unlock(&points->lock);
    return decoder_start(decoder, &(struct point){0}, err);
}

int points_pin(struct points *points, struct error *err)
{
    points_save(points, false);
    pthread_mutex_lock(&points->lock);
    AUTO_SOURCE struct source *record = points->record ? source_ref(points->record) : NULL;
    pthread_mutex_unlock(&points->lock);
    int result = record ? source_tend(record, TEND_PIN, record->size, 0, err) : 0;
    return result == -EINTR ? result : 0;
}

void points_forget(struct points *points)
{
    struct keeper *keeper = points->context->keeper;
    pthread_mutex_lock(&points->lock);
    points->unsaved = 0;
    pthread_mutex_unlock(&points->lock);
    keeper->drop(keeper, points->private_key);
    keeper->drop(keeper, points->shared_key);
}
