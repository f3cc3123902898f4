#include "archive/rar/rar.h"

#include "archive/names.h"
#include "archive/rar/engine.h"
#include "archive/rar/volumes.h"
#include "archive/rar/walk.h"
#include "archive/unpack/layout.h"
#include "archive/unpack/reader.h"
#include "base/text.h"

#include <stdio.h>
#include <sys/stat.h>

/* What the next solid file would continue. */
enum chain {
    CHAIN_NONE,
    CHAIN_OPEN,
    CHAIN_LOST, /* part of it is missing */
};

struct rar_scan {
    struct layout layout;
    struct rar_walk walk;
    struct names *names; /* once a name has needed it */
    struct bytes path;
    bool solid;
    enum chain chain;
    uint64_t total_size, passed_size;

    /* The file whose parts are being collected, as far as they go. */
    struct bytes stretches, stored_name;
    struct rar_data first_part;

    size_t added, left_out;
    bool more_volumes;
    struct error trouble; /* the first */
};

static void warn(struct rar_scan *scan, size_t volume, const char *what)
{
    const struct input *input = scan->layout.input;
    struct error trouble;
    if (input->volume_count > 1)
        fail_damaged(&trouble, "%s: %s", input->volume_names[volume], what);
    else
        fail_damaged(&trouble, "%s", what);
    builder_warn(scan->layout.builder, "%s; only what is whole is shown", trouble.text);
    if (!scan->trouble.code)
        scan->trouble = trouble;
}

/* Some of the archive is gone, and with it the file in hand and what builds on it. */
static void lose_track(struct rar_scan *scan)
{
    scan->left_out += scan->stretches.length != 0;
    scan->stretches.length = 0;
    scan->chain = CHAIN_LOST;
}

static int sample_names(const struct rar_scan *scan, struct bytes *sample, struct error *err)
{
    const struct input *input = scan->layout.input;
    AUTO_WALK struct rar_walk walk = {.input = input, .password = scan->walk.password};
    for (size_t i = 0; i < input->volume_count; i++) {
        struct rar_header header;
        struct error cause;
        int result = rar_walk_enter(&walk, input->volumes[i], &cause);
        while (result > 0 && (result = rar_walk_next(&walk, &header, &cause)) > 0 &&
               header.kind != RAR_END)
            if (header.kind == RAR_FILE && header.legacy_name && !header.split_before)
                names_sample(sample, header.name->data, header.name->length);
        if (result < 0 && cause.kind != ERROR_DAMAGED)
            return error_copy(err, &cause);
    }
    return 0;
}

static int decode_name(struct rar_scan *scan, const struct rar_header *header, struct error *err)
{
    const struct bytes *name = header->name;
    int result = 0;
    scan->path.length = 0;
    if (header->legacy_name && !utf8_is_valid(name->data, name->length)) {
        const char *encoding = scan->layout.input->context->settings.encoding;
        AUTO_BYTES struct bytes sample = {0};
        if (!scan->names && !encoding)
            result = sample_names(scan, &sample, err);
        if (!scan->names && !result)
            result = names_open(encoding, &sample, &scan->names, err);
        if (!result)
            result = names_decode(scan->names, name->data, name->length, &scan->path, err);
    } else {
        bytes_add(&scan->path, name->data, name->length);
    }
    if (!header->data.rar5)
        slashes_from_backslashes(&scan->path);
    return result ? result : scan->path.failed ? fail_memory(err) : 0;
}

/* Finds the group for a file that has to be decoded. False if it builds on what is lost. */
static bool join_group(struct rar_scan *scan, const struct rar_header *header)
{
    const struct rar_data *data = &header->data;
    if (!data->level) {
        /* It is no part of a solid stream, but must not part one from its group. */
        if (!scan->solid || scan->chain != CHAIN_OPEN) {
            layout_group(&scan->layout, header->size);
            scan->chain = scan->chain == CHAIN_OPEN ? CHAIN_NONE : scan->chain;
        }
        return true;
    }
    bool solid = data->version < RAR_VERSION_20 ? scan->solid : header->is_solid;
    if (solid && scan->chain != CHAIN_NONE)
        return scan->chain == CHAIN_OPEN;
    layout_group(&scan->layout, scan->solid ? UINT64_MAX : header->size);
    scan->chain = CHAIN_OPEN;
    return true;
}

