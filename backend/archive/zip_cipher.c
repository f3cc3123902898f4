/* ZipCrypto's keys and AES's authentication code depend on every byte before them. So one thread at
 * a time moves a *front* through the data. Behind the front, any number decrypt on their own:
 * ZipCrypto from keys that were noted on the way. AES can also do so far ahead of it. */
#include "archive/zip_cipher.h"

#include "base/bytes.h"
#include "base/cancel.h"
#include "base/crypto.h"

#include <isa-l/crc.h>

#define STEP (64 * KIB) /* keys are noted this often */
#define FAR_AHEAD (4 * MIB)

#define CRYPTO_HEADER_SIZE 12
#define AES_BLOCK 16
#define AES_KEY_MAX 32
#define AES_VERIFIER_SIZE 2
#define AES_CODE_SIZE 10
#define AES_ITERATIONS 1000

struct keys {
    uint32_t words[3];
};

struct cipher {
    struct source source;
    struct source *packed;
    size_t header_size;
    size_t key_size; /* 0 for ZipCrypto */
    unsigned char key[AES_KEY_MAX];

    /* These three belong to the thread that moves the front. */
    struct keys keys;
    EVP_MD_CTX *code;
    bool forged;

    pthread_mutex_t lock;
    pthread_cond_t moved;
    bool moving;        /* under lock */
    uint64_t front;     /* under lock */
    struct bytes notes; /* under lock: struct keys, for each STEP up to the front */
};

static uint32_t crc_table[256];

static void make_crc_table(void)
{
    for (unsigned i = 0; i < COUNT_OF(crc_table); i++)
        crc_table[i] = ~crc32_gzip_refl(UINT32_MAX, &(unsigned char){(unsigned char)i}, 1);
}

static inline void keys_update(struct keys *keys, unsigned char byte)
{
    uint32_t *words = keys->words;
    words[0] = words[0] >> 8 ^ crc_table[(words[0] ^ byte) & 0xff];
    words[1] = (words[1] + (words[0] & 0xff)) * 134775813 + 1;
    words[2] = words[2] >> 8 ^ crc_table[(words[2] ^ words[1] >> 24) & 0xff];
}

static void keys_decrypt(struct keys *keys, unsigned char *data, size_t length)
{
    struct keys now = *keys;
    for (size_t i = 0; i < length; i++) {
        uint32_t seed = (now.words[2] & 0xffff) | 2;
        data[i] ^= (unsigned char)(seed * (seed ^ 1) >> 8);
        keys_update(&now, data[i]);
    }
    *keys = now;
}

static int fail_library(struct error *err)
{
    return fail_as(err, ERROR_OTHER, -EIO, "libcrypto cannot decrypt AES");
}

/* Counter mode, but with a little-endian counter from 1, which libcrypto does not offer. */
static int aes_decrypt(const struct cipher *cipher, unsigned char *data, size_t length,
                       uint64_t offset, struct error *err)
{
    const EVP_CIPHER *type = cipher->key_size == 16   ? libcrypto.EVP_aes_128_ecb()
                             : cipher->key_size == 24 ? libcrypto.EVP_aes_192_ecb()
                                                      : libcrypto.EVP_aes_256_ecb();
    EVP_CIPHER_CTX *state = libcrypto.EVP_CIPHER_CTX_new();
    bool good = state && libcrypto.EVP_EncryptInit_ex(state, type, NULL, cipher->key, NULL);
    for (size_t done = 0; good && done < length;) {
        uint64_t counters[256][2];
        unsigned char *stream = (unsigned char *)counters;
        size_t skip = (offset + done) % AES_BLOCK;
        size_t step = min_u64(length - done, sizeof counters - skip);
        size_t blocks = divide_up(skip + step, AES_BLOCK);
        for (size_t i = 0; i < blocks; i++) {
            counters[i][0] = htole64((offset + done) / AES_BLOCK + i + 1);
            counters[i][1] = 0;
        }
        int made;
        good = libcrypto.EVP_EncryptUpdate(state, stream, &made, stream, (int)blocks * AES_BLOCK);
        for (size_t i = 0; i < step; i++)
            data[done + i] ^= stream[skip + i];
        done += step;
    }
    libcrypto.EVP_CIPHER_CTX_free(state);
    return good ? 0 : fail_library(err);
}

static int read_raw(struct cipher *cipher, void *buffer, size_t length, uint64_t offset,
                    struct error *err)
{
    return source_read(cipher->packed, buffer, length, cipher->header_size + offset, err);
}

