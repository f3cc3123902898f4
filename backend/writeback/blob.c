#include "writeback/blob.h"

#include "base/io.h"

#include <fcntl.h>

#define BLOCK (4 * KIB)
#define HASH_PIECE (256 * KIB)

/* Whole blocks, and one for the note. */
static uint64_t cost(uint64_t length)
{
    return (divide_up(length, BLOCK) + 1) * BLOCK;
}

struct blob *blob_create(struct writeback *wb, uint64_t number)
{
    struct blob *blob = calloc(1, sizeof *blob);
    if (!blob)
        return NULL;
    blob->number = number;
    blob->refs = 1;
    wb->used += cost(0);
    wb->blob_count++;
    return blob;
}

struct blob *blob_ref(struct blob *blob)
{
    blob->refs++;
    return blob;
}

void blob_unref(struct writeback *wb, struct blob **blob)
{
    struct blob *gone = TAKE(*blob);
    if (!gone || --gone->refs > 0)
        return;
    wb->used -= cost(gone->length);
    wb->blob_count--;
    list_append(&wb->dead_blobs, &gone->link);
    state_wake(wb);
}

void blob_dispose(struct writeback *wb, struct blob *blob)
{
    if (!blob->keep)
        spool_remove_data(&wb->spool, blob->number);
    XXH3_freeState(blob->hasher);
    free(blob);
}

bool blob_could_fit(const struct writeback *wb, uint64_t length)
{
    return cost(length) <= wb->context->settings.cache_size;
}

bool blob_fits(const struct writeback *wb, const struct blob *blob, uint64_t length)
{
    uint64_t paid = blob ? cost(blob->length) : 0;
    if (cost(length) <= paid)
        return true;
    return (blob || wb->blob_count < BLOBS_MAX) &&
           range_fits(wb->used - paid, cost(length), wb->context->settings.cache_size);
}

void blob_charge(struct writeback *wb, struct blob *blob, uint64_t length)
{
    wb->used += cost(length) - cost(blob->length);
    blob->length = length;
}

static int fail_to_read(struct writeback *wb, const struct blob *blob, int code, struct error *err)
{
    return fail(err, code == -ENODATA ? -EIO : code, "cannot read %s/%s", wb->spool.path,
                spool_name(blob->number, SPOOL_DATA).text);
}

int blob_read(struct writeback *wb, const struct blob *blob, void *buffer, size_t length,
              uint64_t offset, struct error *err)
{
    AUTO_CLOSE int fd = spool_open_data(&wb->spool, blob->number, O_RDONLY, err);
    if (fd < 0)
        return fd;
    int rc = io_read_at(fd, buffer, length, offset);
    return rc < 0 ? fail_to_read(wb, blob, rc, err) : 0;
}

int blob_hash(struct writeback *wb, struct blob *blob, uint64_t size, uint64_t *out,
              struct error *err)
{
    if (!blob->hasher)
        blob->hasher = XXH3_createState();
    AUTO_FREE char *buffer = malloc(min_u64(size, HASH_PIECE) + 1);
    if (!blob->hasher || !buffer)
        return fail_memory(err);
    if (blob->hashed == 0)
        XXH3_64bits_reset(blob->hasher);
    while (blob->hashed < size) {
        size_t length = min_u64(size - blob->hashed, HASH_PIECE);
        int rc = blob_read(wb, blob, buffer, length, blob->hashed, err);
        if (rc < 0)
            return rc;
        XXH3_64bits_update(blob->hasher, buffer, length);
        blob->hashed += length;
    }
    *out = XXH3_64bits_digest(blob->hasher);
    if (size < HASH_PIECE) { /* not worth its memory */
        XXH3_freeState(TAKE(blob->hasher));
        blob->hashed = 0;
    }
    return 0;
}
