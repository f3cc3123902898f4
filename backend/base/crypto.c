#include "base/crypto.h"

LAZY_DEFINE(libcrypto, SONAME_CRYPTO, CRYPTO_SYMBOLS)
