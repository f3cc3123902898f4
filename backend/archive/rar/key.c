#include "archive/rar/key.h"

#include "archive/utf16.h"
#include "base/crypto.h"

#define PASSWORD_UNITS_MAX 127
#define SHA1_BLOCK 64
#define SHA1_SIZE 20
#define RAR4_ROUNDS (1U << 18)
#define RAR5_ROUNDS_LOG2_MAX 20

/* The parts of the key material. */
#define RAR4_KEY_SIZE 16
#define RAR5_KEY_SIZE 32
#define RAR5_HASH_KEY_AT 32
#define RAR5_CHECK_AT 64

/* RAR's SHA-1 works in place on each block that it takes straight from the seed, and so leaves the
 * last sixteen words of its message schedule there. Passwords over 28 characters depend on that. */
static void disturb(uint8_t block[SHA1_BLOCK])
{
    uint32_t words[16];
    for (size_t i = 0; i < 16; i++)
        words[i] = __builtin_bswap32(load_le32(block + 4 * i));
    for (size_t i = 16; i < 80; i++) {
        uint32_t word =
            words[(i - 3) % 16] ^ words[(i - 8) % 16] ^ words[(i - 14) % 16] ^ words[i % 16];
        words[i % 16] = word << 1 | word >> 31;
    }
    for (size_t i = 0; i < SHA1_BLOCK; i++)
        block[i] = (uint8_t)(words[i / 4] >> 8 * (i % 4));
}

static bool hash_rar4(EVP_MD_CTX *state, EVP_MD_CTX *copy, uint8_t *seed, size_t size, uint8_t *out)
{
    uint8_t digest[SHA1_SIZE] = {0};
    bool ok = libcrypto.EVP_DigestInit_ex(state, libcrypto.EVP_sha1(), NULL);
    for (uint32_t round = 0; ok && round < RAR4_ROUNDS; round++) {
        for (size_t i = 0; i < 3; i++)
            seed[size + i] = (uint8_t)(round >> 8 * i);
        ok = libcrypto.EVP_DigestUpdate(state, seed, size + 3);
        size_t at = SHA1_BLOCK - round * (size + 3) % SHA1_BLOCK;
        for (; at + SHA1_BLOCK <= size; at += SHA1_BLOCK)
            disturb(seed + at);
        if (round % (RAR4_ROUNDS / AES_BLOCK) == 0) {
            ok = ok && libcrypto.EVP_MD_CTX_copy_ex(copy, state) &&
                 libcrypto.EVP_DigestFinal_ex(copy, digest, NULL);
            out[RAR4_KEY_SIZE + round / (RAR4_ROUNDS / AES_BLOCK)] = digest[SHA1_SIZE - 1];
        }
    }
    ok = ok && libcrypto.EVP_DigestFinal_ex(state, digest, NULL);
    for (size_t i = 0; i < RAR4_KEY_SIZE; i++)
        out[i] = digest[i ^ 3];
    return ok;
}

/* The key, then the IV. */
static int derive_rar4(const struct key_recipe *recipe, uint8_t out[KEY_MATERIAL_SIZE],
                       struct error *err)
{
    uint8_t seed[2 * PASSWORD_UNITS_MAX + RAR4_SALT_SIZE + 3];
    size_t size = utf16_encode(recipe->password, seed, PASSWORD_UNITS_MAX);
    memcpy(seed + size, recipe->salt, recipe->salt_size);
    EVP_MD_CTX *state = libcrypto.EVP_MD_CTX_new(), *copy = libcrypto.EVP_MD_CTX_new();
    bool ok = state && copy && hash_rar4(state, copy, seed, size + recipe->salt_size, out);
    libcrypto.EVP_MD_CTX_free(state);
    libcrypto.EVP_MD_CTX_free(copy);
    explicit_bzero(seed, sizeof seed);
    return ok ? 0 : fail_crypto(err);
}

