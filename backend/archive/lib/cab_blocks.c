#include "archive/lib/cab_blocks.h"

#include "base/cancel.h"

#define HEADER_SIZE 36
#define FOLDER_COUNT_AT 26
#define FLAGS_AT 30
#define HAS_RESERVES 4
#define RESERVES_SIZE 4
#define FOLDER_SIZE 8
#define METHOD_MASK 15
#define BLOCK_HEADER_SIZE 8
#define BLOCK_MAX (BLOCK_HEADER_SIZE + UINT8_MAX + UINT16_MAX)

struct cabinet {
    struct source *file;
    size_t block_reserve;
    uint64_t position; /* blocks before this have been checked */
    unsigned char block[BLOCK_MAX];
};

/* Whole words count as little-endian, and the bytes left over as big-endian. */
static uint32_t sum_of(const unsigned char *data, size_t length)
{
    uint32_t sum = 0, rest = 0;
    size_t at = 0;
    for (; at + 4 <= length; at += 4)
        sum ^= load_le32(data + at);
    for (; at < length; at++)
        rest = rest << 8 | data[at];
    return sum ^ rest;
}

/* 1 if the block at the position is wrong. One that is cut off is wrong too. */
static int check_block(struct cabinet *cabinet, struct error *err)
{
    unsigned char *block = cabinet->block;
    size_t head = BLOCK_HEADER_SIZE + cabinet->block_reserve;
    if (cancelled())
        return fail_cancelled(err);
    if (!range_fits(cabinet->position, head, cabinet->file->size))
        return 1;
    int result = source_read(cabinet->file, block, head, cabinet->position, err);
    if (result)
        return result;
    size_t length = load_le16(block + 4);
    if (!range_fits(cabinet->position + head, length, cabinet->file->size))
        return 1;
    result = source_read(cabinet->file, block + head, length, cabinet->position + head, err);
    if (result)
        return result;
    uint32_t expected = load_le32(block); /* 0: the writer made none */
    if (expected && expected != (sum_of(block + 4, head - 4) ^ sum_of(block + head, length)))
        return 1;
    cabinet->position += head + length;
    return 0;
}

static int check_folder(struct cabinet *cabinet, uint64_t at, struct error *err)
{
    unsigned char folder[FOLDER_SIZE];
    int result = source_read(cabinet->file, folder, sizeof folder, at, err);
    if (result || load_le16(folder + 6) & METHOD_MASK)
        return result;
    if (load_le32(folder) < cabinet->position)
        return 1;
    cabinet->position = load_le32(folder);
    for (unsigned left = load_le16(folder + 4); left && !result; left--)
        result = check_block(cabinet, err);
    return result;
}

int cab_sound_length(struct source *file, uint64_t *length, struct error *err)
{
    unsigned char header[HEADER_SIZE + RESERVES_SIZE];
    AUTO_FREE struct cabinet *cabinet = calloc(1, sizeof *cabinet);
    if (!cabinet)
        return fail_memory(err);
    int result = source_read(file, header, sizeof header, 0, err);
    if (result)
        return result;
    cabinet->file = file;
    uint64_t at = HEADER_SIZE, folder_size = FOLDER_SIZE;
    if (header[FLAGS_AT] & HAS_RESERVES) {
        at += RESERVES_SIZE + load_le16(header + HEADER_SIZE);
        folder_size += header[HEADER_SIZE + 2];
        cabinet->block_reserve = header[HEADER_SIZE + 3];
    }
    for (unsigned i = 0; !result && i < load_le16(header + FOLDER_COUNT_AT); i++)
        result = check_folder(cabinet, at + i * folder_size, err);
    *length = result ? min_u64(cabinet->position, file->size) : file->size;
    return result < 0 ? result : 0;
}
