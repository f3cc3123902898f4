#include "archive/tar_header.h"

static bool base_256(const unsigned char *field, size_t size, int64_t *out)
{
    int64_t value = (field[0] & 0x3f) - (field[0] & 0x40); /* the top bit only marks the base */
    for (size_t i = 1; i < size; i++) {
        if (__builtin_mul_overflow(value, 256, &value))
            return false;
        value += field[i];
    }
    *out = value;
    return true;
}

bool tar_number(const char *field, size_t size, int64_t *out)
{
    if (field[0] & 0x80)
        return base_256((const unsigned char *)field, size, out);
    size_t i = 0;
    while (i < size && field[i] == ' ')
        i++;
    int64_t value = 0;
    for (; i < size && field[i] >= '0' && field[i] <= '7'; i++)
        value = value * 8 + (field[i] - '0');
    if (i < size && field[i] && field[i] != ' ')
        return false;
    *out = value;
    return true;
}

bool tar_header_is_valid(const struct tar_header *header)
{
    int64_t stated;
    if (!tar_number(header->checksum, sizeof header->checksum, &stated))
        return false;
    const unsigned char *bytes = (const unsigned char *)header;
    int sum = 0, high = 0;
    for (size_t i = 0; i < TAR_BLOCK; i++) {
        sum += bytes[i];
        high += bytes[i] >> 7;
    }
    for (size_t i = 0; i < sizeof header->checksum; i++) {
        sum += ' ' - (unsigned char)header->checksum[i];
        high -= (unsigned char)header->checksum[i] >> 7;
    }
    /* Some old writers summed signed bytes. */
    return stated > 0 && (stated == sum || stated == sum - 256 * high);
}

bool tar_block_is_blank(const void *block)
{
    static const char zeros[TAR_BLOCK];
    return memcmp(block, zeros, TAR_BLOCK) == 0;
}
