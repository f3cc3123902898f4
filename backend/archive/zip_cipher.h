/* ZipCrypto and WinZip's AES. */
#pragma once

#include "archive/zip_table.h"
#include "base/source.h"

#define ZIP_WRONG_PASSWORD 1

/* The decrypted bytes of `packed` as a direct, secret source, whose key has `label` in it. AES's
 * authentication code is checked before the last byte is served.
 *
 * ZIP_WRONG_PASSWORD if the header rules the password out. It lets a wrong one pass once in 256
 * times for ZipCrypto, and once in 65,536 for AES. */
int zip_cipher_open(struct source *packed, const struct zip_entry *entry, const char *password,
                    size_t label, struct source **out, struct error *err);
