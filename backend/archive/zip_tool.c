/* The program gets a zip of its own that holds just the one member. */
#include "archive/zip_tool.h"

#include "archive/fields.h"
#include "archive/unpack/tool.h"
#include "archive/volume_set.h"
#include "archive/zip_directory.h"
#include "base/sweep.h"

#include <inttypes.h>

#define VERSION_NEEDED 63
#define MODEL_MAX (256 * MIB) /* of PPMd */

struct decoded {
    struct source source;
    struct context *context;
    struct source *packed;
    struct zip_entry entry;
    struct sweep sweep;
};

struct cursor {
    struct engine *engine;
    uint64_t left;
};

const char *zip_tool_method(const struct zip_entry *entry)
{
    switch (entry->method) {
    case 1:
        return "Shrink";
    case 6:
        return "Implode";
    case 98:
        return "PPMd";
    default:
        return NULL;
    }
}

static void put_zeros(struct bytes *out, size_t count)
{
    while (count--)
        fields_put(out, 0, 1);
}

/* What a local header and a central record have in common, and the name after `gap` zeros. */
static void put_description(struct bytes *out, const struct zip_entry *entry, uint64_t packed,
                            size_t gap)
{
    fields_put(out, VERSION_NEEDED, 2);
    fields_put(out, entry->options, 2);
    fields_put(out, entry->method, 2);
    put_zeros(out, 4); /* the time */
    fields_put(out, entry->crc, 4);
    fields_put(out, UINT64_MAX, 8); /* both sizes are in the zip64 field */
    fields_put(out, 1, 2);
    fields_put(out, 20, 2);
    put_zeros(out, gap);
    bytes_add_text(out, "a");
    fields_put(out, ZIP_EXTRA_ZIP64, 2);
    fields_put(out, 16, 2);
    fields_put(out, entry->size, 8);
    fields_put(out, packed, 8);
}

/* `out` holds the directory, which starts at `start`. */
static void put_end(struct bytes *out, uint64_t start)
{
    uint64_t size = out->length;
    bytes_add_text(out, ZIP_END64_MAGIC);
    fields_put(out, 44, 8);
    fields_put(out, VERSION_NEEDED, 2);
    fields_put(out, VERSION_NEEDED, 2);
    put_zeros(out, 8);
    const uint64_t numbers[] = {1, 1, size, start};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        fields_put(out, numbers[i], 8);
    bytes_add_text(out, ZIP_LOCATOR_MAGIC);
    put_zeros(out, 4);
    fields_put(out, start + size, 8);
    fields_put(out, 1, 4);
    bytes_add_text(out, ZIP_END_MAGIC);
    put_zeros(out, 4);
    fields_put(out, UINT64_MAX, 4);
    fields_put(out, UINT64_MAX, 8);
    put_zeros(out, 2);
}

static int repack(const struct decoded *decoded, struct source **out, struct error *err)
{
    uint64_t packed = decoded->packed->size;
    AUTO_BYTES struct bytes head = {0}, tail = {0};
    bytes_add_text(&head, ZIP_LOCAL_MAGIC);
    put_description(&head, &decoded->entry, packed, 0);
    bytes_add_text(&tail, ZIP_CENTRAL_MAGIC);
    fields_put(&tail, VERSION_NEEDED, 2);
    put_description(&tail, &decoded->entry, packed, 14);
    put_end(&tail, head.length + packed);
    return volume_frame(&head, &decoded->packed, 1, &tail, out, err);
}

static uint64_t restart(void *owner, uint64_t index)
{
    (void)owner;
    (void)index;
    return 0;
}

static int cursor_open(void *owner, uint64_t *start, void **state, struct error *err)
{
    (void)start;
    struct decoded *decoded = owner;
    AUTO_FREE struct cursor *cursor = malloc(sizeof *cursor);
    AUTO_SOURCE struct source *archive = NULL;
    int result = cursor ? repack(decoded, &archive, err) : fail_memory(err);
    if (result)
        return result;
    struct tool_job job = {TOOL_ZIP, zip_tool_method(&decoded->entry), archive, MODEL_MAX};
    cursor->left = decoded->source.size;
    result = tool_engine(decoded->context, &job, &cursor->engine, err);
    if (!result)
        *state = TAKE(cursor);
    return result;
}

static int cursor_step(void *state, uint64_t index, struct sink *sink, struct error *err)
{
    struct cursor *cursor = state;
    struct chunk_data chunk = {
        .index = index, .buffer = chunk_buffer_get(), .length = min_u64(cursor->left, CHUNK_SIZE)};
    int result = chunk.buffer
                     ? cursor->engine->read(cursor->engine, chunk.buffer, chunk.length, err)
                     : fail_memory(err);
    cursor->left -= chunk.length;
    if (!result && sink->wants(sink, index))
        sink->put(sink, &chunk);
    else
        chunk_data_clear(&chunk);
    return result;
}

static size_t cursor_weight(void *state)
{
    const struct cursor *cursor = state;
    return cursor->left ? cursor->engine->weight : SWEEP_SPENT;
}

static void cursor_close(void *state)
{
    engine_close(&((struct cursor *)state)->engine);
    free(state);
}

static int decoded_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    return sweep_fill(&((struct decoded *)source)->sweep, index, sink, err);
}

static int decoded_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                        struct error *err)
{
    (void)length;
    (void)offset;
    struct source *packed = ((struct decoded *)source)->packed;
    return source_tend(packed, how, packed->size, 0, err);
}

static void decoded_destroy(struct source *source)
{
    struct decoded *decoded = (struct decoded *)source;
    sweep_destroy(&decoded->sweep);
    source_unref(&decoded->packed);
    free(decoded);
}

int zip_tool_open(struct context *context, const struct zip_entry *entry, struct source *packed,
                  struct source **out, struct error *err)
{
    static const struct source_ops ops = {
        .fill = decoded_fill, .tend = decoded_tend, .destroy = decoded_destroy};
    static const struct sweep_ops sweep_ops = {restart, cursor_open, cursor_step, cursor_weight,
                                               cursor_close};
    AUTO_FREE struct decoded *decoded = malloc(sizeof *decoded);
    char *key = decoded
                    ? source_derive_key(packed, "%s %" PRIu64, zip_tool_method(entry), entry->size)
                    : NULL;
    if (!key)
        return fail_memory(err);
    *decoded = (struct decoded){.context = context, .packed = source_ref(packed), .entry = *entry};
    source_init(&decoded->source, &ops, key, entry->size,
                (packed->flags & SOURCE_INHERITED) | SOURCE_SERIAL);
    sweep_init(&decoded->sweep, &sweep_ops, decoded);
    AUTO_SOURCE struct source *costly = &TAKE(decoded)->source;
    return context->keeper->wrap(context->keeper, costly, out, err);
}
