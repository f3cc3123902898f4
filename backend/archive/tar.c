#include "archive/tar.h"

#include "archive/tar_header.h"
#include "base/slice.h"

/* Enough for the headers of a few small members, and little to waste before a large one. */
#define WINDOW_SIZE (16 * KIB)
/* The longest blocking factor in use, and then some. */
#define BLANK_MAX MIB

struct file_tape {
    struct tape tape;
    const struct input *input;
    uint64_t offset;
    size_t length;
    char window[WINDOW_SIZE];
};

static int file_at(struct tape *tape, uint64_t offset, const char **data, size_t *length,
                   struct error *err)
{
    struct file_tape *file = (struct file_tape *)tape;
    *length = 0;
    if (offset >= tape->size)
        return 0;
    if (offset >= file->offset + file->length) {
        size_t wanted = min_u64(WINDOW_SIZE, tape->size - offset);
        int result = source_read(file->input->file, file->window, wanted, offset, err);
        if (result)
            return result;
        file->offset = offset;
        file->length = wanted;
        context_progress(file->input->context, offset, tape->size);
    }
    *data = file->window + (offset - file->offset);
    *length = file->offset + file->length - offset;
    return 0;
}

int tar_scan_file(tape_scan_fn *scan_tape, const struct input *input, struct builder *builder,
                  struct error *err)
{
    struct file_tape file = {.tape = {file_at, input->file->size}, .input = input};
    return scan_tape(&file.tape, input, builder, err);
}

static int scan(const struct input *input, struct builder *builder, struct error *err)
{
    return tar_scan_file(tar_scan, input, builder, err);
}

/* With the magic but a wrong checksum it is a damaged tar, not an unknown file. */
static bool sniff(const unsigned char *head, size_t length)
{
    const struct tar_header *header = (const struct tar_header *)head;
    return length >= TAR_BLOCK &&
           (memcmp(header->magic, "ustar", 6) == 0 ||
            memcmp(head + offsetof(struct tar_header, magic), "ustar  ", 8) == 0 ||
            tar_header_is_valid(header));
}

bool tar_starts_blank(const unsigned char *head, size_t length, bool is_whole)
{
    size_t blank = 0;
    while (length - blank >= TAR_BLOCK && tar_block_is_blank(head + blank))
        blank += TAR_BLOCK;
    return blank >= 2 * TAR_BLOCK &&
           (blank == length ? is_whole : sniff(head + blank, length - blank));
}

/* Disk images start with zeros too, so they get their turn first. */
static int search(const struct input *input, struct error *err)
{
    unsigned char first[TAR_BLOCK];
    size_t length = min_u64(input->file->size, BLANK_MAX);
    if (length < TAR_BLOCK)
        return 0;
    int result = source_read(input->file, first, TAR_BLOCK, 0, err);
    if (result || !tar_block_is_blank(first))
        return result;
    AUTO_FREE unsigned char *head = malloc(length);
    result = head ? source_read(input->file, head, length, 0, err) : fail_memory(err);
    return result ? result : tar_starts_blank(head, length, length == input->file->size);
}

struct tar_reader {
    struct reader reader;
    struct source *data;
};

static int open_member(struct reader *reader, const struct member *member, struct source **out,
                       struct error *err)
{
    struct source *data = ((struct tar_reader *)reader)->data;
    return source_slice(data, member->stored, member->offset, out, err);
}

static void close_reader(struct reader *reader)
{
    source_unref(&((struct tar_reader *)reader)->data);
    free(reader);
}

int tar_reader_open(struct source *data, struct reader **out, struct error *err)
{
    struct tar_reader *tar = malloc(sizeof *tar);
    if (!tar)
        return fail_memory(err);
    *tar = (struct tar_reader){{.member = open_member, .close = close_reader}, source_ref(data)};
    *out = &tar->reader;
    return 0;
}

int tar_open(const struct input *input, struct catalog *catalog, struct reader **out,
             struct error *err)
{
    (void)catalog;
    return tar_reader_open(input->file, out, err);
}

const struct format tar_format = {
    .name = "tar", .sniff = sniff, .search = search, .scan = scan, .open = tar_open};
