#include "archive/unpack/layout.h"

#include "archive/unpack/reader.h"

#include <sys/stat.h>
#include <xxhash.h>

/* A group of this size has chunks of its own, so that reading it decodes nothing else. */
#define GROUP_ALONE (256 * KIB)
/* The first pieces of such a group, once they have this size, end their chunk. They are often all
 * that is read, as the cover of a comic is. */
#define COVER_SIZE (32 * KIB)
#define GROUPS_PER_CHUNK 256
#define IMAGE_SIZE_MAX (UINT64_C(1) << 60)
#define ATTRIBUTE_READ_ONLY 1

/* Followed by its path, with a NUL. */
struct pending_link {
    struct new_member member;
    bool encrypted;
};

struct layout layout_start(const struct input *input, struct builder *builder,
                           engine_open_fn *open_engine)
{
    return (struct layout){
        .input = input,
        .builder = builder,
        .open_engine = open_engine,
        .summary.locked = NO_PIECE,
        .locked_size = UINT64_MAX,
    };
}

void layout_free(struct layout *layout)
{
    bytes_free(&layout->pieces);
    bytes_free(&layout->links);
}

uint64_t layout_note(struct layout *layout, const struct bytes *note)
{
    struct bytes *table = builder_table(layout->builder);
    uint64_t place = table->length;
    table->failed |= note->failed || note->length > UINT32_MAX;
    fields_put(table, note->length, 4);
    bytes_add(table, note->data, note->length);
    return place;
}

void layout_group(struct layout *layout, uint64_t size)
{
    uint64_t *end = &layout->summary.image_size;
    bool shares = size < GROUP_ALONE && *end - layout->group_offset < GROUP_ALONE &&
                  layout->group_offset / CHUNK_SIZE == (*end + size) / CHUNK_SIZE &&
                  layout->groups_in_chunk < GROUPS_PER_CHUNK;
    if (!shares) {
        *end = divide_up(*end, CHUNK_SIZE) * CHUNK_SIZE;
        layout->groups_in_chunk = 0;
    }
    layout->groups_in_chunk++;
    layout->in_cover = size >= GROUP_ALONE;
    layout->group = layout->summary.count;
    layout->group_offset = *end;
}

static int advance(struct layout *layout, struct new_member *member, struct error *err)
{
    member->offset = layout->position;
    if (!range_fits(layout->position, member->size, IMAGE_SIZE_MAX))
        return fail_damaged(err, "the size of %s is beyond belief", member->path);
    layout->position += member->size;
    return 0;
}

/* Adds the member, or for a symlink leaves that until its target can be read. */
static int add_with_data(struct layout *layout, struct new_member *member, bool encrypted,
                         struct error *err)
{
    int result = advance(layout, member, err);
    layout->summary.any_plain |= !encrypted && member->size;
    if (result || !S_ISLNK(member->mode))
        return result ? result : builder_add(layout->builder, member, err);
    if (member->size >= PATH_MAX) {
        builder_warn(layout->builder, "the symlink %s is left out: its target is too long",
                     member->path);
        return 0;
    }
    struct pending_link link = {*member, encrypted};
    bytes_add(&layout->links, &link, sizeof link);
    bytes_add(&layout->links, member->path, strlen(member->path) + 1);
    return 0;
}

int layout_piece(struct layout *layout, struct piece *piece, struct new_member *member,
                 struct error *err)
{
    struct summary *summary = &layout->summary;
    if (layout->in_cover && piece->size &&
        summary->image_size - layout->group_offset >= COVER_SIZE) {
        summary->image_size = divide_up(summary->image_size, CHUNK_SIZE) * CHUNK_SIZE;
        layout->in_cover = false;
    }
    if (!range_fits(summary->image_size, piece->size, IMAGE_SIZE_MAX))
        return fail_damaged(err, "the sizes of its members are beyond belief");
    if (summary->count == CATALOG_MEMBERS_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG, "it is past the limit of %d members",
                       CATALOG_MEMBERS_MAX);
    piece->index = summary->count++;
    piece->group = layout->group;
    piece->offset = summary->image_size;
    summary->image_size += piece->size;
    piece_put(&layout->pieces, piece);

