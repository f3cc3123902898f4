#include "archive/unpack/engine.h"

#include <inttypes.h>

void engine_close(struct engine **engine)
{
    struct engine *held = TAKE(*engine);
    if (held)
        held->close(held);
}

int engine_afford(uint64_t needed, struct error *err)
{
    if (needed <= ENGINE_MEMORY_MAX)
        return 0;
    return fail_method(err,
                       "decoding it needs %" PRIu64 " MiB of memory, past the limit of %" PRIu64,
                       divide_up(needed, MIB), ENGINE_MEMORY_MAX / MIB);
}

struct verbatim {
    struct engine engine;
    struct source *source;
    uint64_t position;
};

static int verbatim_read(struct engine *engine, void *buffer, size_t length, struct error *err)
{
    struct verbatim *self = (struct verbatim *)engine;
    self->position += length;
    return source_read(self->source, buffer, length, self->position - length, err);
}

static void verbatim_close(struct engine *engine)
{
    source_unref(&((struct verbatim *)engine)->source);
    free(engine);
}

int engine_verbatim(struct source *source, struct engine **out, struct error *err)
{
    struct verbatim *self = malloc(sizeof *self);
    if (!self)
        return fail_memory(err);
    *self = (struct verbatim){
        .engine = {.read = verbatim_read, .close = verbatim_close, .verbatim = true},
        .source = source_ref(source),
    };
    *out = &self->engine;
    return 0;
}
