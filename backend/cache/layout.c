#include "cache/layout.h"

#include "base/chunk.h"

#define MAGIC "LARDERen"
#define VERSION 1
#define SUM_SIZE 8
#define DATA_ALIGNMENT 64
/* Records are read a few bytes at a time, and each read pays for a whole block. */
#define RECORD_BLOCK 512

enum {
    AT_CHECK = 8,
    AT_VERSION = 16,
    AT_KEY_LENGTH = 20,
    AT_INDEX = 24,
    AT_LENGTH = 32,
};

static void store_le32(char *at, uint32_t value)
{
    value = htole32(value);
    memcpy(at, &value, sizeof value);
}

static void store_le64(char *at, uint64_t value)
{
    value = htole64(value);
    memcpy(at, &value, sizeof value);
}

static struct layout plan(uint64_t index, uint64_t length, size_t key_length)
{
    struct layout layout = {.index = index, .length = length, .key_length = (uint32_t)key_length};
    layout.block_size = index == INDEX_RECORD ? RECORD_BLOCK : LAYOUT_BLOCK_MAX;
    layout.sums_at = divide_up(LAYOUT_HEADER_SIZE + key_length, SUM_SIZE) * SUM_SIZE;
    uint64_t sums_end = layout.sums_at + divide_up(length, layout.block_size) * SUM_SIZE;
    /* Then a block lies in one page, not two. For a whole chunk that takes no more of the disk. */
    uint64_t alignment = length == CHUNK_SIZE ? LAYOUT_BLOCK_MAX : DATA_ALIGNMENT;
    layout.data_at = divide_up(sums_end, alignment) * alignment;
    layout.file_size = layout.data_at + length;
    return layout;
}

static uint64_t header_sum(const char *file, size_t key_length)
{
    return checksum(file + AT_VERSION, LAYOUT_HEADER_SIZE - AT_VERSION + key_length);
}

static uint64_t block_sum(const struct layout *layout, uint64_t block, const char *data,
                          size_t length)
{
    return checksum(data, length) + layout->salt + block;
}

uint64_t parts_length(const struct iovec *parts, size_t count)
{
    uint64_t length = 0;
    for (size_t i = 0; i < count; i++)
        length += parts[i].iov_len;
    return length;
}

uint64_t layout_file_size(const struct entry_name *name, uint64_t length)
{
    return plan(name->id.index, length, strlen(name->key)).file_size;
}

static void encode_sums(const struct layout *layout, const struct iovec *parts, char *sums)
{
    char joined[LAYOUT_BLOCK_MAX];
    size_t used = 0; /* of *parts */
    for (uint64_t block = 0; block * layout->block_size < layout->length; block++) {
        size_t length = min_u64(layout->block_size, layout->length - block * layout->block_size);
        const char *data = joined;
        for (size_t have = 0; have < length;) {
            for (; used == parts->iov_len; used = 0)
                parts++;
            const char *from = (const char *)parts->iov_base + used;
            size_t step = min_u64(length - have, parts->iov_len - used);
            if (step == length)
                data = from;
            else
                memcpy(joined + have, from, step);
            have += step;
            used += step;
        }
        store_le64(sums + block * SUM_SIZE, block_sum(layout, block, data, length));
    }
}

int layout_encode(const struct entry_name *name, const struct iovec *parts, size_t count,
                  struct bytes *out)
{
    size_t key_length = strlen(name->key);
    if (key_length > LAYOUT_KEY_MAX)
        return -ENAMETOOLONG;
    struct layout layout = plan(name->id.index, parts_length(parts, count), key_length);
    char *file = bytes_extend(out, layout.data_at);
    if (!file)
        return -ENOMEM;
    memset(file, 0, layout.data_at);
    memcpy(file, MAGIC, AT_CHECK);
    store_le32(file + AT_VERSION, VERSION);
    store_le32(file + AT_KEY_LENGTH, layout.key_length);
    store_le64(file + AT_INDEX, layout.index);
    store_le64(file + AT_LENGTH, layout.length);
    memcpy(file + LAYOUT_HEADER_SIZE, name->key, key_length);
    layout.salt = header_sum(file, key_length);
    store_le64(file + AT_CHECK, layout.salt);
    encode_sums(&layout, parts, file + layout.sums_at);
    return 0;
}

bool layout_parse(const char *file, size_t size, struct layout *out)
{
    if (size < LAYOUT_HEADER_SIZE || memcmp(file, MAGIC, AT_CHECK) != 0 ||
        load_le32(file + AT_VERSION) != VERSION)
        return false;
    uint32_t key_length = load_le32(file + AT_KEY_LENGTH);
    uint64_t index = load_le64(file + AT_INDEX);
    uint64_t length = load_le64(file + AT_LENGTH);
    if (key_length > LAYOUT_KEY_MAX || length > size ||
        (index != INDEX_RECORD && length > CHUNK_SIZE))
        return false;
    *out = plan(index, length, key_length);
    out->salt = load_le64(file + AT_CHECK);
    return out->file_size == size && out->salt == header_sum(file, key_length);
}

bool layout_read(const struct layout *layout, const char *file, char *buffer, size_t length,
                 uint64_t offset)
{
    _Alignas(64) char scratch[LAYOUT_BLOCK_MAX];
    uint64_t block = offset / layout->block_size;
    size_t skip = offset % layout->block_size;
    for (size_t done = 0; done < length; block++, skip = 0) {
        uint64_t start = block * layout->block_size;
        size_t size = min_u64(layout->block_size, layout->length - start);
        size_t step = min_u64(size - skip, length - done);
        const char *data = file + layout->data_at + start;
        /* First, so that the wait for this memory overlaps the wait for the data. */
        uint64_t expected = load_le64(file + layout->sums_at + block * SUM_SIZE);
        if (buffer)
            data = memcpy(step == size ? buffer + done : scratch, data, size);
        if (block_sum(layout, block, data, size) != expected)
            return false;
        if (buffer && step != size)
            memcpy(buffer + done, scratch + skip, step);
        done += step;
    }
    return true;
}
