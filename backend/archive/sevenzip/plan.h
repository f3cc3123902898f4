/* A folder on its way to a decoder, and the three steps that can take it. */
#pragma once

#include "archive/sevenzip/folder.h"
#include "archive/unpack/engine.h"

struct plan {
    struct folder folder;
    struct source *inputs[INPUTS_MAX]; /* where they can be read as they are */
    bool peeled[CODERS_MAX];           /* its output is among those already */
};

/* Undoes an AES coder. -EACCES without a password; a wrong one makes wrong bytes. */
int sevenzip_decrypt(const struct coder *coder, struct source *encrypted, const char *password,
                     struct source **out, struct error *err);

/* The size that the property byte of LZMA2 stands for. */
static inline uint64_t lzma2_dictionary_of(unsigned code)
{
    return code >= 40 ? UINT32_MAX : (uint64_t)(2 | (code & 1)) << (code / 2 + 11);
}

/* The dictionary that an LZMA or LZMA2 coder needs, which is no larger than its output; else 0. */
uint64_t lzma_dictionary(const struct coder *coder);

/* Leaves *out NULL unless the plan is a chain that liblzma knows. */
int lzma_chain_engine(const struct plan *plan, struct engine **out, struct error *err);

/* The coders that are not peeled, and their inputs, as a whole archive. */
int sevenzip_repack(const struct plan *plan, struct source **out, struct error *err);