static int derive_rar5(const struct key_recipe *recipe, uint8_t out[KEY_MATERIAL_SIZE],
                       struct error *err)
{
    uint8_t units[2 * PASSWORD_UNITS_MAX];
    AUTO_BYTES struct bytes text = {0};
    utf16_decode(units, utf16_encode(recipe->password, units, PASSWORD_UNITS_MAX) / 2, false,
                 &text);
    explicit_bzero(units, sizeof units);
    if (text.failed)
        return fail_memory(err);
    bool ok = true;
    for (size_t part = 0; ok && part < KEY_MATERIAL_SIZE / RAR5_KEY_SIZE; part++)
        ok = libcrypto.PKCS5_PBKDF2_HMAC(
            text.data, (int)text.length, recipe->salt, (int)recipe->salt_size,
            (1 << recipe->rounds_log2) + 16 * (int)part, libcrypto.EVP_sha256(), RAR5_KEY_SIZE,
            out + part * RAR5_KEY_SIZE);
    explicit_bzero(text.data, text.length);
    return ok ? 0 : fail_crypto(err);
}

static int rar5_keys(const struct rar_cipher *cipher, const char *password,
                     uint8_t keys[KEY_MATERIAL_SIZE], struct error *err)
{
    if (cipher->rounds_log2 > RAR5_ROUNDS_LOG2_MAX)
        return fail_as(err, ERROR_ENCRYPTION, -EIO,
                       "its key takes 2^%u rounds to make, past the limit of 2^%d",
                       cipher->rounds_log2, RAR5_ROUNDS_LOG2_MAX);
    struct key_recipe recipe = {password, cipher->salt, RAR5_SALT_SIZE, cipher->rounds_log2};
    int result = cipher_key(derive_rar5, &recipe, keys, err);
    if (result || !cipher->has_check)
        return result;
    uint8_t check[RAR5_CHECK_SIZE] = {0};
    for (size_t i = 0; i < RAR5_KEY_SIZE; i++)
        check[i % RAR5_CHECK_SIZE] ^= keys[RAR5_CHECK_AT + i];
    return memcmp(check, cipher->check, sizeof check) == 0 ? 0 : fail_password(err, 1);
}

int rar_decrypt(struct source *encrypted, bool rar5, const struct rar_cipher *cipher,
                const char *password, struct source **out, struct error *err)
{
    if (!password)
        return fail_password(err, 0);
    uint8_t keys[KEY_MATERIAL_SIZE];
    struct key_recipe recipe = {password, cipher->salt, cipher->has_salt ? RAR4_SALT_SIZE : 0, 0};
    int result =
        rar5 ? rar5_keys(cipher, password, keys, err) : cipher_key(derive_rar4, &recipe, keys, err);
    if (!result)
        result = cipher_open(encrypted, keys, rar5 ? RAR5_KEY_SIZE : RAR4_KEY_SIZE,
                             rar5 ? cipher->iv : keys + RAR4_KEY_SIZE, out, err);
    explicit_bzero(keys, sizeof keys);
    return result;
}

static int keyed_hash(const struct rar_cipher *cipher, const char *password, const void *data,
                      size_t length, uint8_t out[BLAKE2SP_SIZE], struct error *err)
{
    uint8_t keys[KEY_MATERIAL_SIZE];
    int result = rar5_keys(cipher, password, keys, err);
    if (!result && !libcrypto.HMAC(libcrypto.EVP_sha256(), keys + RAR5_HASH_KEY_AT, RAR5_KEY_SIZE,
                                   data, length, out, NULL))
        result = fail_crypto(err);
    explicit_bzero(keys, sizeof keys);
    return result;
}

int rar_mask_hash(const struct rar_cipher *cipher, const char *password,
                  uint8_t hash[BLAKE2SP_SIZE], struct error *err)
{
    uint8_t plain[BLAKE2SP_SIZE];
    memcpy(plain, hash, sizeof plain);
    return keyed_hash(cipher, password, plain, sizeof plain, hash, err);
}

int rar_mask_crc(const struct rar_cipher *cipher, const char *password, uint32_t *crc,
                 struct error *err)
{
    uint32_t stored = htole32(*crc);
    uint8_t hash[BLAKE2SP_SIZE] = {0};
    int result = keyed_hash(cipher, password, &stored, sizeof stored, hash, err);
    *crc = 0;
    for (size_t at = 0; at < sizeof hash; at += 4)
        *crc ^= load_le32(hash + at);
    return result;
}
