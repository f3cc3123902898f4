/* uchardet is made for pages of text, and often errs on a few short names. So each candidate gets a
 * *cost*: roughly the bits that it takes to write the sample as likely text in that encoding. The
 * cheapest wins, and uchardet's choice is given a discount that grows with the sample. */
#include "archive/names_detect.h"

#include "base/lazy.h"

#include <iconv.h>
#include <limits.h>
#include <uchardet.h>

#define UCHARDET_SYMBOLS(X)                                                                        \
    X(uchardet_, data_end)                                                                         \
    X(uchardet_, delete)                                                                           \
    X(uchardet_, get_charset)                                                                      \
    X(uchardet_, handle_data)                                                                      \
    X(uchardet_, new)
LAZY_DECLARE(libuchardet, UCHARDET_SYMBOLS);
LAZY_DEFINE(libuchardet, SONAME_UCHARDET, UCHARDET_SYMBOLS)

#define COST_ASCII 5
#define COST_RARE 22
#define COST_INVALID 40
/* For a word that mixes scripts, or has a capital after a small letter. */
#define COST_ODD_WORD 6

struct character {
    uint32_t point, previous;
    unsigned code; /* its first two bytes, or its only one */
};

static bool within(uint32_t value, uint32_t low, uint32_t high)
{
    return value >= low && value <= high;
}

static bool is_ascii_letter(uint32_t point)
{
    return within(point | 0x20, 'a', 'z');
}

/* Each of the standards for East Asia puts its common characters in a range of their own. */

static unsigned cost_japanese(const struct character *at)
{
    if (within(at->point, 0x3041, 0x30fc))
        return 8; /* kana */
    if (within(at->point, 0xff61, 0xff9f))
        return 10; /* half-width kana, of one byte */
    if (within(at->code, 0x889f, 0x9872))
        return 12;
    return within(at->code, 0x8140, 0x829a)   ? 11
           : within(at->code, 0x8740, 0xeaa4) ? 18
                                              : COST_RARE;
}

static unsigned cost_simplified(const struct character *at)
{
    if ((at->code & 0xff) < 0xa1 || !within(at->code, 0xa1a1, 0xf7fe))
        return within(at->point, 0x4e00, 0x9fa5) ? 19 : COST_RARE;
    if (within(at->code, 0xb0a1, 0xd7f9))
        return 12;
    return at->code < 0xa4a1 ? 12 : at->code < 0xa6a1 ? 14 : 18;
}

static unsigned cost_traditional(const struct character *at)
{
    if (within(at->code, 0xa440, 0xc67e))
        return at->code < 0xb640 ? 11 : 13; /* in order of their strokes */
    return within(at->code, 0xa140, 0xa2fe)   ? 12
           : within(at->code, 0xc940, 0xf9d5) ? 19
                                              : COST_RARE;
}

/* A syllable costs what its three letters do. */
static unsigned cost_korean(const struct character *at)
{
    static const uint8_t initials[19] = {3, 7, 4, 4, 7, 4, 4, 4, 8, 3, 8, 2, 3, 8, 5, 6, 5, 5, 4};
    static const uint8_t vowels[21] = {2, 4, 7, 9, 3, 4, 4, 7, 3, 6, 8,
                                       6, 7, 4, 7, 8, 7, 7, 3, 6, 2};
    static const uint8_t finals[28] = {1, 4, 9, 9, 3, 9, 9, 8, 4, 9, 9, 9, 9, 9,
                                       9, 9, 5, 6, 8, 7, 7, 3, 9, 9, 9, 9, 9, 9};
    if (at->code < 0xa1a1 || (at->code & 0xff) < 0xa1)
        return COST_RARE;
    if (!within(at->point, 0xac00, 0xd7a3))
        return at->code < 0xa4a1 ? 13 : 18;
    uint32_t syllable = at->point - 0xac00;
    return initials[syllable / (21 * 28)] + vowels[syllable / 28 % 21] + finals[syllable % 28];
}

static unsigned cost_cyrillic(const struct character *at)
{
    /* From A to YA. */
    static const uint8_t letters[32] = {3, 6, 4, 6, 5, 3, 7, 6, 4, 6, 5,  4, 5, 4, 3, 5,
                                        4, 4, 4, 5, 7, 7, 7, 6, 7, 8, 10, 6, 6, 8, 7, 5};
    if (at->point < 0x80)
        return COST_ASCII + (is_ascii_letter(at->point) && at->previous >= 0x400) * COST_ODD_WORD;
    if (!within(at->point, 0x400, 0x491))
        return within(at->point, 0x2013, 0x2116) || at->point == 0xab || at->point == 0xbb ? 11
                                                                                           : 16;
    unsigned cost = within(at->point, 0x410, 0x44f) ? letters[(at->point - 0x410) % 32] : 9;
    bool capital = at->point < 0x430, after_capital = within(at->previous, 0x400, 0x42f);
    if (is_ascii_letter(at->previous) || (capital && within(at->previous, 0x430, 0x491)))
        return cost + COST_ODD_WORD;
    return cost + (capital ? 2 : after_capital);
}

