#include "archive/rar/blake2sp.h"

static const uint32_t initial[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                    0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};

/* The order of the message's words in each round, a hex digit for each. */
static const uint64_t orders[10] = {
    0x0123456789abcdef, 0xea489fd61c02b753, 0xb8c052fdae367194, 0x7931dcbe265a40f8,
    0x905724afe1bc683d, 0x2c6a0b834d75fe19, 0xc51fed4a0763928b, 0xdb7ec13950f4862a,
    0x6fe9b308c2d714a5, 0xa2847615fb9e3cd0,
};

static inline uint32_t rotate(uint32_t value, unsigned count)
{
    return value >> count | value << (32 - count);
}

static inline void half_mix(uint32_t *v, unsigned step, uint32_t word, unsigned far, unsigned near)
{
    /* Four columns, then four diagonals. */
    unsigned a = step % 4, slant = step / 4;
    unsigned b = 4 + (a + slant) % 4, c = 8 + (a + 2 * slant) % 4, d = 12 + (a + 3 * slant) % 4;
    v[a] += v[b] + word;
    v[d] = rotate(v[d] ^ v[a], far);
    v[c] += v[d];
    v[b] = rotate(v[b] ^ v[c], near);
}

static void compress(struct blake2s *state, bool last_block, bool last_node)
{
    uint32_t v[16];
    memcpy(v, state->hash, sizeof state->hash);
    memcpy(v + 8, initial, sizeof initial);
    v[12] ^= (uint32_t)state->length;
    v[13] ^= (uint32_t)(state->length >> 32);
    v[14] ^= last_block ? UINT32_MAX : 0;
    v[15] ^= last_node ? UINT32_MAX : 0;
#pragma GCC unroll 80
    for (unsigned i = 0; i < 80; i++) {
        unsigned step = i % 8, words = (unsigned)(orders[i / 8] >> (56 - 8 * step));
        half_mix(v, step, load_le32(state->block + 4 * (words >> 4 & 15)), 16, 12);
        half_mix(v, step, load_le32(state->block + 4 * (words & 15)), 8, 7);
    }
    for (size_t i = 0; i < 8; i++)
        state->hash[i] ^= v[i] ^ v[i + 8];
}

static void start_node(struct blake2s *state, uint32_t position, uint32_t depth)
{
    *state = (struct blake2s){0};
    memcpy(state->hash, initial, sizeof initial);
    state->hash[0] ^= BLAKE2SP_SIZE | BLAKE2SP_LANES << 16 | 2 << 24;
    state->hash[2] ^= position;
    state->hash[3] ^= depth << 16 | BLAKE2SP_SIZE << 24;
}

/* No more than fills the current block. */
static void add_to_node(struct blake2s *state, const uint8_t *data, size_t length)
{
    size_t used = state->length % BLAKE2S_BLOCK;
    if (state->length && !used)
        compress(state, false, false);
    memcpy(state->block + used, data, length);
    state->length += length;
}

static void finish_node(struct blake2s *state, bool last_node, uint8_t digest[BLAKE2SP_SIZE])
{
    size_t used = state->length % BLAKE2S_BLOCK;
    if (used)
        memset(state->block + used, 0, BLAKE2S_BLOCK - used);
    compress(state, true, last_node);
    for (size_t i = 0; i < BLAKE2SP_SIZE; i++)
        digest[i] = (uint8_t)(state->hash[i / 4] >> 8 * (i % 4));
}

void blake2sp_start(struct blake2sp *state)
{
    state->length = 0;
    for (uint32_t lane = 0; lane < BLAKE2SP_LANES; lane++)
        start_node(&state->lanes[lane], lane, 0);
}

void blake2sp_add(struct blake2sp *state, const void *data, size_t length)
{
    for (const uint8_t *at = data; length;) {
        size_t part = min_u64(length, BLAKE2S_BLOCK - state->length % BLAKE2S_BLOCK);
        add_to_node(&state->lanes[state->length / BLAKE2S_BLOCK % BLAKE2SP_LANES], at, part);
        state->length += part;
        at += part;
        length -= part;
    }
}

void blake2sp_finish(struct blake2sp *state, uint8_t digest[BLAKE2SP_SIZE])
{
    struct blake2s root;
    start_node(&root, 0, 1);
    for (size_t lane = 0; lane < BLAKE2SP_LANES; lane++) {
        finish_node(&state->lanes[lane], lane == BLAKE2SP_LANES - 1, digest);
        add_to_node(&root, digest, BLAKE2SP_SIZE);
    }
    finish_node(&root, true, digest);
}
