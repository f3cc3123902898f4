#include "archive/sevenzip/folder.h"
#include "archive/sevenzip/header.h"
#include "archive_trial.h"

#include <isa-l/crc.h>

static void put_crc(uint8_t *at, const uint8_t *data, size_t length)
{
    uint32_t crc = htole32(crc32_gzip_refl(0, data, length));
    memcpy(at, &crc, sizeof crc);
}

/* The header goes on to the end, so that mutations can change its length. */
static void mend(uint8_t *data, size_t size)
{
    if (size < SEVENZIP_START_SIZE || load_le64(data + 12) > size - SEVENZIP_START_SIZE)
        return;
    size_t place = SEVENZIP_START_SIZE + load_le64(data + 12);
    uint64_t length = htole64(size - place);
    memcpy(data + 20, &length, sizeof length);
    put_crc(data + 28, data + place, size - place);
    put_crc(data + 8, data + 12, SEVENZIP_START_SIZE - 12);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!starts_with_magic(data, size, SEVENZIP_MAGIC))
        return -1; /* other formats have targets of their own */
    try_archive("a.7z", data, size, mend);
    return 0;
}
