#include "archive/unpack/libreader.h"

#include "base/markup.h"

#include <inttypes.h>
#include <stdio.h>

/* Reads grow, so that going from header to header moves few bytes. */
#define READ_MIN (4 * KIB)
#define READ_MAX (128 * KIB)
#define STALLS_MAX 1000
#define HEADER_MAX (4 * MIB)

/* Listing this many entries takes about as long as decoding a chunk. */
#define ENTRIES_PER_CHUNK 256

struct libreader {
    struct engine engine;
    struct la_archive *archive;
    enum libreader_format format;
    struct source *source;
    struct tape *tape;
    uint64_t start, position;
    uint64_t header_end; /* at the latest */
    size_t read_size;
    bool dry;
    struct error failure; /* of our input; libarchive would blame the data */

    unsigned link_count;
    bool warned;

    enum libreader_pieces pieces;
    uint64_t entries; /* passed so far */
    const char *data; /* decoded, and not yet taken */
    size_t left;
    unsigned stalls; /* blocks in a row that neither took nor gave a byte */
    char buffer[];
};

static uint64_t bytes_left(const struct libreader *reader)
{
    return reader->source->size - reader->position;
}

static int read_source(struct libreader *reader, size_t *length)
{
    *length = min_u64(bytes_left(reader), reader->read_size);
    reader->read_size = min_u64(reader->read_size * 2, READ_MAX);
    return source_read(reader->source, reader->buffer, *length, reader->position, &reader->failure);
}

/* libarchive would gather a name of any length that a header claims. */
static int read_tape(struct libreader *reader, const char **data, size_t *length)
{
    if (reader->position > reader->header_end)
        return fail_damaged(&reader->failure, "a header is longer than %" PRIu64 " MiB",
                            HEADER_MAX / MIB);
    return reader->tape->at(reader->tape, reader->position, data, length, &reader->failure);
}

static la_ssize_t on_read(struct la_archive *archive, void *arg, const void **data)
{
    (void)archive;
    struct libreader *reader = arg;
    const char *lent = reader->buffer;
    size_t length = 0;
    int result = reader->failure.code;
    if (!result && reader->source)
        result = read_source(reader, &length);
    else if (!result && !reader->dry)
        result = read_tape(reader, &lent, &length);
    if (result)
        return ARCHIVE_FATAL;
    *data = lent;
    reader->position += length;
    reader->dry = !length;
    return (la_ssize_t)length;
}

static bool tape_reaches(struct libreader *reader, uint64_t offset)
{
    const char *data;
    size_t length = 0;
    if (!reader->failure.code && !reader->dry)
        reader->tape->at(reader->tape, offset, &data, &length, &reader->failure);
    reader->dry = !length;
    return length && !reader->failure.code;
}

static la_int64_t on_skip(struct la_archive *archive, void *arg, la_int64_t request)
{
    (void)archive;
    struct libreader *reader = arg;
    uint64_t length = (uint64_t)request;
    if (reader->tape)
        length = length && tape_reaches(reader, reader->position + length - 1) ? length : 0;
    else
        length = min_u64(length, bytes_left(reader));
    reader->position += length;
    reader->read_size = READ_MIN;
    return (la_int64_t)length;
}

static la_int64_t on_seek(struct la_archive *archive, void *arg, la_int64_t offset, int whence)
{
    (void)archive;
    struct libreader *reader = arg;
    uint64_t size = reader->source->size;
    uint64_t target = (whence == SEEK_END   ? size
                       : whence == SEEK_CUR ? reader->position
                                            : 0) +
                      offset;
    if (target > size)
        return ARCHIVE_FATAL;
    reader->position = target;
    return (la_int64_t)target;
}

static int explain(struct libreader *reader, struct error *err)
{
    if (reader->failure.code)
        return error_copy(err, &reader->failure);
    const char *text = libarchive.error_string(reader->archive);
    if (text && reader->dry && strcasestr(text, "truncated"))
        return fail_damaged(err, "it is cut off");
    if (!text)
        return fail_damaged(err, "its data cannot be decoded");
    /* The error number does not tell these apart: bad data gives ENOMEM here and there. */
    if (strcasestr(text, "memory") || strcasestr(text, "allocate"))
        return fail_memory(err);
    return fail_damaged(err, "%s", text);
}