static int add_data(struct rar_scan *scan, const struct rar_header *header,
                    struct new_member *member, struct error *err)
{
    const struct rar_data *data = &header->data;
    const struct stretch *stretches = (const void *)scan->stretches.data;
    size_t count = scan->stretches.length / sizeof *stretches;
    if (!data->level && !data->encrypted && !data->has_blake && data->packed_size == header->size)
        return layout_in_place(&scan->layout, member, stretches, count,
                               data->has_crc ? &data->crc : NULL, err);
    if (!join_group(scan, header)) {
        scan->left_out++;
        scan->added--;
        return 0;
    }
    AUTO_BYTES struct bytes note = {0};
    rar_data_put(&note, data);
    for (size_t i = 0; i < count; i++)
        stretch_put(&note, &stretches[i]);
    struct piece piece = {
        .size = header->size,
        .note = layout_note(&scan->layout, &note),
        .crc = data->crc,
        .has_crc = data->has_crc && !data->masked,
        .encrypted = data->encrypted,
    };
    return layout_piece(&scan->layout, &piece, member, err);
}

static int add_file(struct rar_scan *scan, const struct rar_header *header, struct error *err)
{
    int result = decode_name(scan, header, err);
    if (result)
        return result;
    const char *target = header->target->data;
    struct new_member member = {
        .path = scan->path.data,
        .mode = header->mode,
        .mtime = header->mtime,
        .link = header->redirect == RAR_SYMLINK ? target : NULL,
        .hard_link = header->redirect == RAR_HARD_LINK ? target : NULL,
        .copy_of = header->redirect == RAR_COPY ? target : NULL,
    };
    scan->added++;
    if (S_ISDIR(member.mode) || header->redirect)
        return layout_bare(&scan->layout, &member, err);
    if (header->unknown_size) {
        builder_warn(scan->layout.builder, "%s is left out: its size is not recorded", member.path);
        scan->chain = CHAIN_LOST;
        return 0;
    }
    /* An empty RAR5 file may still carry the tables of a solid stream. */
    const struct rar_data *data = &header->data;
    if (header->size || (data->rar5 && data->level && data->packed_size && scan->solid))
        return add_data(scan, header, &member, err);
    if (data->level && !header->is_solid && data->version >= RAR_VERSION_20)
        scan->chain = CHAIN_NONE;
    return layout_bare(&scan->layout, &member, err);
}

/* The first part of a file tells how to decode it, and the last has the checksum of the whole. */
static int take_part(struct rar_scan *scan, size_t volume, struct rar_header *header,
                     struct error *err)
{
    bool continues = header->split_before && scan->stretches.length &&
                     strcmp(scan->stored_name.data, header->name->data) == 0;
    if (!continues && (header->split_before || scan->stretches.length)) {
        if (!scan->trouble.code)
            warn(scan, volume, "it does not continue the volume before it");
        lose_track(scan);
        if (header->split_before)
            return 0;
    }
    if (continues) {
        scan->first_part.packed_size += header->data.packed_size;
    } else {
        scan->first_part = header->data;
        scan->stored_name.length = 0;
        bytes_add_text(&scan->stored_name, header->name->data);
    }
    struct stretch stretch = {(uint32_t)volume, scan->walk.data_at, header->data.packed_size};
    bytes_add(&scan->stretches, &stretch, sizeof stretch);
    if (scan->stretches.failed || scan->stored_name.failed)
        return fail_memory(err);
    if (header->split_after)
        return 0;
    header->data.packed_size = scan->first_part.packed_size;
    header->data.cipher = scan->first_part.cipher;
    int result = add_file(scan, header, err);
    scan->stretches.length = 0;
    return result;
}

