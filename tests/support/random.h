/* Seeded random numbers, the same on every machine. Any thread, each with a state of its own. */
#pragma once

#include "base/util.h"

/* `usual`, unless the variable SEED gives another. Prints it, so that a failure can be repeated. */
uint64_t random_seed(uint64_t usual);

/* `state` starts as the seed. */
uint64_t random_next(uint64_t *state);
uint64_t random_below(uint64_t *state, uint64_t limit);

/* Bytes that do not compress. */
void random_fill(void *buffer, size_t length, uint64_t seed);

/* Lines of words, which compress to about a quarter. */
void random_fill_text(void *buffer, size_t length, uint64_t seed);

/* The same in memory that is freed when the test ends. */
uint8_t *random_bytes(size_t length, uint64_t seed);
char *random_text(size_t length, uint64_t seed);
