#include "archive/sfx.h"

#include "archive/fields.h"

#define ZIP_HEADER_SIZE 30
#define ZIP_HEADER_REACH (4 * KIB)
#define DEFLATE_STORED_HEADER 5

static bool is_program(const unsigned char *start, size_t length)
{
    static const char *const magics[] = {"MZ", "\177ELF", "#!", "\xcf\xfa\xed\xfe",
                                         "\xca\xfe\xba\xbe"};
    for (size_t i = 0; i < COUNT_OF(magics); i++)
        if (starts_with_magic(start, length, magics[i]))
            return true;
    return false;
}

/* Then the program extracts a zip, of which the archive at `offset` is just a member. */
static bool follows_zip_header(const unsigned char *stub, size_t offset)
{
    for (size_t back = ZIP_HEADER_SIZE; back <= min_u64(offset, ZIP_HEADER_REACH); back++) {
        const unsigned char *header = stub + offset - back;
        size_t size = ZIP_HEADER_SIZE + load_le16(header + 26) + load_le16(header + 28);
        if (memcmp(header, "PK\3\4", 4) == 0 &&
            (back == size || back == size + DEFLATE_STORED_HEADER))
            return true;
    }
    return false;
}

int sfx_find(struct source *file, const char *magic,
             bool (*confirm)(const unsigned char *start, size_t length), uint64_t *offset,
             struct error *err)
{
    unsigned char start[8];
    size_t magic_length = strlen(magic), length = min_u64(file->size, sizeof start);
    int result = source_read(file, start, length, 0, err);
    *offset = 0;
    if (result)
        return result;
    if (!is_program(start, length))
        return starts_with_magic(start, length, magic);

    length = min_u64(file->size, SFX_STUB_MAX + SFX_CONFIRM_SIZE);
    AUTO_FREE unsigned char *stub = malloc(length);
    result = stub ? source_read(file, stub, length, 0, err) : fail_memory(err);
    if (result)
        return result;
    const unsigned char *at = stub, *end = stub + length;
    for (; (at = memmem(at, end - at, magic, magic_length)); at++) {
        *offset = at - stub;
        if (confirm(at, min_u64(end - at, SFX_CONFIRM_SIZE)))
            return !follows_zip_header(stub, *offset);
    }
    return 0;
}