static int enable(struct la_archive *archive, enum libreader_format format)
{
    int (*const support[])(struct la_archive *) = {
        [LIB_7Z] = libarchive.read_support_format_7zip,
        [LIB_AR] = libarchive.read_support_format_ar,
        [LIB_CAB] = libarchive.read_support_format_cab,
        [LIB_CPIO] = libarchive.read_support_format_cpio,
        [LIB_RAR4] = libarchive.read_support_format_rar,
        [LIB_RAR5] = libarchive.read_support_format_rar5,
        [LIB_XAR] = libarchive.read_support_format_xar,
    };
    return support[format](archive);
}

/* A xar's list is parsed under a lock, so the first read takes in all of it, and the checksum that
 * follows. xar_check_list() has refused a list that is too long for that. */
static int size_first_read(const struct libreader *setup, size_t *size, struct error *err)
{
    *size = READ_MIN;
    if (setup->format != LIB_XAR || !setup->source)
        return 0;
    unsigned char header[16];
    int result = source_read(setup->source, header, sizeof header, 0, err);
    if (!result)
        *size += __builtin_bswap16(load_le16(header + 4)) +
                 min_u64(__builtin_bswap64(load_le64(header + 8)), setup->source->size);
    return result;
}

static int start(const struct libreader *setup, struct libreader **out, struct error *err)
{
    size_t first_read;
    int result = size_first_read(setup, &first_read, err);
    result = result ? result : libarchive_load(err);
    if (result)
        return result;
    AUTO_LIBREADER struct libreader *reader =
        malloc(sizeof *reader + (setup->source ? max_u64(first_read, READ_MAX) : 0));
    if (!reader)
        return fail_memory(err);
    LIBARCHIVE_LOCALE;
    *reader = *setup;
    reader->archive = libarchive.read_new();
    reader->source = setup->source ? source_ref(setup->source) : NULL;
    reader->read_size = first_read;
    reader->header_end = UINT64_MAX;
    if (!reader->archive)
        return fail_memory(err);
    libarchive.read_set_callback_data(reader->archive, reader);
    libarchive.read_set_read_callback(reader->archive, on_read);
    libarchive.read_set_skip_callback(reader->archive, on_skip);
    if (reader->source)
        libarchive.read_set_seek_callback(reader->archive, on_seek);
    if (enable(reader->archive, reader->format) != ARCHIVE_OK ||
        libarchive.read_open1(reader->archive) != ARCHIVE_OK)
        return explain(reader, err);
    *out = TAKE(reader);
    return 0;
}

int libreader_open(enum libreader_format format, struct source *source, struct libreader **out,
                   struct error *err)
{
    return start(&(struct libreader){.format = format, .source = source}, out, err);
}

int libreader_open_tape(enum libreader_format format, struct tape *tape, uint64_t offset,
                        struct libreader **out, struct error *err)
{
    struct libreader setup = {.format = format, .tape = tape, .start = offset, .position = offset};
    return start(&setup, out, err);
}

void libreader_close(struct libreader **reader)
{
    struct libreader *held = TAKE(*reader);
    if (!held)
        return;
    if (held->archive)
        libarchive.read_free(held->archive);
    source_unref(&held->source);
    free(held);
}

/* libarchive parses a xar's list with libxml2, and then frees that library's global state. */
static int read_header(struct libreader *reader, struct archive_entry **entry)
{
    bool parses_xml = reader->format == LIB_XAR && !reader->entries;
    if (parses_xml)
        markup_suspend();
    reader->header_end = reader->position + HEADER_MAX;
    int status = libarchive.read_next_header(reader->archive, entry);
    reader->header_end = UINT64_MAX;
    if (parses_xml)
        markup_resume();
    return status;
}

int libreader_next(struct libreader *reader, struct new_member *member, struct error *err)
{
    LIBARCHIVE_LOCALE;
    struct archive_entry *entry;
    int status = read_header(reader, &entry);
    if (status == ARCHIVE_EOF && !reader->failure.code)
        return 0;
    if (status != ARCHIVE_OK && status != ARCHIVE_WARN)
        return explain(reader, err);
    reader->entries++;
    reader->left = 0;
    reader->link_count = libarchive.entry_nlink(entry);
    reader->warned = status == ARCHIVE_WARN;
    const char *path = libarchive.entry_pathname(entry);
    *member = (struct new_member){
        .path = path ? path : "",
        .mode = libarchive.entry_mode(entry),
        .size = (uint64_t)libarchive.entry_size(entry),
        .offset = libreader_position(reader),
        .mtime = {libarchive.entry_mtime(entry), libarchive.entry_mtime_nsec(entry)},
        .link = libarchive.entry_symlink(entry),
        .hard_link = libarchive.entry_hardlink(entry),
    };
    return 1;
}

