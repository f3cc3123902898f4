#include "archive/sevenzip/engine.h"

#include "archive/sevenzip/plan.h"
#include "archive/unpack/libreader.h"
#include "archive/unpack/tool.h"
#include "base/slice.h"

#include <inttypes.h>

enum support {
    BY_NOTHING,
    BY_TOOL,
    BY_LIBARCHIVE, /* as the only coder, or under x86 filters */
};

static const struct method {
    uint64_t id;
    const char *name;
    enum support support;
} methods[] = {
    {METHOD_LZMA, "LZMA", BY_LIBARCHIVE},
    {METHOD_LZMA2, "LZMA2", BY_LIBARCHIVE},
    {METHOD_PPMD, "PPMd", BY_LIBARCHIVE},
    {METHOD_DEFLATE, "Deflate", BY_LIBARCHIVE},
    {METHOD_BZIP2, "BZip2", BY_LIBARCHIVE},
    {METHOD_COPY, "Copy", BY_LIBARCHIVE},
    {METHOD_X86, "BCJ", BY_TOOL},
    {METHOD_BCJ2, "BCJ2", BY_TOOL},
    {METHOD_DEFLATE64, "Deflate64", BY_TOOL},
    {METHOD_DELTA, "Delta", BY_TOOL},
    {METHOD_SWAP2, "Swap2", BY_TOOL},
    {METHOD_SWAP4, "Swap4", BY_TOOL},
    {METHOD_ARM, "ARM", BY_TOOL},
    {METHOD_ARM_THUMB, "ARMT", BY_TOOL},
    {METHOD_ARM64, "ARM64", BY_TOOL},
    {METHOD_RISCV, "RISCV", BY_TOOL},
    {METHOD_POWERPC, "PPC", BY_TOOL},
    {METHOD_IA64, "IA64", BY_TOOL},
    {METHOD_SPARC, "SPARC", BY_TOOL},
    {METHOD_ZSTD, "Zstandard", BY_NOTHING},
    {METHOD_BROTLI, "Brotli", BY_NOTHING},
    {METHOD_LZ4, "LZ4", BY_NOTHING},
};

static const struct method *method_of(const struct coder *coder)
{
    for (size_t i = 0; i < COUNT_OF(methods); i++)
        if (methods[i].id == coder->method)
            return &methods[i];
    return NULL;
}

/* libarchive decodes the side streams of BCJ2 whole, before anything else. */
static uint64_t memory_needed(const struct plan *plan)
{
    const struct folder *folder = &plan->folder;
    uint64_t total = 0;
    for (unsigned i = 0; i < folder->coder_count; i++) {
        const struct coder *coder = &folder->coders[i];
        struct fields properties = coder->properties;
        fields_skip(&properties, 1);
        total += coder->method == METHOD_PPMD ? fields_u32(&properties) : lzma_dictionary(coder);
        for (unsigned j = 1; j < coder->input_count; j++) {
            unsigned input = coder->first_input + j;
            total +=
                min_u64(plan->inputs[input] ? plan->inputs[input]->size
                                            : folder->coders[folder_feeder(folder, input)].size,
                        UINT32_MAX);
        }
    }
    return total;
}

/* It goes by the order of the coders, not by their bonds, so only 7-Zip's usual shapes will do. */
static bool suits_libarchive(const struct plan *plan)
{
    const struct folder *folder = &plan->folder;
    const struct coder *root = &folder->coders[folder->root];
    unsigned before = 0;
    for (unsigned i = 0; i < folder->coder_count; i++) {
        if (plan->peeled[i] || i == folder->root)
            continue;
        if (i > folder->root || method_of(&folder->coders[i])->support != BY_LIBARCHIVE)
            return false;
        before++;
    }
    if (root->method == METHOD_BCJ2 && root->input_count == 4)
        return !plan->inputs[root->first_input] &&
               (before == 1 || (before == 3 && !plan->inputs[root->first_input + 1] &&
                                !plan->inputs[root->first_input + 2]));
    if (root->method == METHOD_X86)
        return before == 1 && !folder_uses(folder, METHOD_COPY);
    return !before && method_of(root)->support == BY_LIBARCHIVE;
}

