/* BLAKE2sp, which RAR5 may use in place of a CRC. libcrypto lacks it, and libb2 would start a team
 * of OpenMP threads. */
#pragma once

#include "base/util.h"

#define BLAKE2SP_SIZE 32
#define BLAKE2SP_LANES 8
#define BLAKE2S_BLOCK 64

struct blake2s {
    uint32_t hash[8];
    uint64_t length;
    uint8_t block[BLAKE2S_BLOCK]; /* held back, since it may be the last */
};

struct blake2sp {
    struct blake2s lanes[BLAKE2SP_LANES];
    uint64_t length;
};

void blake2sp_start(struct blake2sp *state);
void blake2sp_add(struct blake2sp *state, const void *data, size_t length);
void blake2sp_finish(struct blake2sp *state, uint8_t digest[BLAKE2SP_SIZE]);
