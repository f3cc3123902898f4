#include "archive/sevenzip/plan.h"

#include "archive/unpack/cipher.h"
#include "archive/utf16.h"
#include "base/cancel.h"
#include "base/crypto.h"
#include "base/slice.h"

#define KEY_SIZE 32
#define ROUNDS_LOG2_MAX 24
#define ROUNDS_NONE 0x3f
#define COUNTER_SIZE 8
#define BATCH 64

/* SHA-256 over the seed and a counter, again and again. The rounds are hashed a batch at a time,
 * since a call costs more than one of them. */
static int hash_rounds(EVP_MD_CTX *state, struct bytes *batch, size_t step, unsigned rounds_log2,
                       struct error *err)
{
    size_t count = batch->length / step;
    for (uint64_t round = 0; round < UINT64_C(1) << rounds_log2;) {
        for (size_t i = 1; i <= count; i++) {
            uint64_t counter = htole64(round++);
            memcpy(batch->data + i * step - COUNTER_SIZE, &counter, COUNTER_SIZE);
        }
        if (!libcrypto.EVP_DigestUpdate(state, batch->data, batch->length))
            return fail_crypto(err);
        if (round % (1 << 18) == 0 && cancelled())
            return fail_cancelled(err);
    }
    return 0;
}

static int derive(const struct key_recipe *recipe, uint8_t out[KEY_MATERIAL_SIZE],
                  struct error *err)
{
    size_t units = strlen(recipe->password), room = recipe->salt_size + 2 * units + KEY_SIZE;
    AUTO_FREE uint8_t *seed = calloc(1, room);
    if (!seed)
        return fail_memory(err);
    memcpy(seed, recipe->salt, recipe->salt_size);
    size_t step = recipe->salt_size + COUNTER_SIZE +
                  utf16_encode(recipe->password, seed + recipe->salt_size, units);
    memcpy(out, seed, KEY_SIZE);
    if (recipe->rounds_log2 == ROUNDS_NONE)
        return 0;
    AUTO_BYTES struct bytes batch = {0};
    for (uint64_t i = 0; i < min_u64(BATCH, UINT64_C(1) << recipe->rounds_log2); i++)
        bytes_add(&batch, seed, step);
    explicit_bzero(seed, room);
    EVP_MD_CTX *state = libcrypto.EVP_MD_CTX_new();
    int result =
        !batch.failed && state && libcrypto.EVP_DigestInit_ex(state, libcrypto.EVP_sha256(), NULL)
            ? hash_rounds(state, &batch, step, recipe->rounds_log2, err)
            : fail_memory(err);
    if (!result && !libcrypto.EVP_DigestFinal_ex(state, out, NULL))
        result = fail_crypto(err);
    libcrypto.EVP_MD_CTX_free(state);
    if (batch.data)
        explicit_bzero(batch.data, batch.length);
    return result;
}

int sevenzip_decrypt(const struct coder *coder, struct source *encrypted, const char *password,
                     struct source **out, struct error *err)
{
    struct fields fields = coder->properties;
    unsigned first = fields_byte(&fields), second = first & 0xc0 ? fields_byte(&fields) : 0;
    uint8_t salt[AES_BLOCK] = {0}, iv[AES_BLOCK] = {0}, key[KEY_MATERIAL_SIZE];
    struct key_recipe recipe = {password, salt, (first >> 7) + (second >> 4), first & 0x3f};
    fields_copy(&fields, salt, recipe.salt_size);
    fields_copy(&fields, iv, (first >> 6 & 1) + (second & 0xf));
    if (fields.failed)
        return fail_damaged(err, "the description of its cipher is malformed");
    if (recipe.rounds_log2 > ROUNDS_LOG2_MAX && recipe.rounds_log2 != ROUNDS_NONE)
        return fail_as(err, ERROR_ENCRYPTION, -EIO,
                       "its key takes 2^%u rounds to make, past the limit of 2^%d",
                       recipe.rounds_log2, ROUNDS_LOG2_MAX);
    if (!password)
        return fail_password(err, 0);
    AUTO_SOURCE struct source *padded = NULL;
    int result = cipher_key(derive, &recipe, key, err);
    result = result ? result : cipher_open(encrypted, key, KEY_SIZE, iv, &padded, err);
    explicit_bzero(key, sizeof key);
    return result ? result : source_slice(padded, coder->size, 0, out, err);
}
