/* What a RAR header says about a file's data: all that its note holds, but for the stretches. */
#pragma once

#include "archive/rar/blake2sp.h"
#include "archive/unpack/cipher.h"
#include "archive/unpack/pieces.h"

#define RAR4_SALT_SIZE 8
#define RAR5_SALT_SIZE 16
#define RAR5_CHECK_SIZE 8

/* Versions of the packing method, as RAR4 counts them. RAR5's own 0 and 1 are 50 and 51. */
#define RAR_VERSION_20 20
#define RAR_VERSION_29 29
#define RAR_VERSION_36 36
#define RAR_VERSION_50 50

struct rar_cipher {
    bool has_salt, has_check;
    uint8_t rounds_log2;
    uint8_t salt[RAR5_SALT_SIZE], iv[AES_BLOCK], check[RAR5_CHECK_SIZE];
};

struct rar_data {
    bool rar5;
    uint8_t version;
    uint8_t level; /* 0 is stored */
    uint8_t window_log2;
    bool encrypted, has_crc, has_blake;
    bool masked; /* the checksums went through a keyed hash */
    uint32_t crc;
    uint8_t blake[BLAKE2SP_SIZE];
    struct rar_cipher cipher;
    uint64_t packed_size;
};

void rar_data_put(struct bytes *note, const struct rar_data *data);

/* Reads a piece's note. Unless `packed` is NULL, also opens its packed bytes, decrypted. */
int rar_data_load(const struct pieces *pieces, const struct piece *piece, const char *password,
                  struct rar_data *data, struct source **packed, struct error *err);
