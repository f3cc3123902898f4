/* A note that is accepted must be written again as one that says the same. */
#include "writeback/note.h"

#include <inttypes.h>
#include <xxhash.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* The input gets its check line, which the fuzzer would never guess. */
    AUTO_BYTES struct bytes text = {0};
    bytes_add(&text, data, size);
    bytes_printf(&text, "check %016" PRIx64 "\n", (uint64_t)XXH3_64bits(data, size));
    struct note note, again;
    if (text.failed || note_decode(text.data, text.length, &note) < 0)
        return 0;
    AUTO_BYTES struct bytes copy = {0};
    note_encode(&note, &copy);
    if (note_decode(copy.data, copy.length, &again) < 0 || strcmp(note.path, again.path) != 0 ||
        note.data != again.data || note.edition.size != again.edition.size ||
        !time_equal(note.edition.mtime, again.edition.mtime) || note.path[0] == '/')
        abort();
    return 0;
}
