/* RAR's keys, from a password. Any thread. */
#pragma once

#include "archive/rar/data.h"

/* -EACCES without a password, or if the cipher's check value says that it is wrong. */
int rar_decrypt(struct source *encrypted, bool rar5, const struct rar_cipher *cipher,
                const char *password, struct source **out, struct error *err);

/* Disguise a checksum as RAR5 does where it could give the content away. */
int rar_mask_hash(const struct rar_cipher *cipher, const char *password,
                  uint8_t hash[BLAKE2SP_SIZE], struct error *err);
int rar_mask_crc(const struct rar_cipher *cipher, const char *password, uint32_t *crc,
                 struct error *err);
