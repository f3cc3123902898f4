#include "support/random.h"

#include "support/scratch.h"

#include <inttypes.h>

uint64_t random_seed(uint64_t usual)
{
    const char *given = getenv("SEED");
    uint64_t seed = given ? strtoull(given, NULL, 0) : usual;
    print_message("SEED=%" PRIu64 "\n", seed);
    return seed;
}

/* SplitMix64. */
uint64_t random_next(uint64_t *state)
{
    uint64_t mixed = *state += UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}

uint64_t random_below(uint64_t *state, uint64_t limit)
{
    return limit ? random_next(state) % limit : 0;
}

void random_fill(void *buffer, size_t length, uint64_t seed)
{
    for (size_t at = 0; at < length; at += sizeof(uint64_t)) {
        uint64_t word = htole64(random_next(&seed));
        memcpy((char *)buffer + at, &word, min_u64(sizeof word, length - at));
    }
}

void random_fill_text(void *buffer, size_t length, uint64_t seed)
{
    static const char words[16][9] = {
        "barley, ", "butter, ", "cheese, ",  "flour.\n\n", "garlic, ", "ginger, ",
        "honey & ", "lemons, ", "lentils\n", "mustard ",   "oatmeal ", "olives, ",
        "onions, ", "pepper, ", "raisins ",  "walnuts\n",
    };
    for (size_t at = 0; at < length; at += 8) {
        uint64_t choice = random_next(&seed);
        char word[8];
        memcpy(word, words[choice % COUNT_OF(words)], sizeof word);
        word[0] = (char)('a' + (choice >> 8) % 26);
        memcpy((char *)buffer + at, word, min_u64(sizeof word, length - at));
    }
}

uint8_t *random_bytes(size_t length, uint64_t seed)
{
    uint8_t *bytes = scratch_alloc(length);
    random_fill(bytes, length, seed);
    return bytes;
}

char *random_text(size_t length, uint64_t seed)
{
    char *text = scratch_alloc(length);
    random_fill_text(text, length, seed);
    return text;
}
