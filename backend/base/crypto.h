/* OpenSSL's libcrypto, loaded on first use: see lazy.h. */
#pragma once

#include "base/lazy.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>

#define CRYPTO_SYMBOLS(X)                                                                          \
    X(, EVP_CIPHER_CTX_free)                                                                       \
    X(, EVP_CIPHER_CTX_new)                                                                        \
    X(, EVP_CIPHER_CTX_set_padding)                                                                \
    X(, EVP_DecryptInit_ex)                                                                        \
    X(, EVP_DecryptUpdate)                                                                         \
    X(, EVP_DigestFinal_ex)                                                                        \
    X(, EVP_DigestInit_ex)                                                                         \
    X(, EVP_DigestSignFinal)                                                                       \
    X(, EVP_DigestSignInit)                                                                        \
    X(, EVP_DigestUpdate)                                                                          \
    X(, EVP_EncryptInit_ex)                                                                        \
    X(, EVP_EncryptUpdate)                                                                         \
    X(, EVP_MD_CTX_copy_ex)                                                                        \
    X(, EVP_MD_CTX_free)                                                                           \
    X(, EVP_MD_CTX_new)                                                                            \
    X(, EVP_PKEY_free)                                                                             \
    X(, EVP_PKEY_new_raw_private_key)                                                              \
    X(, EVP_aes_128_cbc)                                                                           \
    X(, EVP_aes_128_ecb)                                                                           \
    X(, EVP_aes_192_ecb)                                                                           \
    X(, EVP_aes_256_cbc)                                                                           \
    X(, EVP_aes_256_ecb)                                                                           \
    X(, EVP_sha1)                                                                                  \
    X(, EVP_sha256)                                                                                \
    X(, HMAC)                                                                                      \
    X(, PKCS5_PBKDF2_HMAC)

LAZY_DECLARE(libcrypto, CRYPTO_SYMBOLS);
