#include "archive/volume_set.h"

#include "base/cancel.h"
#include "base/slice.h"
#include "base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

static void digest_text(struct volume_set *set, const char *text)
{
    XXH128_hash_t hash = XXH3_128bits_withSeed(text, strlen(text), set->digest[0] + 1);
    set->digest[0] = hash.low64 + set->digest[1];
    set->digest[1] = hash.high64;
}

static int find_volume(const struct archive_spec *spec, const char *name, struct source **out,
                       struct error *err)
{
    if (strcmp(name, spec->name) == 0) {
        *out = source_ref(spec->file);
        return 0;
    }
    if (cancelled())
        return fail_cancelled(err);
    if (!spec->sibling || !name_is_valid(name))
        return fail_as(err, ERROR_OTHER, -ENOENT, "the volume %s is missing", name);
    return spec->sibling(spec->arg, name, out, err);
}

static bool grow(struct volume_set *set)
{
    if (set->count & (set->count - 1))
        return true;
    size_t capacity = set->count ? set->count * 2 : 1;
    struct source **volumes = reallocarray(set->volumes, capacity, sizeof(struct source *));
    if (!volumes)
        return false;
    set->volumes = volumes;
    char **names = reallocarray(set->names, capacity, sizeof *names);
    if (names)
        set->names = names;
    return names != NULL;
}

int volume_set_add(struct volume_set *set, const char *name, struct source **out, struct error *err)
{
    if (set->count == VOLUMES_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG, "it is past the limit of %d volumes", VOLUMES_MAX);
    AUTO_SOURCE struct source *volume = NULL;
    int result = find_volume(set->spec, name, &volume, err);
    digest_text(set, name);
    digest_text(set, result ? "" : volume->key);
    if (result)
        return result;
    char *copy = grow(set) ? strdup(name) : NULL;
    if (!copy)
        return fail_memory(err);
    if (out)
        *out = volume;
    set->names[set->count] = copy;
    set->volumes[set->count++] = TAKE(volume);
    return 0;
}

void volume_set_free(struct volume_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        source_unref(&set->volumes[i]);
        free(set->names[i]);
    }
    free(set->volumes);
    free(set->names);
    *set = (struct volume_set){0};
}

char *volume_set_key(const struct volume_set *set, const struct source *file)
{
    if (!set->digest[0] && !set->digest[1])
        return strdup(file->key);
    return source_derive_key(file, "%zu volumes %016" PRIx64 "%016" PRIx64, set->count,
                             set->digest[0], set->digest[1]);
}

struct joined {
    struct source source;
    size_t count;
    struct part {
        struct source *source;
        uint64_t end;
    } parts[];
};

/* The start of a range that lies in one part. */
struct piece {
    struct source *source;
    uint64_t length, offset;
};

static struct piece first_piece(struct source *source, uint64_t length, uint64_t offset)
{
    const struct joined *joined = (struct joined *)source;
    size_t low = 0, high = joined->count - 1;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (joined->parts[middle].end > offset)
            high = middle;
        else
            low = middle + 1;
    }
    const struct part *part = &joined->parts[low];
    uint64_t left = part->end - offset;
    return (struct piece){part->source, min_u64(length, left), part->source->size - left};
}

static int joined_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    int result = 0;
    for (size_t done = 0; !result && done < length;) {
        struct piece piece = first_piece(source, length - done, offset + done);
        result = source_read(piece.source, (char *)buffer + done, piece.length, piece.offset, err);
        done += piece.length;
    }
    return result;
}

static int joined_borrow(struct source *source, size_t length, uint64_t offset, struct span *out,
                         struct error *err)
{
    struct piece piece = first_piece(source, length, offset);
    return source_borrow(piece.source, piece.length, piece.offset, out, err);
}

static int joined_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                       struct error *err)
{
    int result = 0;
    for (uint64_t done = 0; !result && done < length;) {
        struct piece piece = first_piece(source, length - done, offset + done);
        result = source_tend(piece.source, how, piece.length, piece.offset, err);
        done += piece.length;
    }
    return result;
}

static void joined_destroy(struct source *source)
{
    struct joined *joined = (struct joined *)source;
    for (size_t i = 0; i < joined->count; i++)
        source_unref(&joined->parts[i].source);
    free(joined);
}

int volume_join(struct source *const *parts, size_t count, const char *key, struct source **out,
                struct error *err)
{
    static const struct source_ops ops = {.read = joined_read,
                                          .borrow = joined_borrow,
                                          .tend = joined_tend,
                                          .destroy = joined_destroy};
    if (count == 1) {
        *out = source_ref(parts[0]);
        return 0;
    }
    AUTO_FREE struct joined *joined = malloc(sizeof *joined + count * sizeof(struct part));
    char *own_key = joined ? strdup(key) : NULL;
    if (!own_key)
        return fail_memory(err);
    uint64_t size = 0;
    unsigned flags = 0;
    for (size_t i = 0; i < count; i++) {
        size += min_u64(parts[i]->size, INT64_MAX - size);
        flags |= parts[i]->flags & SOURCE_INHERITED;
        joined->parts[i] = (struct part){source_ref(parts[i]), size};
    }
    joined->count = count;
    source_init(&joined->source, &ops, own_key, size, flags);
    *out = &TAKE(joined)->source;
    return 0;
}

static int source_of(struct bytes *bytes, struct source **out, struct error *err)
{
    size_t length = bytes->length;
    char *data = bytes_take(bytes);
    return data ? source_from_memory("repacked", 0, data, length, out, err) : fail_memory(err);
}

int volume_frame(struct bytes *head, struct source *const *parts, size_t count, struct bytes *tail,
                 struct source **out, struct error *err)
{
    AUTO_SOURCE struct source *first = NULL, *last = NULL;
    AUTO_FREE struct source **all = calloc(count + 2, sizeof(struct source *));
    int result = all ? source_of(head, &first, err) : fail_memory(err);
    result = result ? result : source_of(tail, &last, err);
    if (result)
        return result;
    all[0] = first;
    memcpy(all + 1, parts, count * sizeof(struct source *));
    all[count + 1] = last;
    return volume_join(all, count + 2, "repacked", out, err);
}

int volume_join_split(const struct archive_spec *spec, struct source **out, char name[NAME_MAX + 1],
                      struct error *err)
{
    snprintf(name, NAME_MAX + 1, "%s", spec->name);
    if (!text_ends_with_nocase(name, ".001") || strlen(name) == strlen(".001")) {
        *out = source_ref(spec->file);
        return 0;
    }
    name[strlen(name) - strlen(".001")] = '\0';
    struct volume_set set = {.spec = spec};
    int result = 0;
    while (!result) {
        char part[NAME_MAX + 32];
        snprintf(part, sizeof part, "%s.%03zu", name, set.count + 1);
        result = volume_set_add(&set, part, NULL, err);
    }
    if (result == -ENOENT && set.count) {
        AUTO_FREE char *key = volume_set_key(&set, spec->file);
        result = key ? volume_join(set.volumes, set.count, key, out, err) : fail_memory(err);
    }
    volume_set_free(&set);
    return result;
}
