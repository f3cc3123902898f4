/* What a zip keeps in its catalog's table, in little-endian order:
 *
 *   struct zip_summary | struct zip_entry[], in stored order | struct zip_group[] of each image
 *
 * A member's `offset` is that of its local header. Its `detail` holds its route in the top byte,
 * and below that its position in an image, or else the index of its entry. */
#pragma once

#include "base/chunk.h"

#define ZIP_LOCAL_MAGIC "PK\3\4"
#define ZIP_CENTRAL_MAGIC "PK\1\2"
#define ZIP_END_MAGIC "PK\5\6"
#define ZIP_END64_MAGIC "PK\6\6"
#define ZIP_LOCATOR_MAGIC "PK\6\7"
#define ZIP_DESCRIPTOR_MAGIC "PK\7\10" /* also starts a split zip */
#define ZIP_UNSPLIT_MAGIC "PK00"       /* starts one that turned out to fit one volume */

#define ZIP_LOCAL_SIZE 30
#define ZIP_CENTRAL_SIZE 46

static inline bool zip_magic_is(const void *at, const char *magic)
{
    return memcmp(at, magic, 4) == 0;
}

/* How a member is read. The first two also number the images. */
enum zip_route {
    ZIP_IMAGE,
    ZIP_SECRET_IMAGE,
    ZIP_IN_PLACE,
    ZIP_STREAM,
    ZIP_EMPTY,
    ZIP_UNSUPPORTED,
    ZIP_MISPLACED, /* it runs into the next member, or lies outside the file */
};

#define ZIP_IMAGES 2
#define ZIP_ROUTE_SHIFT 56

enum zip_cipher {
    ZIP_PLAIN,
    ZIP_CRYPTO,
    ZIP_AES_128,
    ZIP_AES_192,
    ZIP_AES_256,
    ZIP_STRONG, /* PKWARE's own, or anything else unknown */
};

#define ZIP_STORED 0

struct zip_entry {
    uint64_t offset; /* of the local header, with all volumes joined */
    uint64_t packed, size;
    uint32_t crc;
    uint32_t header_max;   /* the most that the local header can take */
    uint32_t chunk, place; /* in its image */
    uint16_t method;
    uint8_t route, cipher;
    uint8_t check; /* what ZipCrypto's header must end in */
    uint8_t has_crc;
    uint8_t options; /* those of the flags that belong to the method */
    uint8_t unused;
};

/* The entries from `first` up to `end` that have the image's route make up one chunk. */
struct zip_group {
    uint32_t first, end;
};

#define ZIP_PROBES_MAX 16

struct zip_summary {
    uint32_t entry_count;
    uint32_t group_counts[ZIP_IMAGES];
    uint32_t plain_count, strong_count; /* of members with data */
    uint32_t probe_count;
    uint32_t probes[ZIP_PROBES_MAX]; /* encrypted entries to try passwords on, cheapest first */
};

_Static_assert(sizeof(struct zip_entry) == 48 && sizeof(struct zip_summary) % 8 == 0,
               "entries are aligned, and have no padding");

/* Turn these from the stored byte order to the machine's, or back. */

static inline void zip_entry_swap(struct zip_entry *entry)
{
    entry->offset = htole64(entry->offset);
    entry->packed = htole64(entry->packed);
    entry->size = htole64(entry->size);
    entry->crc = htole32(entry->crc);
    entry->header_max = htole32(entry->header_max);
    entry->chunk = htole32(entry->chunk);
    entry->place = htole32(entry->place);
    entry->method = htole16(entry->method);
}

static inline void zip_summary_swap(struct zip_summary *summary)
{
    uint32_t words[sizeof *summary / sizeof(uint32_t)];
    memcpy(words, summary, sizeof words);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = htole32(words[i]);
    memcpy(summary, words, sizeof words);
}

/* Where the entry's bytes end at the latest. */
static inline uint64_t zip_entry_end(const struct zip_entry *entry)
{
    return entry->offset + entry->header_max + entry->packed;
}