static int read_alone(struct cipher *cipher, unsigned char *buffer, size_t length, uint64_t offset,
                      struct error *err)
{
    int result = read_raw(cipher, buffer, length, offset, err);
    if (result || cipher->key_size)
        return result ? result : aes_decrypt(cipher, buffer, length, offset, err);
    struct keys keys;
    pthread_mutex_lock(&cipher->lock);
    memcpy(&keys, cipher->notes.data + offset / STEP * sizeof keys, sizeof keys);
    pthread_mutex_unlock(&cipher->lock);
    size_t skip = offset % STEP;
    AUTO_FREE unsigned char *before = malloc(skip + 1);
    result = before ? read_raw(cipher, before, skip, offset - skip, err) : fail_memory(err);
    if (!result) {
        keys_decrypt(&keys, before, skip);
        keys_decrypt(&keys, buffer, length);
    }
    return result;
}

/* Takes the bytes at the front into the authentication code, and checks it after the last. */
static int authenticate(struct cipher *cipher, const void *data, size_t length, uint64_t offset,
                        struct error *err)
{
    unsigned char stated[AES_CODE_SIZE], actual[EVP_MAX_MD_SIZE];
    size_t size = sizeof actual;
    bool last = offset + length == cipher->source.size;
    int result = last ? read_raw(cipher, stated, sizeof stated, offset + length, err) : 0;
    if (result)
        return result;
    if (!libcrypto.EVP_DigestUpdate(cipher->code, data, length) ||
        (last && !libcrypto.EVP_DigestSignFinal(cipher->code, actual, &size)))
        return fail_library(err);
    cipher->forged = last && memcmp(stated, actual, sizeof stated) != 0;
    return 0;
}

static int fail_forged(struct error *err)
{
    return fail_damaged(err, "damaged: its authentication code does not match");
}

/* Moves the front, which is at `offset`, within one STEP. It decrypts unless AES need not. */
static int advance(struct cipher *cipher, unsigned char *buffer, size_t length, uint64_t offset,
                   bool wanted, struct error *err)
{
    if (cancelled())
        return fail_cancelled(err);
    int result = cipher->forged ? 0 : read_raw(cipher, buffer, length, offset, err);
    if (!result && cipher->key_size && !cipher->forged)
        result = authenticate(cipher, buffer, length, offset, err);
    if (result || cipher->forged)
        return result ? result : fail_forged(err);
    struct keys keys = cipher->keys;
    if (!cipher->key_size)
        keys_decrypt(&keys, buffer, length);
    pthread_mutex_lock(&cipher->lock);
    if (!cipher->key_size && (offset + length) % STEP == 0)
        bytes_add(&cipher->notes, &keys, sizeof keys);
    if (cipher->notes.failed) {
        cipher->notes.failed = false;
        result = fail_memory(err);
    } else {
        cipher->keys = keys;
        cipher->front = offset + length;
    }
    pthread_mutex_unlock(&cipher->lock);
    return result || !cipher->key_size || !wanted
               ? result
               : aes_decrypt(cipher, buffer, length, offset, err);
}

/* Moves the front from `front` to the end of the range, and fills the part of it that lies ahead.
 */
static int read_at_front(struct cipher *cipher, uint64_t front, unsigned char *buffer,
                         size_t length, uint64_t offset, struct error *err)
{
    AUTO_FREE unsigned char *skipped = front < offset ? malloc(STEP) : NULL;
    int result = front < offset && !skipped ? fail_memory(err) : 0;
    while (!result && front < offset + length) {
        bool wanted = front >= offset;
        size_t step = min_u64(STEP - front % STEP, (wanted ? offset + length : offset) - front);
        result =
            advance(cipher, wanted ? buffer + (front - offset) : skipped, step, front, wanted, err);
        front += step;
    }
    return result;
}

static int cipher_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                       struct error *err)
{
    struct cipher *cipher = (struct cipher *)source;
    uint64_t end = offset + length;
    bool alone;
    int result = 0;
    pthread_mutex_lock(&cipher->lock);
    for (;;) {
        alone = end <= cipher->front ||
                (cipher->key_size && end < source->size && offset > cipher->front + FAR_AHEAD);
        if (alone || result || !cipher->moving)
            break;
        result = cancel_wait(&cipher->moved, &cipher->lock, err);
    }
    uint64_t front = cipher->front;
    cipher->moving |= !alone && !result;
    pthread_mutex_unlock(&cipher->lock);
    if (result || alone)
        return result ? result : read_alone(cipher, buffer, length, offset, err);
    result = read_at_front(cipher, front, buffer, length, offset, err);
    pthread_mutex_lock(&cipher->lock);
    cipher->moving = false;
    pthread_cond_broadcast(&cipher->moved);
    pthread_mutex_unlock(&cipher->lock);
    return result || front <= offset ? result
                                     : read_alone(cipher, buffer, front - offset, offset, err);
}

