/* cab and xar, whose data libarchive decodes too. A piece's note is the number of its entry. */
#include "archive/lib/cab_blocks.h"
#include "archive/lib/entries.h"
#include "archive/lib/formats.h"
#include "archive/lib/xar_list.h"
#include "archive/unpack/layout.h"
#include "archive/unpack/reader.h"
#include "base/slice.h"

#include <inttypes.h>

#define CAB_HEADER_SIZE 36
#define CAB_SIZE_AT 8
#define CAB_FLAGS_AT 30
#define CAB_IN_SET 3

struct packed_scan {
    struct entries entries;
    struct layout layout;
};

static int add(struct packed_scan *scan, struct new_member *member, struct error *err)
{
    if (!member->size || member->hard_link)
        return layout_bare(&scan->layout, member, err);
    struct piece piece = {.size = member->size, .note = scan->entries.count};
    return layout_piece(&scan->layout, &piece, member, err);
}

static int scan_packed(struct packed_scan *scan, enum libreader_format format, struct error *err)
{
    int result = entries_walk_file(&scan->entries, format, err);
    scan->layout.summary.stride = libreader_stride(scan->entries.count);
    result = result ? result : layout_finish(&scan->layout, err);
    layout_free(&scan->layout);
    return result;
}

static int read_header(struct source *file, void *header, size_t size, struct error *err)
{
    return file->size < size ? fail_cut_off(err) : source_read(file, header, size, 0, err);
}

static int cab_engine(const struct pieces *pieces, const struct piece *first, const char *password,
                      struct engine **out, struct error *err)
{
    (void)first, (void)password;
    struct source *file = pieces->volumes[0];
    AUTO_SOURCE struct source *sound = NULL;
    uint64_t length;
    int result = cab_sound_length(file, &length, err);
    if (!result)
        result = source_slice(file, length, 0, &sound, err);
    if (result)
        return result;
    if (length < file->size)
        log_say(&pieces->context->log, LEVEL_WARNING,
                "%s: its block at byte %" PRIu64 " is damaged, so it counts as cut off there",
                pieces->name, length);
    return libreader_engine(LIB_CAB, sound, PIECES_BY_NOTE, 4 * MIB, out, err);
}

/* libarchive does not tell where a cabinet's solid folders start, so all of it is one group. */
static int cab_take(struct entries *entries, struct libreader *reader, struct new_member *member,
                    struct error *err)
{
    (void)reader;
    return add((struct packed_scan *)entries, member, err);
}

static int cab_scan(const struct input *input, struct builder *builder, struct error *err)
{
    unsigned char header[CAB_HEADER_SIZE];
    int result = read_header(input->file, header, sizeof header, err);
    if (result)
        return result;
    if (header[CAB_FLAGS_AT] & CAB_IN_SET)
        return fail_method(err, "it is one of a set of cabinets, which is not supported");
    if (load_le32(header + CAB_SIZE_AT) > input->file->size)
        builder_warn(builder, "it is cut off, so its last files cannot be read");
    struct packed_scan scan = {{.input = input, .builder = builder, .take = cab_take},
                               layout_start(input, builder, cab_engine)};
    layout_group(&scan.layout, UINT64_MAX);
    return scan_packed(&scan, LIB_CAB, err);
}

static int cab_open(const struct input *input, struct catalog *catalog, struct reader **out,
                    struct error *err)
{
    return unpack_reader(input, catalog, NULL, cab_engine, out, err);
}

static bool cab_sniff(const unsigned char *head, size_t length)
{
    return length >= 8 && memcmp(head, "MSCF\0\0\0\0", 8) == 0;
}

const struct format cab_format = {
    .name = "cab", .sniff = cab_sniff, .scan = cab_scan, .open = cab_open};

static int xar_engine(const struct pieces *pieces, const struct piece *first, const char *password,
                      struct engine **out, struct error *err)
{
    (void)first, (void)password;
    size_t weight = 8 * MIB + (size_t)pieces->summary.count * KIB;
    return libreader_engine(LIB_XAR, pieces->volumes[0], PIECES_BY_NOTE, weight, out, err);
}

static int xar_take(struct entries *entries, struct libreader *reader, struct new_member *member,
                    struct error *err)
{
    struct packed_scan *scan = (struct packed_scan *)entries;
    int result = libreader_skip(reader, err);
    if (!result && member->size && !member->hard_link)
        layout_group(&scan->layout, member->size);
    return result ? result : add(scan, member, err);
}

static int xar_scan(const struct input *input, struct builder *builder, struct error *err)
{
    int result = xar_check_list(input, err);
    if (result)
        return result;
    struct packed_scan scan = {{.input = input, .builder = builder, .take = xar_take},
                               layout_start(input, builder, xar_engine)};
    return scan_packed(&scan, LIB_XAR, err);
}

static int xar_open(const struct input *input, struct catalog *catalog, struct reader **out,
                    struct error *err)
{
    return unpack_reader(input, catalog, NULL, xar_engine, out, err);
}

static bool xar_sniff(const unsigned char *head, size_t length)
{
    return length >= 5 && memcmp(head, "xar!\0", 5) == 0;
}

const struct format xar_format = {
    .name = "xar", .sniff = xar_sniff, .scan = xar_scan, .open = xar_open};
