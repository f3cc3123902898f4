/* OpenSSL's libcrypto, loaded on first use: see lazy.h. */
#pragma once

#include "base/lazy.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>

#define CRYPTO_SYMBOLS(X)                                                                          \
    X(, EVP_DigestFinal_ex)                                                                        \
    X(, EVP_DigestInit_ex)                                                                         \
    X(, EVP_DigestUpdate)                                                                          \
    X(, EVP_MD_CTX_free)                                                                           \
    X(, EVP_MD_CTX_new)                                                                            \
    X(, EVP_sha256)                                                                                \
    X(, HMAC)                                                                                      \
    X(, PKCS5_PBKDF2_HMAC)

LAZY_DECLARE(libcrypto, CRYPTO_SYMBOLS);
