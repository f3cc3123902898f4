/* Entry files. The input is tried as a file, also with a checksum that fits its header; then as
 * the content of a sound file, which must give that content or nothing once a byte is changed. */
#include "cache/entry.h"

#define AT_CHECK 8
#define AT_CHECKED 16
#define AT_KEY_LENGTH 20

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void try_file(const char *file, size_t size)
{
    struct layout layout;
    if (!layout_parse(file, size, &layout))
        return;
    AUTO_FREE char *data = malloc(layout.length + 1);
    layout_read(&layout, file, data, layout.length, 0);
    layout_read(&layout, file, data, layout.length / 2, layout.length / 3);
}

static void try_as_file(const uint8_t *input, size_t size)
{
    try_file((const char *)input, size);
    if (size < LAYOUT_HEADER_SIZE)
        return;
    AUTO_FREE char *file = memcpy(malloc(size), input, size);
    size_t end = min_u64(size, LAYOUT_HEADER_SIZE + (uint64_t)load_le32(file + AT_KEY_LENGTH));
    uint64_t check = htole64(checksum(file + AT_CHECKED, end - AT_CHECKED));
    memcpy(file + AT_CHECK, &check, sizeof check);
    try_file(file, size);
}

static void try_as_content(const uint8_t *input, size_t size)
{
    struct entry_name name = entry_name("/a\nv1", input[0] & 1 ? INDEX_RECORD : input[0]);
    size_t split = load_le16(input + 1) % size;
    struct iovec parts[] = {{(void *)input, split}, {(void *)(input + split), size - split}};
    AUTO_BYTES struct bytes file = {0};
    require(layout_encode(&name, parts, COUNT_OF(parts), &file) == 0);
    bytes_add(&file, input, size);
    size_t at = load_le16(input + 3) % file.length;
    bool in_data = at >= file.length - size;
    file.data[at] = (char)(file.data[at] ^ input[5]);
    AUTO_ENTRY struct entry *entry = entry_from_file(&name, &file);
    require(input[5] ? !(entry && in_data) : entry != NULL);
    require(!entry || (entry->length == size && memcmp(entry->data, input, size) == 0));
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    try_as_file(input, size);
    if (size > 5 && size <= CHUNK_SIZE)
        try_as_content(input, size);
    AUTO_FREE char *text = strndup((const char *)input, size);
    struct entry_id id;
    uint64_t draft;
    require(!file_name_parse(text, &id, &draft) || !strchr(text, '/'));
    return 0;
}