/* Letters with accents mostly stand among plain ones. */
static unsigned cost_western(const struct character *at)
{
    if (at->point < 0x80)
        return COST_ASCII;
    bool letter = within(at->point, 0xc0, 0xff) && at->point != 0xd7 && at->point != 0xf7;
    if (!letter)
        return at->point < 0x100 ? 13 : 18;
    bool capital = at->point < 0xdf;
    unsigned cost = at->previous >= 0x80 ? 11 : is_ascii_letter(at->previous) ? 5 : 7;
    return cost + (capital ? 2 + within(at->previous, 'a', 'z') * COST_ODD_WORD : 0);
}

/* Of two that cost the same, the earlier wins. */
static const struct candidate {
    const char *encoding;
    const char *detected; /* uchardet's name for it */
    unsigned (*cost)(const struct character *at);
    bool wide;
} candidates[] = {
    {"CP437", NULL, cost_western, false},        {"CP850", NULL, cost_western, false},
    {"CP932", "SHIFT_JIS", cost_japanese, true}, {"GB18030", "GB18030", cost_simplified, true},
    {"CP950", "BIG5", cost_traditional, true},   {"CP949", "UHC", cost_korean, true},
    {"CP866", "IBM866", cost_cyrillic, false},   {"CP1251", "WINDOWS-1251", cost_cyrillic, false},
    {"CP1252", NULL, cost_western, false},
};

/* As when an accented letter and the next are read as one wide character. */
static bool mixes_scripts(const struct character *at)
{
    if (at->point < 0x80)
        return at->previous >= 0x80 && within(at->point, 'a', 'z');
    return is_ascii_letter(at->previous) && within(at->code & 0xff, 'a', 'z');
}

static uint64_t total_cost(const struct candidate *candidate, iconv_t converter, const char *sample,
                           size_t length)
{
    uint64_t total = 0;
    struct character at = {0};
    for (char *in = (char *)sample; length;) {
        const unsigned char *bytes = (const unsigned char *)in;
        char point[4], *out = point;
        size_t room = sizeof point;
        at.previous = at.point;
        iconv(converter, &in, &length, &out, &room); /* stops after one character */
        if (room || in == (const char *)bytes) {
            total += COST_INVALID;
            length -= in == (const char *)bytes;
            in += in == (const char *)bytes;
            continue;
        }
        at.point = load_le32(point);
        at.code = in - (const char *)bytes > 1 ? (unsigned)bytes[0] << 8 | bytes[1] : bytes[0];
        total += at.point < 0x80 && candidate->wide ? COST_ASCII : candidate->cost(&at);
        if (candidate->wide && mixes_scripts(&at))
            total += COST_ODD_WORD;
    }
    return total;
}

static int ask_uchardet(const char *sample, size_t length, const struct candidate **out,
                        struct error *err)
{
    int result = libuchardet_load(err);
    if (result)
        return result;
    uchardet_t detector = libuchardet.new();
    result = libuchardet.handle_data(detector, sample, length) ? fail_memory(err) : 0;
    libuchardet.data_end(detector);
    const char *detected = libuchardet.get_charset(detector);
    for (size_t i = 0; i < COUNT_OF(candidates); i++)
        if (candidates[i].detected && strcmp(candidates[i].detected, detected) == 0)
            *out = &candidates[i];
    libuchardet.delete(detector);
    return result;
}

int names_detect(const char *sample, size_t length, const char **encoding, struct error *err)
{
    const struct candidate *favourite = NULL;
    int result = ask_uchardet(sample, length, &favourite, err);
    uint64_t high_bytes = 0, lowest = UINT64_MAX;
    for (size_t i = 0; i < length; i++)
        high_bytes += (unsigned char)sample[i] >= 0x80;
    *encoding = candidates[0].encoding;
    for (size_t i = 0; !result && i < COUNT_OF(candidates); i++) {
        iconv_t converter = iconv_open("UTF-32LE", candidates[i].encoding);
        if ((intptr_t)converter == -1) {
            result = errno == EINVAL ? 0 : fail(err, -errno, "cannot load an encoding");
            continue;
        }
        uint64_t cost = total_cost(&candidates[i], converter, sample, length);
        iconv_close(converter);
        cost -= &candidates[i] == favourite ? high_bytes : 0;
        if (cost < lowest) {
            lowest = cost;
            *encoding = candidates[i].encoding;
        }
    }
    return result;
}