    /* Anything up to a chunk is quick enough to try a password on. */
    uint64_t cost = piece->index == piece->group && piece->size ? divide_up(piece->size, CHUNK_SIZE)
                                                                : IMAGE_SIZE_MAX;
    if (piece->encrypted && cost < layout->locked_size) {
        summary->locked = piece->group;
        layout->locked_size = cost;
    }
    if (!member)
        return 0;
    member->size = piece->size;
    member->detail = piece->offset;
    return add_with_data(layout, member, piece->encrypted, err);
}

int layout_in_place(struct layout *layout, struct new_member *member,
                    const struct stretch *stretches, size_t count, const uint32_t *crc,
                    struct error *err)
{
    AUTO_BYTES struct bytes note = {0};
    fields_put(&note, crc != NULL, 1);
    fields_put(&note, crc ? *crc : 0, 4);
    member->size = 0;
    for (size_t i = 0; i < count; i++) {
        stretch_put(&note, &stretches[i]);
        member->size += stretches[i].length;
    }
    member->detail = DETAIL_IN_PLACE | layout_note(layout, &note);
    return add_with_data(layout, member, false, err);
}

int layout_bare(struct layout *layout, struct new_member *member, struct error *err)
{
    member->size = 0;
    member->offset = layout->position;
    if (S_ISLNK(member->mode) && !member->link)
        member->mode = S_IFREG | (member->mode & 0777);
    return builder_add(layout->builder, member, err);
}

static int add_link(struct layout *layout, struct reader *reader, const struct pending_link *link,
                    struct error *err)
{
    struct new_member added = link->member;
    struct member member = {.size = added.size, .stored = added.size, .detail = added.detail};
    char target[PATH_MAX] = "";
    AUTO_SOURCE struct source *source = NULL;
    struct error cause;
    int result = added.size ? reader->member(reader, &member, &source, &cause) : 0;
    if (!result && added.size)
        result = source_read(source, target, added.size, 0, &cause);
    if (link->encrypted)
        builder_keep_secret(layout->builder);
    if (result && cause.kind != ERROR_DAMAGED && cause.kind != ERROR_FORMAT)
        return error_copy(err, &cause);
    if (!result) {
        added.link = target;
        return layout_bare(layout, &added, err);
    }
    builder_warn(layout->builder, "the symlink %s is left out: %s", added.path, cause.text);
    if (cause.kind == ERROR_FORMAT)
        builder_keep_provisional(layout->builder);
    return 0;
}

static int add_links(struct layout *layout, struct error *err)
{
    struct reader *reader;
    int result = unpack_reader(layout->input, NULL, builder_table(layout->builder),
                               layout->open_engine, &reader, err);
    if (result)
        return result;
    for (size_t at = 0; !result && at < layout->links.length;) {
        struct pending_link link;
        memcpy(&link, layout->links.data + at, sizeof link);
        link.member.path = layout->links.data + at + sizeof link;
        at += sizeof link + strlen(link.member.path) + 1;
        result = add_link(layout, reader, &link, err);
        context_progress(layout->input->context, at, layout->links.length);
    }
    reader->close(reader);
    return result;
}

int layout_finish(struct layout *layout, struct error *err)
{
    struct bytes *table = builder_table(layout->builder);
    layout->summary.pieces_at = table->length;
    layout->summary.hash = XXH3_64bits(layout->pieces.data, layout->pieces.length);
    bytes_add(table, layout->pieces.data, layout->pieces.length);
    summary_put(table, &layout->summary);
    if (table->failed || layout->pieces.failed || layout->links.failed)
        return fail_memory(err);
    bytes_free(&layout->pieces);
    return layout->links.length ? add_links(layout, err) : 0;
}

uint32_t mode_from_attributes(uint32_t attributes, bool directory)
{
    if (directory)
        return S_IFDIR | 0755;
    return S_IFREG | (attributes & ATTRIBUTE_READ_ONLY ? 0444 : 0644);
}

void slashes_from_backslashes(struct bytes *path)
{
    for (size_t i = 0; i < path->length; i++)
        if (path->data[i] == '\\')
            path->data[i] = '/';
}
