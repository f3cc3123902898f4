#include "archive/unpack/cipher.h"

#include "base/crypto.h"

#include <pthread.h>

#define KEYS_KEPT 16
#define DIGEST_SIZE 32

struct cipher {
    struct source source;
    struct source *encrypted;
    const EVP_CIPHER *kind;
    uint8_t key[32], iv[AES_BLOCK];
};

/* Whole blocks. Each needs only the one before it, so any can be read. */
static int decrypt(struct cipher *cipher, uint8_t *buffer, size_t length, uint64_t offset,
                   struct error *err)
{
    uint8_t iv[AES_BLOCK];
    memcpy(iv, cipher->iv, sizeof iv);
    int result =
        offset ? source_read(cipher->encrypted, iv, sizeof iv, offset - sizeof iv, err) : 0;
    result = result ? result : source_read(cipher->encrypted, buffer, length, offset, err);
    if (result)
        return result;
    EVP_CIPHER_CTX *state = libcrypto.EVP_CIPHER_CTX_new();
    int made;
    bool done = state && libcrypto.EVP_DecryptInit_ex(state, cipher->kind, NULL, cipher->key, iv) &&
                libcrypto.EVP_CIPHER_CTX_set_padding(state, 0) &&
                libcrypto.EVP_DecryptUpdate(state, buffer, &made, buffer, (int)length);
    libcrypto.EVP_CIPHER_CTX_free(state);
    return done ? 0 : fail_crypto(err);
}

static int cipher_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    struct cipher *cipher = (struct cipher *)source;
    int result = 0;
    for (uint8_t *at = buffer; !result && length;) {
        size_t skip = offset % AES_BLOCK, part = min_u64(length - length % AES_BLOCK, MIB);
        if (skip || !part) {
            uint8_t block[AES_BLOCK] = {0};
            result = decrypt(cipher, block, sizeof block, offset - skip, err);
            part = min_u64(length, AES_BLOCK - skip);
            memcpy(at, block + skip, part);
        } else {
            result = decrypt(cipher, at, part, offset, err);
        }
        at += part;
        offset += part;
        length -= part;
    }
    return result;
}

static void cipher_destroy(struct source *source)
{
    struct cipher *cipher = (struct cipher *)source;
    source_unref(&cipher->encrypted);
    explicit_bzero(cipher->key, sizeof cipher->key);
    free(cipher);
}

int cipher_open(struct source *encrypted, const uint8_t *key, size_t key_size,
                const uint8_t iv[AES_BLOCK], struct source **out, struct error *err)
{
    static const struct source_ops ops = {.read = cipher_read, .destroy = cipher_destroy};
    int result = libcrypto_load(err);
    if (result)
        return result;
    AUTO_FREE struct cipher *cipher = calloc(1, sizeof *cipher);
    char *source_key = cipher ? source_derive_key(encrypted, "decrypted") : NULL;
    if (!source_key)
        return fail_memory(err);
    source_init(&cipher->source, &ops, source_key, encrypted->size / AES_BLOCK * AES_BLOCK,
                SOURCE_SECRET | (encrypted->flags & SOURCE_INHERITED));
    cipher->encrypted = source_ref(encrypted);
    cipher->kind = key_size == 16 ? libcrypto.EVP_aes_128_cbc() : libcrypto.EVP_aes_256_cbc();
    memcpy(cipher->key, key, key_size);
    memcpy(cipher->iv, iv, AES_BLOCK);
    *out = &TAKE(cipher)->source;
    return 0;
}

struct kept_key {
    key_derive_fn *derive;
    unsigned rounds_log2;
    uint8_t digest[DIGEST_SIZE]; /* of the password and the salt */
    uint8_t material[KEY_MATERIAL_SIZE];
};

static struct {
    pthread_mutex_t lock;
    struct kept_key keys[KEYS_KEPT]; /* under lock */
    size_t count;                    /* under lock; all so far */
} kept = {.lock = PTHREAD_MUTEX_INITIALIZER};

static bool recall(struct kept_key *wanted)
{
    bool found = false;
    pthread_mutex_lock(&kept.lock);
    for (size_t i = 0; !found && i < KEYS_KEPT; i++) {
        const struct kept_key *key = &kept.keys[i];
        found = key->derive == wanted->derive && key->rounds_log2 == wanted->rounds_log2 &&
                memcmp(key->digest, wanted->digest, DIGEST_SIZE) == 0;
        if (found)
            *wanted = *key;
    }
    pthread_mutex_unlock(&kept.lock);
    return found;
}

int cipher_key(key_derive_fn *derive, const struct key_recipe *recipe,
               uint8_t out[KEY_MATERIAL_SIZE], struct error *err)
{
    int result = libcrypto_load(err);
    if (result)
        return result;
    struct kept_key key = {.derive = derive, .rounds_log2 = recipe->rounds_log2};
    if (!libcrypto.HMAC(libcrypto.EVP_sha256(), recipe->password, (int)strlen(recipe->password),
                        recipe->salt, recipe->salt_size, key.digest, NULL))
        return fail_crypto(err);
    if (!recall(&key)) {
        result = derive(recipe, key.material, err);
        if (result)
            return result;
        pthread_mutex_lock(&kept.lock);
        kept.keys[kept.count++ % KEYS_KEPT] = key;
        pthread_mutex_unlock(&kept.lock);
    }
    memcpy(out, key.material, KEY_MATERIAL_SIZE);
    return 0;
}
