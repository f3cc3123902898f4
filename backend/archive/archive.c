#include "archive/archive.h"

#include "archive/catalog_layout.h"
#include "archive/compressed.h"
#include "archive/iso/iso.h"
#include "archive/lib/formats.h"
#include "archive/rar/rar.h"
#include "archive/sevenzip/sevenzip.h"
#include "archive/sparse.h"
#include "archive/tar.h"
#include "archive/volume_set.h"
#include "archive/zip.h"
#include "base/text.h"

#include <sys/stat.h>

/* The first whose sniff() knows the start of a file gets it, so weak magic comes late. Failing
 * that, the first whose search() succeeds. */
static const struct format *const formats[] = {
    /* With a magic number at the start. */
    &rar_format,
    &sevenzip_format,
    &ar_format,
    &cab_format,
    &rpm_format,
    &xar_format,
    &compressed_format, /* known by search(), which has to precede the others' */

    /* With a directory at the end. */
    &zip_format,
    &padded_zip_format,

    /* With little or no magic. */
    &iso_format,
    &tar_format,
    &cpio_format,

    NULL,
};

struct archive {
    struct catalog *catalog;
    struct reader *reader;
};

/* What archive_open() has found out so far. */
struct opening {
    struct input input;
    char name[NAME_MAX + 1];
    const char *lone_name;
    struct volume_set set;
    char *key, *catalog_key;
    unsigned flags;
    const struct format *format;
    struct archive *archive;
};

static const struct format *format_named(const char *name)
{
    const struct format *const *format = formats;
    while (*format && strcmp((*format)->name, name) != 0)
        format++;
    return *format;
}

static int identify(struct opening *opening, struct error *err)
{
    struct source *file = opening->input.file;
    if (!file->size)
        return fail_as(err, ERROR_FORMAT, -EIO, "not an archive: the file is empty");
    size_t length = min_u64(file->size, FORMAT_HEAD_SIZE);
    AUTO_FREE unsigned char *head = malloc(length);
    int result = head ? source_read(file, head, length, 0, err) : fail_memory(err);
    for (size_t i = 0; !result && formats[i]; i++) {
        opening->format = formats[i];
        result = formats[i]->sniff && formats[i]->sniff(head, length);
    }
    for (size_t i = 0; !result && formats[i]; i++) {
        opening->format = formats[i];
        result = formats[i]->search ? formats[i]->search(&opening->input, err) : 0;
    }
    if (!result)
        return fail_as(err, ERROR_FORMAT, -EIO, "not an archive of any known format");
    return result < 0 ? result : 0;
}

/* Brings the input and the keys up to date with the volumes. */
static int take_volumes(struct opening *opening, struct error *err)
{
    struct input *input = &opening->input;
    const struct volume_set *set = &opening->set;
    input->volumes = set->count ? set->volumes : &input->file;
    input->volume_names = set->count ? (const char *const *)set->names : &opening->lone_name;
    input->volume_count = set->count ? set->count : 1;
    for (size_t i = 0; i < input->volume_count; i++)
        opening->flags |= input->volumes[i]->flags & SOURCE_INHERITED;
    free(opening->key);
    free(TAKE(opening->catalog_key));
    input->key = opening->key = volume_set_key(set, input->file);
    const char *encoding = input->context->settings.encoding;
    if (input->key)
        opening->catalog_key = text_format("%s\ncatalog %d%s%s", input->key, CATALOG_VERSION,
                                           encoding ? " " : "", encoding ? encoding : "");
    return opening->catalog_key ? 0 : fail_memory(err);
}

static void release(struct archive *archive)
{
    if (archive->reader)
        archive->reader->close(archive->reader);
    archive->reader = NULL;
    catalog_unref(&archive->catalog);
}

/* -EBADMSG if the record is of no use. */
static int start_reading(struct opening *opening, struct source *record, struct error *err)
{
    struct archive *archive = opening->archive;
    struct context *context = opening->input.context;
    int result = catalog_open(record, context->keeper, &archive->catalog, err);
    if (result)
        return result;
    const struct format *format = format_named(catalog_format(archive->catalog));
    struct reader *reader = NULL;
    result = format ? format->open(&opening->input, archive->catalog, &reader, err)
                    : fail_as(err, ERROR_OTHER, -EBADMSG, "its catalog is of an unknown format");
    if (!result) {
        archive->reader = reader;
        result = catalog_log_warnings(archive->catalog, &context->log, opening->name, err);
    }
    if (!result && reader->unlock)
        result = reader->unlock(reader, !context->opening, err);
    if (result)
        release(archive);
    return result;
}

