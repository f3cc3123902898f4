#include "archive/rar/engine.h"

#include "archive/checked.h"
#include "archive/rar/key.h"
#include "archive/rar/repack.h"
#include "archive/rar/unarr.h"
#include "archive/unpack/libreader.h"
#include "archive/unpack/tool.h"

#include <isa-l/crc.h>

#define RAR_VERSION_15 15
#define RAR_VERSION_26 26
#define LEVEL_MAX 5
/* unar fails a RAR4 file if it cannot look a little beyond its data. */
#define UNAR_SLACK 16

struct rar_engine {
    struct engine engine;
    const struct pieces *pieces;
    const char *password;
    struct engine *compressed; /* for all of the group's compressed files */
    struct engine *stored;     /* for the current file, if it is not one of them */
    struct rar_data data;
    uint32_t crc; /* only where the piece cannot have it */
    struct blake2sp blake;
};

static int check_method(const struct rar_data *data, struct error *err)
{
    unsigned version = data->version;
    bool known = data->rar5 ? version == RAR_VERSION_50
                            : version == RAR_VERSION_15 || version == RAR_VERSION_20 ||
                                  version == RAR_VERSION_26 || version == RAR_VERSION_29 ||
                                  version == RAR_VERSION_36;
    if (known && data->level <= LEVEL_MAX)
        return 0;
    if (data->rar5 && version == RAR_VERSION_50 + 1)
        return fail_method(err, "it uses the compression of RAR 7, which is not supported");
    return fail_method(err, "it uses RAR compression %u.%u at level %u, which is not supported",
                       version / 10, version % 10, data->level);
}

/* What it is that no library here decodes; NULL if one does. */
static const char *beyond_libraries(const struct repack_facts *facts)
{
    const struct rar_data *data = &facts->first;
    if (data->rar5)
        return data->window_log2 > RAR5_WINDOW_LOG2_LIBRARY ? "a dictionary of over 64 MiB" : NULL;
    if (data->version < RAR_VERSION_20)
        return "the method of RAR 1.5";
    /* libunarr would take the cipher's padding for the start of the next file. */
    if (facts->count > 1 && facts->encrypted)
        return "solid RAR4 compression with encryption";
#ifndef SONAME_UNARR
    if (facts->count > 1 || data->version < RAR_VERSION_29)
        return facts->count > 1 ? "solid RAR4 compression" : "the method of RAR 2";
#endif
    return NULL;
}

static int open_compressed(struct rar_engine *self, const struct piece *first, struct error *err)
{
    AUTO_SOURCE struct source *repacked = NULL;
    struct repack_facts facts;
    int result = rar_repack(self->pieces, first, self->password, 0, &repacked, &facts, err);
    uint64_t window = result ? 0 : UINT64_C(1) << facts.first.window_log2;
    result = result ? result : engine_afford(window, err);
    if (result)
        return result;
    size_t weight = min_u64(facts.size, window);
    const char *method = beyond_libraries(&facts);
    if (method && !facts.first.rar5) {
        source_unref(&repacked);
        result =
            rar_repack(self->pieces, first, self->password, UNAR_SLACK, &repacked, &facts, err);
    }
    if (method) {
        struct tool_job job = {TOOL_UNAR, method, repacked, weight};
        return result ? result : tool_engine(self->pieces->context, &job, &self->compressed, err);
    }
#ifdef SONAME_UNARR
    /* Also where libarchive would do, since that gets some sound files wrong. */
    if (!facts.first.rar5)
        return unarr_engine(repacked, &self->compressed, err);
#endif
    return libreader_engine(facts.first.rar5 ? LIB_RAR5 : LIB_RAR4, repacked, PIECES_EACH_ENTRY,
                            weight, &self->compressed, err);
}

static int rar_next(struct engine *engine, const struct piece *piece, struct error *err)
{
    struct rar_engine *self = (struct rar_engine *)engine;
    engine_close(&self->stored);
    AUTO_SOURCE struct source *packed = NULL;
    int result = rar_data_load(self->pieces, piece, self->password, &self->data, &packed, err);
    if (result)
        return result;
    self->crc = 0;
    blake2sp_start(&self->blake);
    if (!self->data.level)
        return engine_verbatim(packed, &self->stored, err);
    result = check_method(&self->data, err);
    if (!result && !self->compressed)
        result = open_compressed(self, piece, err);
    if (result)
        return result;
    engine->weight = self->compressed->weight;
    return self->compressed->next ? self->compressed->next(self->compressed, piece, err) : 0;
}

static int rar_read(struct engine *engine, void *buffer, size_t length, struct error *err)
{
    struct rar_engine *self = (struct rar_engine *)engine;
    struct engine *inner = self->stored ? self->stored : self->compressed;
    int result = inner->read(inner, buffer, length, err);
    if (!result && self->data.has_blake)
        blake2sp_add(&self->blake, buffer, length);
    if (!result && self->data.has_crc && self->data.masked)
        self->crc = crc32_gzip_refl(self->crc, buffer, length);
    return result;
}

static int rar_check(struct engine *engine, struct error *err)
{
    struct rar_engine *self = (struct rar_engine *)engine;
    const struct rar_data *data = &self->data;
    int result = 0;
    if (data->has_blake) {
        uint8_t hash[BLAKE2SP_SIZE];
        blake2sp_finish(&self->blake, hash);
        result = data->masked ? rar_mask_hash(&data->cipher, self->password, hash, err) : 0;
        if (!result && memcmp(hash, data->blake, sizeof hash) != 0)
            return fail_damaged(err, "its BLAKE2 hash does not match");
    } else if (data->has_crc && data->masked) {
        result = rar_mask_crc(&data->cipher, self->password, &self->crc, err);
        if (!result && self->crc != data->crc)
            return fail_checksum(err);
    }
    return result;
}

static void rar_close(struct engine *engine)
{
    struct rar_engine *self = (struct rar_engine *)engine;
    engine_close(&self->compressed);
    engine_close(&self->stored);
    free(self);
}

int rar_engine(const struct pieces *pieces, const struct piece *first, const char *password,
               struct engine **out, struct error *err)
{
    struct rar_data data;
    AUTO_SOURCE struct source *packed = NULL;
    int result = rar_data_load(pieces, first, password, &data, &packed, err);
    if (result)
        return result;
    struct rar_engine *self = calloc(1, sizeof *self);
    if (!self)
        return fail_memory(err);
    self->engine = (struct engine){
        .next = rar_next,
        .read = rar_read,
        .check = rar_check,
        .close = rar_close,
        .verbatim = !data.level,
        .password_known = data.cipher.has_check,
    };
    self->pieces = pieces;
    self->password = password;
    *out = &self->engine;
    return 0;
}
