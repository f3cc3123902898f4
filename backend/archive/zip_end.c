#include "archive/zip_directory.h"

#define END_SIZE 22
#define LOCATOR_SIZE 20
#define END64_SIZE 56

/* Most zips have no comment. The longer look allows for the longest, and for bytes after it. */
#define SHORT_TAIL KIB
#define LONG_TAIL (192 * KIB)
/* Each costs reads, and a real zip has one. */
#define CANDIDATES_MAX 64

/* The directory as an end record describes it. */
struct claim {
    uint64_t at; /* of that record, which should follow the directory */
    uint32_t last_disk, disk;
    uint64_t offset, size, count;
};

/* 1 if the `length` bytes at `at` exist and start with the magic. */
static int read_record(struct source *file, uint64_t at, const char *magic, void *record,
                       size_t length, struct error *err)
{
    if (!range_fits(at, length, file->size))
        return 0;
    int result = source_read(file, record, length, at, err);
    return result ? result : zip_magic_is(record, magic);
}

static uint64_t disk_start(const struct zip_disks *disks, uint32_t disk)
{
    return disks && disk < disks->count ? disks->starts[disk] : 0;
}

static int read_zip64(struct source *file, const struct zip_disks *disks, struct claim *claim,
                      struct error *err)
{
    unsigned char locator[LOCATOR_SIZE], record[END64_SIZE];
    uint64_t at = claim->at - LOCATOR_SIZE;
    int found = read_record(file, at, ZIP_LOCATOR_MAGIC, locator, sizeof locator, err);
    if (found <= 0)
        return found;
    uint32_t disk_count = load_le32(locator + 16);
    claim->last_disk = disk_count ? disk_count - 1 : 0;
    at -= END64_SIZE;
    found = read_record(file, at, ZIP_END64_MAGIC, record, sizeof record, err);
    if (!found) {
        at = disk_start(disks, load_le32(locator + 4)) + load_le64(locator + 8);
        found = read_record(file, at, ZIP_END64_MAGIC, record, sizeof record, err);
    }
    if (found <= 0)
        return found;
    claim->at = at;
    claim->disk = load_le32(record + 20);
    claim->count = load_le64(record + 32);
    claim->size = load_le64(record + 40);
    claim->offset = load_le64(record + 48);
    return 0;
}

/* The directory ends where the end record starts, unless something was put between them. */
static int locate_directory(struct source *file, const struct zip_disks *disks,
                            const struct claim *claim, struct zip_end *out, struct error *err)
{
    uint64_t stated = disk_start(disks, claim->disk) + claim->offset;
    const uint64_t starts[] = {claim->at - claim->size, stated};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        char magic[4];
        if (!range_fits(starts[i], claim->size, claim->at))
            continue;
        int found = claim->size
                        ? read_record(file, starts[i], ZIP_CENTRAL_MAGIC, magic, sizeof magic, err)
                        : !claim->count && stated == claim->at;
        if (found) {
            out->start = starts[i];
            out->shift = starts[i] - stated;
            return found;
        }
    }
    return 0;
}

static int examine(struct source *file, const struct zip_disks *disks, const unsigned char *record,
                   uint64_t at, struct zip_end *out, struct error *err)
{
    struct claim claim = {.at = at,
                          .last_disk = load_le16(record + 4),
                          .disk = load_le16(record + 6),
                          .count = load_le16(record + 10),
                          .size = load_le32(record + 12),
                          .offset = load_le32(record + 16)};
    int result = read_zip64(file, disks, &claim, err);
    if (result)
        return result;
    out->last_disk = claim.last_disk;
    out->size = claim.size;
    out->count = claim.count;
    if (claim.last_disk && !disks)
        return out->exact && claim.disk <= claim.last_disk;
    return locate_directory(file, disks, &claim, out, err);
}

/* Tries the last `length` bytes, from the end backwards. */
static int search_tail(struct source *file, const struct zip_disks *disks, size_t length,
                       bool exact, struct zip_end *out, struct error *err)
{
    length = min_u64(length, file->size);
    if (length < END_SIZE)
        return 0;
    uint64_t start = file->size - length;
    AUTO_FREE unsigned char *tail = malloc(length);
    int result = tail ? source_read(file, tail, length, start, err) : fail_memory(err);
    for (size_t left = length - END_SIZE + 1, tried = 0; !result && tried < CANDIDATES_MAX;) {
        const unsigned char *record = memrchr(tail, 'P', left);
        if (!record)
            break;
        left = (size_t)(record - tail);
        *out = (struct zip_end){.exact = left + END_SIZE + load_le16(record + 20) == length};
        if (zip_magic_is(record, ZIP_END_MAGIC) && out->exact == exact) {
            result = examine(file, disks, record, start + left, out, err);
            tried++;
        }
    }
    return result;
}

int zip_find_end(struct source *file, const struct zip_disks *disks, struct zip_end *out,
                 struct error *err)
{
    int found = search_tail(file, disks, SHORT_TAIL, true, out, err);
    found = found ? found : search_tail(file, disks, LONG_TAIL, true, out, err);
    return found ? found : search_tail(file, disks, LONG_TAIL, false, out, err);
}