/* ERROR_DAMAGED if it ends too soon. */
static int read_headers(struct rar_scan *scan, size_t volume, struct error *err)
{
    struct rar_walk *walk = &scan->walk;
    struct rar_header header;
    int result;
    while ((result = rar_walk_next(walk, &header, err)) > 0) {
        if (header.encrypts_headers)
            builder_keep_secret(scan->layout.builder);
        if (header.kind == RAR_MAIN)
            scan->solid = header.is_solid;
        if (header.kind == RAR_END) {
            scan->more_volumes = header.more_volumes;
            return 0;
        }
        if (walk->position > walk->volume->size) {
            scan->left_out += header.kind == RAR_FILE && !scan->stretches.length;
            return fail_damaged(err, "it is cut off");
        }
        result = header.kind == RAR_FILE ? take_part(scan, volume, &header, err) : 0;
        if (result)
            return result;
        context_progress(walk->input->context, scan->passed_size + walk->position,
                         scan->total_size);
    }
    /* Before version 3, RAR wrote no mark at the end. */
    if (!result && walk->syntax == &rar5_syntax)
        return fail_damaged(err, "it is cut off");
    scan->more_volumes = scan->stretches.length || volume + 1 < walk->input->volume_count;
    return result;
}

static int scan_volume(struct rar_scan *scan, size_t volume, struct error *err)
{
    const struct input *input = scan->layout.input;
    struct error cause;
    int result = rar_walk_enter(&scan->walk, input->volumes[volume], &cause);
    if (result >= 0)
        result = result ? read_headers(scan, volume, &cause)
                        : fail_damaged(&cause, "it does not start like a RAR archive");
    scan->passed_size += input->volumes[volume]->size;
    if (!result || cause.kind != ERROR_DAMAGED)
        return result ? error_copy(err, &cause) : 0;
    warn(scan, volume, cause.text);
    lose_track(scan);
    scan->more_volumes = volume + 1 < input->volume_count;
    return 0;
}

static int scan_volumes(struct rar_scan *scan, struct error *err)
{
    const struct input *input = scan->layout.input;
    for (size_t i = 0; i < input->volume_count; i++)
        scan->total_size += input->volumes[i]->size;
    for (size_t i = 0; i < input->volume_count; i++) {
        int result = scan_volume(scan, i, err);
        if (result || !scan->more_volumes)
            return result;
        char next[NAME_MAX + 1], what[NAME_MAX + 32];
        snprintf(next, sizeof next, "%s", input->volume_names[i]);
        rar_next_name(next);
        if (i + 1 == input->volume_count || strcmp(next, input->volume_names[i + 1]) != 0) {
            snprintf(what, sizeof what, "the next volume, %s, is missing", next);
            warn(scan, i, what);
            lose_track(scan);
        }
    }
    return 0;
}

static int rar_scan(const struct input *input, struct builder *builder, struct error *err)
{
    struct rar_scan scan = {
        .layout = layout_start(input, builder, rar_engine),
        .walk.input = input,
    };
    int result = scan_volumes(&scan, err);
    if (!result && !scan.added && scan.trouble.code)
        result = error_copy(err, &scan.trouble);
    if (!result && scan.left_out)
        builder_warn(builder, "at least %zu %s left out", scan.left_out,
                     scan.left_out == 1 ? "file is" : "files are");
    result = result ? result : layout_finish(&scan.layout, err);
    layout_free(&scan.layout);
    rar_walk_free(&scan.walk);
    names_close(scan.names);
    bytes_free(&scan.path);
    bytes_free(&scan.stretches);
    bytes_free(&scan.stored_name);
    return result;
}

static bool rar_sniff(const unsigned char *head, size_t length)
{
    return starts_with_magic(head, length, RAR_MAGIC);
}

static int rar_search(const struct input *input, struct error *err)
{
    AUTO_WALK struct rar_walk walk = {.input = input};
    return rar_walk_enter(&walk, input->file, err);
}

static int rar_open(const struct input *input, struct catalog *catalog, struct reader **out,
                    struct error *err)
{
    return unpack_reader(input, catalog, NULL, rar_engine, out, err);
}

const struct format rar_format = {
    .name = "rar",
    .sniff = rar_sniff,
    .search = rar_search,
    .gather = rar_gather,
    .scan = rar_scan,
    .open = rar_open,
};
