/* The input is an image less its first 32 KiB, which mean nothing. */
#include "archive/iso/iso.h"
#include "archive_trial.h"

#define UNUSED_SIZE (32 * KIB)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_FREE uint8_t *image = calloc(1, UNUSED_SIZE + size);
    if (!image)
        abort();
    memcpy(image + UNUSED_SIZE, data, size);
    if (!iso_format.sniff(image, min_u64(UNUSED_SIZE + size, FORMAT_HEAD_SIZE)))
        return -1; /* other formats have targets of their own */
    try_archive("a.iso", image, UNUSED_SIZE + size, NULL);
    return 0;
}