/* Success leaves the archive without a reader if no sound catalog is cached. */
static int load(struct opening *opening, struct error *err)
{
    struct keeper *keeper = opening->input.context->keeper;
    AUTO_SOURCE struct source *record = NULL;
    if (!keeper->load(keeper, opening->catalog_key, opening->flags, &record) &&
        !keeper->load(keeper, opening->catalog_key, opening->flags | SOURCE_SECRET, &record))
        return 0;
    int result = start_reading(opening, record, err);
    return result == -EBADMSG ? 0 : result;
}

static int scan(struct opening *opening, struct error *err)
{
    struct context *context = opening->input.context;
    struct builder *builder = builder_create(opening->input.mtime);
    if (!builder)
        return fail_memory(err);
    counters_add(&context->counters, COUNT_SCANS, 1);
    log_say(&context->log, LEVEL_DETAIL, "scanning %s as %s", opening->input.name,
            opening->format->name);
    AUTO_SOURCE struct source *record = NULL;
    int result = opening->format->scan(&opening->input, builder, err);
    if (!result)
        result = builder_finish(builder, opening->format->name, context->keeper,
                                opening->catalog_key, opening->flags, &record, err);
    builder_destroy(builder);
    return result ? result : start_reading(opening, record, err);
}

/* A file that asked for no other volume has its catalog under its own key, which is tried before
 * a byte of it is read. The key of a set covers every volume, and the absence of the next. */
static int load_or_scan(struct opening *opening, struct error *err)
{
    int result = take_volumes(opening, err);
    result = result ? result : load(opening, err);
    if (result || opening->archive->reader)
        return result;
    result = identify(opening, err);
    if (!result && opening->format->gather) {
        result = opening->format->gather(&opening->input, &opening->set, err);
        result = result ? result : take_volumes(opening, err);
        if (!result && strcmp(opening->key, opening->input.file->key) != 0)
            result = load(opening, err);
    }
    return result || opening->archive->reader ? result : scan(opening, err);
}

int archive_open(const struct archive_spec *spec, struct archive **out, struct error *err)
{
    AUTO_FREE struct archive *archive = calloc(1, sizeof *archive);
    if (!archive)
        return fail_memory(err);
    struct opening opening = {
        .input = {.context = spec->context, .codecs = spec->codecs, .mtime = spec->mtime},
        .set = {.spec = spec},
        .archive = archive,
    };
    opening.input.name = opening.lone_name = opening.name;
    int result = volume_join_split(spec, &opening.input.file, opening.name, err);
    result = result ? result : load_or_scan(&opening, err);
    source_unref(&opening.input.file);
    volume_set_free(&opening.set);
    free(opening.key);
    free(opening.catalog_key);
    if (!result)
        *out = TAKE(archive);
    return result;
}

void archive_close(struct archive *archive)
{
    if (archive)
        release(archive);
    free(archive);
}

struct catalog *archive_catalog(struct archive *archive)
{
    return archive->catalog;
}

/* By hand, since it is made for every read. */
static char *member_key(const char *catalog_key, const struct member *member)
{
    const uint64_t numbers[] = {member->inode, member->offset, member->size};
    char *key = malloc(strlen(catalog_key) + sizeof "\nmember" + COUNT_OF(numbers) * 17);
    if (!key)
        return NULL;
    char *end = stpcpy(stpcpy(key, catalog_key), "\nmember");
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        *end++ = ' ';
        for (int shift = (63 - __builtin_clzll(numbers[i] | 1)) & ~3; shift >= 0; shift -= 4)
            *end++ = "0123456789abcdef"[numbers[i] >> shift & 15];
    }
    *end = '\0';
    return key;
}

int archive_member(struct archive *archive, const struct member *member, struct source **out,
                   struct error *err)
{
    if (!S_ISREG(member->mode))
        return fail_as(err, ERROR_OTHER, S_ISDIR(member->mode) ? -EISDIR : -EINVAL,
                       "not a regular file");
    AUTO_SOURCE struct source *stored = NULL;
    int result =
        member->stored ? archive->reader->member(archive->reader, member, &stored, err) : 0;
    if (result)
        return result;
    char *key = member_key(catalog_record(archive->catalog)->key, member);
    return sparse_open(archive->catalog, member, stored, key, out, err);
}
