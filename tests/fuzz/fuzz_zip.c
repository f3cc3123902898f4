#include "archive/zip.h"
#include "archive_trial.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!zip_format.sniff(data, size) && (size < 2 || memcmp(data, "MZ", 2) != 0))
        return -1; /* other formats have targets of their own */
    try_archive("a.zip", data, size, NULL);
    return 0;
}
