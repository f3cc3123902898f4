#include "archive/sevenzip/plan.h"

#include <lzma.h>

#define INPUT_SIZE (32 * KIB)

struct chain {
    struct engine engine;
    lzma_stream stream;
    struct source *packed;
    uint64_t position;
    uint8_t input[INPUT_SIZE];
};

/* The raw decoder's own description, with room for each filter's options. */
struct filters {
    lzma_filter list[LZMA_FILTERS_MAX + 1];
    lzma_options_delta deltas[LZMA_FILTERS_MAX];
    lzma_options_bcj branches[LZMA_FILTERS_MAX];
    lzma_options_lzma lzma;
    size_t count;
};

uint64_t lzma_dictionary(const struct coder *coder)
{
    struct fields properties = coder->properties;
    unsigned first = fields_byte(&properties);
    uint64_t size;
    if (coder->method == METHOD_LZMA)
        size = fields_u32(&properties);
    else if (coder->method == METHOD_LZMA2)
        size = lzma2_dictionary_of(first);
    else
        return 0;
    return max_u64(min_u64(size, coder->size), LZMA_DICT_SIZE_MIN);
}

static bool add_lzma(struct filters *filters, const struct coder *coder)
{
    lzma_options_lzma *options = &filters->lzma;
    lzma_filter *filter = &filters->list[filters->count++];
    *filter = (lzma_filter){LZMA_FILTER_LZMA2, options};
    options->dict_size = (uint32_t)lzma_dictionary(coder);
    if (coder->method == METHOD_LZMA2)
        return true;
    struct fields properties = coder->properties;
    unsigned packed = fields_byte(&properties);
    options->lc = packed % 9;
    options->lp = packed / 9 % 5;
    options->pb = packed / 45;
#ifdef LZMA_FILTER_LZMA1EXT
    filter->id = LZMA_FILTER_LZMA1EXT;
    options->ext_flags = LZMA_LZMA1EXT_ALLOW_EOPM;
    lzma_set_ext_size(*options, coder->size);
    return true;
#else
    /* Not told the size, it never ends, and a filter after it keeps back the last bytes. */
    filter->id = LZMA_FILTER_LZMA1;
    return filters->count == 1;
#endif
}

static bool add_filter(struct filters *filters, const struct coder *coder)
{
    /* xz's numbers for the same filters. */
    static const uint64_t branches[] = {
        [4] = METHOD_X86,       [5] = METHOD_POWERPC, [6] = METHOD_IA64,   [7] = METHOD_ARM,
        [8] = METHOD_ARM_THUMB, [9] = METHOD_SPARC,   [10] = METHOD_ARM64, [11] = METHOD_RISCV,
    };
    struct fields properties = coder->properties;
    size_t at = filters->count++;
    if (coder->method == METHOD_DELTA) {
        filters->deltas[at].dist = fields_byte(&properties) + 1U;
        filters->list[at] = (lzma_filter){LZMA_FILTER_DELTA, &filters->deltas[at]};
        return true;
    }
    filters->branches[at].start_offset = fields_u32(&properties);
    for (lzma_vli id = LZMA_FILTER_X86; id < COUNT_OF(branches); id++)
        if (branches[id] == coder->method) {
            filters->list[at] = (lzma_filter){id, &filters->branches[at]};
            return lzma_filter_decoder_is_supported(id);
        }
    return false;
}

/* The packed stream, if the plan is some filters over LZMA. */
static struct source *describe(const struct plan *plan, struct filters *filters)
{
    const struct folder *folder = &plan->folder;
    const struct coder *coder = &folder->coders[folder->root];
    while (coder->input_count == 1 && filters->count < LZMA_FILTERS_MAX) {
        struct source *packed = plan->inputs[coder->first_input];
        if (packed)
            return lzma_dictionary(coder) && add_lzma(filters, coder) ? packed : NULL;
        if (!add_filter(filters, coder))
            return NULL;
        coder = &folder->coders[folder_feeder(folder, coder->first_input)];
    }
    return NULL;
}

static int chain_read(struct engine *engine, void *buffer, size_t length, struct error *err)
{
    struct chain *chain = (struct chain *)engine;
    lzma_stream *stream = &chain->stream;
    stream->next_out = buffer;
    stream->avail_out = length;
    while (stream->avail_out) {
        if (!stream->avail_in) {
            size_t size = min_u64(chain->packed->size - chain->position, INPUT_SIZE);
            int result = source_read(chain->packed, chain->input, size, chain->position, err);
            if (result)
                return result;
            chain->position += size;
            stream->next_in = chain->input;
            stream->avail_in = size;
        }
        /* With the output full, a failure belongs to what follows, and comes again then. */
        lzma_ret code = lzma_code(stream, LZMA_RUN);
        if (code == LZMA_MEM_ERROR)
            return fail_memory(err);
        if (stream->avail_out && (code == LZMA_STREAM_END || code == LZMA_BUF_ERROR))
            return fail_short(err);
        if (stream->avail_out && code != LZMA_OK)
            return fail_damaged(err, "its LZMA data is corrupt");
    }
    return 0;
}

static void chain_close(struct engine *engine)
{
    struct chain *chain = (struct chain *)engine;
    lzma_end(&chain->stream);
    source_unref(&chain->packed);
    free(chain);
}

int lzma_chain_engine(const struct plan *plan, struct engine **out, struct error *err)
{
    struct filters filters = {0};
    struct source *packed = describe(plan, &filters);
    *out = NULL;
    if (!packed)
        return 0;
    filters.list[filters.count].id = LZMA_VLI_UNKNOWN;
    struct chain *chain = malloc(sizeof *chain);
    if (!chain)
        return fail_memory(err);
    chain->engine = (struct engine){
        .read = chain_read, .close = chain_close, .weight = filters.lzma.dict_size + sizeof *chain};
    chain->stream = (lzma_stream)LZMA_STREAM_INIT;
    chain->packed = source_ref(packed);
    chain->position = 0;
    /* Options that it refuses, such as a wide literal context, may suit another decoder. */
    lzma_ret code = lzma_raw_decoder(&chain->stream, filters.list);
    if (code == LZMA_OK)
        *out = &chain->engine;
    else
        chain_close(&chain->engine);
    return code == LZMA_MEM_ERROR ? fail_memory(err) : 0;
}