/* The methods that are left, from the root down, as "BCJ+PPMd". */
static int name_methods(const struct plan *plan, struct bytes *names, struct error *err)
{
    for (unsigned i = plan->folder.coder_count; i--;) {
        const struct coder *coder = &plan->folder.coders[i];
        const struct method *method = method_of(coder);
        if (plan->peeled[i])
            continue;
        if (!method)
            return fail_method(err, "it uses the 7z method %" PRIX64 ", which is not supported",
                               coder->method);
        if (method->support == BY_NOTHING)
            return fail_method(err, "it uses %s, which is not supported in 7z", method->name);
        bytes_printf(names, "%s%s", names->length ? "+" : "", method->name);
    }
    return names->failed ? fail_memory(err) : 0;
}

static int choose_engine(struct context *context, const struct plan *plan, struct engine **out,
                         struct error *err)
{
    const struct coder *root = &plan->folder.coders[plan->folder.root];
    if (root->method == METHOD_COPY && plan->inputs[root->first_input])
        return engine_verbatim(plan->inputs[root->first_input], out, err);
    uint64_t weight = memory_needed(plan);
    AUTO_BYTES struct bytes names = {0};
    int result = name_methods(plan, &names, err);
    result = result ? result : engine_afford(weight, err);
    result = result ? result : lzma_chain_engine(plan, out, err);
    if (result || *out)
        return result;
    AUTO_SOURCE struct source *repacked = NULL;
    result = sevenzip_repack(plan, &repacked, err);
    if (result)
        return result;
    /* What liblzma refuses of LZMA itself, libarchive would only hand back to it. */
    if (suits_libarchive(plan) && !lzma_dictionary(root))
        return libreader_engine(LIB_7Z, repacked, PIECES_ONE_ENTRY, weight, out, err);
    return tool_engine(context, &(struct tool_job){TOOL_7Z, names.data, repacked, weight}, out,
                       err);
}

static int open_inputs(struct plan *plan, struct source *file, struct fields *note,
                       struct error *err)
{
    uint64_t offset = sevenzip_number(note);
    for (unsigned i = 0; i < plan->folder.packed_count; i++) {
        uint64_t size = sevenzip_number(note);
        int result =
            source_slice(file, size, offset, &plan->inputs[plan->folder.packed_inputs[i]], err);
        if (result)
            return result;
        offset += size;
    }
    return 0;
}

/* Turns the output of each AES coder into an input that can be read as it is. */
static int peel_ciphers(struct plan *plan, const char *password, struct error *err)
{
    const struct folder *folder = &plan->folder;
    for (unsigned i = 0; i + 1 < folder->coder_count; i++) {
        const struct bond *bond = &folder->bonds[i];
        const struct coder *coder = &folder->coders[bond->coder];
        struct source *encrypted = plan->inputs[coder->first_input];
        if (coder->method != METHOD_AES || coder->input_count != 1 || !encrypted)
            continue;
        int result = sevenzip_decrypt(coder, encrypted, password, &plan->inputs[bond->input], err);
        if (result)
            return result;
        plan->peeled[bond->coder] = true;
    }
    return 0;
}

static int open_plan(struct context *context, struct plan *plan, const char *password,
                     struct engine **out, struct error *err)
{
    const struct coder *root = &plan->folder.coders[plan->folder.root];
    struct source *packed = plan->inputs[root->first_input];
    AUTO_SOURCE struct source *plain = NULL;
    if (root->method == METHOD_AES && packed) {
        int result = sevenzip_decrypt(root, packed, password, &plain, err);
        return result ? result : engine_verbatim(plain, out, err);
    }
    int result = peel_ciphers(plan, password, err);
    return result ? result : choose_engine(context, plan, out, err);
}

int sevenzip_unpack(struct context *context, struct source *file, struct fields note,
                    const char *password, struct engine **out, struct error *err)
{
    struct plan plan = {0};
    if (!folder_parse(&note, &plan.folder))
        return fail_table(err);
    folder_take_sizes(&plan.folder, &note);
    int result = open_inputs(&plan, file, &note, err);
    result = result ? result : open_plan(context, &plan, password, out, err);
    for (size_t i = 0; i < INPUTS_MAX; i++)
        source_unref(&plan.inputs[i]);
    return result;
}

int sevenzip_engine(const struct pieces *pieces, const struct piece *first, const char *password,
                    struct engine **out, struct error *err)
{
    AUTO_BYTES struct bytes buffer = {0};
    struct fields note;
    int result = pieces_note(pieces, first->note, &buffer, &note, err);
    return result ? result
                  : sevenzip_unpack(pieces->context, pieces->volumes[0], note, password, out, err);
}
