/* AES in CBC mode, as RAR and 7z use it, and their costly keys. Any thread. */
#pragma once

#include "base/source.h"

#define AES_BLOCK 16

/* The decrypted bytes of a direct source, up to its last whole block. Keys have 16 or 32 bytes. */
int cipher_open(struct source *encrypted, const uint8_t *key, size_t key_size,
                const uint8_t iv[AES_BLOCK], struct source **out, struct error *err);

struct key_recipe {
    const char *password;
    const uint8_t *salt;
    size_t salt_size;
    unsigned rounds_log2;
};

#define KEY_MATERIAL_SIZE 96

typedef int key_derive_fn(const struct key_recipe *recipe, uint8_t out[KEY_MATERIAL_SIZE],
                          struct error *err);

/* Loads libcrypto and calls `derive`, unless the result is among the latest few: that takes tens of
 * milliseconds by design, and an archive tends to have one salt for all of its files. */
int cipher_key(key_derive_fn *derive, const struct key_recipe *recipe,
               uint8_t out[KEY_MATERIAL_SIZE], struct error *err);

#define fail_crypto(err) fail_as(err, ERROR_OTHER, -ENOMEM, "libcrypto failed")
