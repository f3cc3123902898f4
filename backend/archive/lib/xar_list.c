#include "archive/lib/xar_list.h"

#include "archive/lib/entries.h"
#include "base/markup.h"

#include <inttypes.h>

#define HEADER_SIZE 28
#define HEADER_SIZE_AT 4
#define PACKED_SIZE_AT 8
#define SIZE_AT 16
#define ZLIB_HEADER_SIZE 2
#define ZLIB_TRAILER_SIZE 4
/* libarchive holds all of the list, at about its size as XML. */
#define LIST_MAX (512 * MIB)

struct walk {
    size_t depth;
    bool has_type[MARKUP_DEPTH_MAX + 2]; /* for each open element */
};

static int on_start(void *arg, const char *name, const char *href, struct error *err)
{
    (void)href;
    struct walk *walk = arg;
    bool is_type = strcmp(name, "type") == 0;
    if ((is_type && walk->has_type[walk->depth]) || walk->depth + 1 == COUNT_OF(walk->has_type))
        return fail_damaged(err, "a file has two types, or lies too deep");
    walk->has_type[walk->depth] |= is_type;
    walk->has_type[++walk->depth] = false;
    return 0;
}

static int on_end(void *arg, const char *name, const char *text, struct error *err)
{
    (void)name, (void)text, (void)err;
    ((struct walk *)arg)->depth--;
    return 0;
}

static int read_list(const struct input *input, struct bytes *list, struct error *err)
{
    unsigned char header[HEADER_SIZE];
    if (input->file->size < sizeof header)
        return fail_cut_off(err);
    int result = source_read(input->file, header, sizeof header, 0, err);
    if (result)
        return result;
    uint64_t start = __builtin_bswap16(load_le16(header + HEADER_SIZE_AT));
    uint64_t packed_size = __builtin_bswap64(load_le64(header + PACKED_SIZE_AT));
    uint64_t size = __builtin_bswap64(load_le64(header + SIZE_AT));
    if (max_u64(size, packed_size) > LIST_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG,
                       "its header of %" PRIu64 " MiB is past the limit of %" PRIu64,
                       divide_up(max_u64(size, packed_size), MIB), LIST_MAX / MIB);
    if (packed_size <= ZLIB_HEADER_SIZE + ZLIB_TRAILER_SIZE ||
        !range_fits(start, packed_size, input->file->size))
        return fail_cut_off(err);
    AUTO_FREE char *packed = malloc(packed_size);
    if (!packed || !bytes_extend(list, size))
        return fail_memory(err);
    result = source_read(input->file, packed, packed_size, start, err);
    if (result)
        return result;
    return input->codecs->decode(input->context, CODEC_DEFLATE, packed + ZLIB_HEADER_SIZE,
                                 packed_size - ZLIB_HEADER_SIZE - ZLIB_TRAILER_SIZE, list->data,
                                 size, err);
}

int xar_check_list(const struct input *input, struct error *err)
{
    AUTO_BYTES struct bytes list = {0};
    int result = read_list(input, &list, err);
    if (result)
        return result;
    struct walk walk = {0};
    const struct markup_reader reader = {.start = on_start, .end = on_end, .arg = &walk};
    struct error cause;
    result = markup_read_xml(&list, &reader, &cause);
    if (result == -EIO)
        return fail_damaged(err, "its list of files is malformed");
    return result ? error_copy(err, &cause) : 0;
}