/* What is decrypted cannot be kept on disk, so all that it is made from stands in for it. */
static int cipher_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                       struct error *err)
{
    struct source *packed = ((struct cipher *)source)->packed;
    return source_tend(packed, how, length + (packed->size - source->size), offset, err);
}

static void cipher_destroy(struct source *source)
{
    struct cipher *cipher = (struct cipher *)source;
    source_unref(&cipher->packed);
    if (cipher->code)
        libcrypto.EVP_MD_CTX_free(cipher->code);
    bytes_free(&cipher->notes);
    pthread_mutex_destroy(&cipher->lock);
    pthread_cond_destroy(&cipher->moved);
    explicit_bzero(cipher, sizeof *cipher);
    free(cipher);
}

static int start_crypto(struct cipher *cipher, unsigned char *header, const char *password,
                        uint8_t check, struct error *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_crc_table);
    cipher->keys = (struct keys){{0x12345678, 0x23456789, 0x34567890}};
    while (*password)
        keys_update(&cipher->keys, (unsigned char)*password++);
    keys_decrypt(&cipher->keys, header, CRYPTO_HEADER_SIZE);
    if (header[CRYPTO_HEADER_SIZE - 1] != check)
        return ZIP_WRONG_PASSWORD;
    bytes_add(&cipher->notes, &cipher->keys, sizeof cipher->keys);
    return cipher->notes.failed ? fail_memory(err) : 0;
}

static int start_code(struct cipher *cipher, const unsigned char *key, struct error *err)
{
    EVP_PKEY *signer =
        libcrypto.EVP_PKEY_new_raw_private_key(EVP_PKEY_HMAC, NULL, key, cipher->key_size);
    cipher->code = libcrypto.EVP_MD_CTX_new();
    bool good =
        signer && cipher->code &&
        libcrypto.EVP_DigestSignInit(cipher->code, NULL, libcrypto.EVP_sha1(), NULL, signer);
    libcrypto.EVP_PKEY_free(signer);
    return good ? 0 : fail_library(err);
}

/* The password and the salt give the cipher's key, the code's key and a verifier. */
static int start_aes(struct cipher *cipher, const unsigned char *header, const char *password,
                     struct error *err)
{
    unsigned char derived[2 * AES_KEY_MAX + AES_VERIFIER_SIZE];
    size_t size = cipher->key_size, salt_size = size / 2;
    int result = libcrypto_load(err);
    if (result)
        return result;
    if (!libcrypto.PKCS5_PBKDF2_HMAC(password, (int)strlen(password), header, (int)salt_size,
                                     AES_ITERATIONS, libcrypto.EVP_sha1(),
                                     (int)(2 * size + AES_VERIFIER_SIZE), derived))
        return fail_library(err);
    memcpy(cipher->key, derived, size);
    result = memcmp(derived + 2 * size, header + salt_size, AES_VERIFIER_SIZE) == 0
                 ? start_code(cipher, derived + size, err)
                 : ZIP_WRONG_PASSWORD;
    explicit_bzero(derived, sizeof derived);
    return result;
}

int zip_cipher_open(struct source *packed, const struct zip_entry *entry, const char *password,
                    size_t label, struct source **out, struct error *err)
{
    static const struct source_ops ops = {
        .read = cipher_read, .tend = cipher_tend, .destroy = cipher_destroy};
    size_t key_size =
        entry->cipher == ZIP_CRYPTO ? 0 : 16 + 8 * (size_t)(entry->cipher - ZIP_AES_128);
    size_t header_size = key_size ? key_size / 2 + AES_VERIFIER_SIZE : CRYPTO_HEADER_SIZE;
    size_t overhead = header_size + (key_size ? AES_CODE_SIZE : 0);
    if (packed->size <= overhead)
        return fail_damaged(err, "damaged: it is too short to be encrypted");
    unsigned char header[AES_KEY_MAX];
    int result = source_read(packed, header, header_size, 0, err);
    if (result)
        return result;
    struct cipher *cipher = malloc(sizeof *cipher);
    char *key = cipher ? source_derive_key(packed, "password %zu", label) : NULL;
    if (!key) {
        free(cipher);
        return fail_memory(err);
    }
    *cipher = (struct cipher){
        .packed = source_ref(packed), .header_size = header_size, .key_size = key_size};
    pthread_mutex_init(&cipher->lock, NULL);
    pthread_cond_init(&cipher->moved, NULL);
    source_init(&cipher->source, &ops, key, packed->size - overhead, packed->flags | SOURCE_SECRET);
    AUTO_SOURCE struct source *source = &cipher->source;
    result = key_size ? start_aes(cipher, header, password, err)
                      : start_crypto(cipher, header, password, entry->check, err);
    if (!result)
        *out = TAKE(source);
    return result;
}