int libreader_skip(struct libreader *reader, struct error *err)
{
    return libarchive.read_data_skip(reader->archive) == ARCHIVE_OK ? 0 : explain(reader, err);
}

uint64_t libreader_position(const struct libreader *reader)
{
    return reader->start + (uint64_t)libarchive.filter_bytes(reader->archive, 0);
}

unsigned libreader_link_count(const struct libreader *reader)
{
    return reader->link_count;
}

bool libreader_has_warned(const struct libreader *reader)
{
    return reader->warned;
}

uint32_t libreader_stride(uint64_t entries)
{
    return (uint32_t)(entries / ENTRIES_PER_CHUNK);
}

/* 1 with a block, which may be empty; 0 at the entry's end. A warning is a failed checksum. */
static int next_block(struct libreader *reader, struct error *err)
{
    const void *data = NULL;
    la_int64_t offset;
    uint64_t before = libreader_position(reader);
    reader->left = 0;
    int status = libarchive.read_data_block(reader->archive, &data, &reader->left, &offset);
    reader->data = data;
    if (status != ARCHIVE_OK && (status != ARCHIVE_EOF || reader->failure.code))
        return explain(reader, err);
    if (!data)
        reader->left = 0;
    /* After a stream that ends early, the xar reader gives empty blocks for ever. */
    reader->stalls = reader->left || libreader_position(reader) != before ? 0 : reader->stalls + 1;
    if (status == ARCHIVE_OK && reader->stalls > STALLS_MAX)
        return fail_short(err);
    return status == ARCHIVE_OK || reader->left;
}

static int engine_read(struct engine *engine, void *buffer, size_t length, struct error *err)
{
    struct libreader *reader = (struct libreader *)engine;
    for (size_t done = 0; done < length;) {
        if (!reader->left) {
            int result = next_block(reader, err);
            if (result <= 0)
                return result ? result : fail_short(err);
            continue;
        }
        size_t part = min_u64(reader->left, length - done);
        memcpy((char *)buffer + done, reader->data, part);
        reader->data += part;
        reader->left -= part;
        done += part;
    }
    return 0;
}

static int engine_next(struct engine *engine, const struct piece *piece, struct error *err)
{
    struct libreader *reader = (struct libreader *)engine;
    uint64_t wanted = reader->pieces == PIECES_BY_NOTE      ? piece->note
                      : reader->pieces == PIECES_EACH_ENTRY ? reader->entries
                                                            : 0;
    while (reader->entries <= wanted) {
        struct new_member ignored;
        int result = libreader_next(reader, &ignored, err);
        if (result <= 0)
            return result ? result : fail_short(err);
    }
    return 0;
}

/* libarchive gives its verdict only when asked for what follows the last byte. */
static int engine_check(struct engine *engine, struct error *err)
{
    struct libreader *reader = (struct libreader *)engine;
    int result = 1;
    while (result > 0 && !reader->left)
        result = next_block(reader, err);
    return result > 0 ? fail_damaged(err, "it is longer than its header says") : result;
}

static void engine_end(struct engine *engine)
{
    struct libreader *reader = (struct libreader *)engine;
    libreader_close(&reader);
}

int libreader_engine(enum libreader_format format, struct source *source,
                     enum libreader_pieces pieces, size_t weight, struct engine **out,
                     struct error *err)
{
    struct libreader *reader;
    int result = libreader_open(format, source, &reader, err);
    if (result)
        return result;
    reader->pieces = pieces;
    reader->engine = (struct engine){
        .next = engine_next,
        .read = engine_read,
        .check = pieces == PIECES_BY_NOTE ? engine_check : NULL,
        .close = engine_end,
        .weight = weight + READ_MAX,
        .spans_groups = pieces == PIECES_BY_NOTE,
    };
    *out = &reader->engine;
    return 0;
}
