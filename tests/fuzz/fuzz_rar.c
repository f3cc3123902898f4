#include "archive/rar/header.h"
#include "archive_trial.h"

#include <isa-l/crc.h>

static void mend(uint8_t *data, size_t size)
{
    const uint8_t *start = memmem(data, size, RAR_MAGIC, strlen(RAR_MAGIC));
    if (!start || start + RAR5_SIGNATURE_SIZE > data + size)
        return;
    bool rar5 = start[strlen(RAR_MAGIC)];
    const struct rar_syntax *syntax = rar5 ? &rar5_syntax : &rar4_syntax;
    size_t width = rar5 ? 4 : 2;
    AUTO_BYTES struct bytes name = {0}, target = {0};
    for (uint64_t at = (size_t)(start - data) + syntax->signature_size; at < size;) {
        size_t length = syntax->measure(fields_of(data + at, size - at));
        if (!length || length > size - at)
            return;
        uint32_t crc = htole32(crc32_gzip_refl(0, data + at + width, length - width));
        memcpy(data + at, &crc, width);
        struct rar_header header = {.name = &name, .target = &target};
        if (!syntax->parse(fields_of(data + at, length), &header) || header.encrypts_headers)
            return;
        at += length + min_u64(header.data.packed_size, size);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!starts_with_magic(data, size, RAR_MAGIC) && !starts_with_magic(data, size, "MZ"))
        return -1; /* other formats have targets of their own */
    try_archive("a.rar", data, size, mend);
    return 0;
}
