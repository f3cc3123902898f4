#include "base/units.h"

#include "base/clock.h"

#include <stdio.h>
#include <strings.h>

#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define TIB (1024 * GIB)
#define KB UINT64_C(1000)
#define MB (1000 * KB)
#define GB (1000 * MB)
#define TB (1000 * GB)

struct unit {
    const char *name;
    uint64_t worth;
};

static const struct unit size_units[] = {
    {"", 1},    {"b", 1},     {"k", KIB},   {"m", MIB},   {"g", GIB},
    {"t", TIB}, {"kib", KIB}, {"mib", MIB}, {"gib", GIB}, {"tib", TIB},
    {"kb", KB}, {"mb", MB},   {"gb", GB},   {"tb", TB},   {NULL, 0},
};

static const struct unit time_units[] = {
    {"", SECOND}, {"ms", MILLISECOND}, {"s", SECOND},  {"m", MINUTE}, {"min", MINUTE},
    {"h", HOUR},  {"d", DAY},          {"w", 7 * DAY}, {NULL, 0},
};

static bool parse_digits(const char *text, size_t length, unsigned base, uint64_t *number)
{
    *number = 0;
    for (size_t i = 0; i < length; i++) {
        unsigned digit = (unsigned)(text[i] - '0');
        if (digit >= base || __builtin_mul_overflow(*number, base, number) ||
            __builtin_add_overflow(*number, digit, number))
            return false;
    }
    return true;
}

static bool parse_amount(const char *text, const struct unit *units, uint64_t most, uint64_t *out)
{
    size_t whole_length = strspn(text, "0123456789");
    const char *fraction = text + whole_length + (text[whole_length] == '.');
    size_t fraction_length = strspn(fraction, "0123456789");
    const char *name = fraction + fraction_length;
    name += strspn(name, " ");
    while (units->name && strcasecmp(units->name, name) != 0)
        units++;
    uint64_t amount;
    if (!units->name || whole_length + fraction_length == 0 ||
        !parse_digits(text, whole_length, 10, &amount) ||
        __builtin_mul_overflow(amount, units->worth, &amount))
        return false;
    uint64_t part = 0;
    while (fraction_length--)
        part = (part + units->worth * (uint64_t)(fraction[fraction_length] - '0')) / 10;
    if (!range_fits(amount, part, most))
        return false;
    *out = amount + part;
    return true;
}

bool parse_size(const char *text, uint64_t *bytes)
{
    return parse_amount(text, size_units, INT64_MAX, bytes);
}

bool parse_time(const char *text, int64_t *nanoseconds)
{
    uint64_t amount;
    if (!parse_amount(text, time_units, 36500 * DAY, &amount))
        return false;
    *nanoseconds = (int64_t)amount;
    return true;
}

bool parse_number(const char *text, unsigned base, uint64_t most, uint64_t *number)
{
    return text[0] && parse_digits(text, strlen(text), base, number) && *number <= most;
}

struct size_text size_text(uint64_t bytes)
{
    struct size_text out;
    if (bytes < KIB) {
        snprintf(out.text, sizeof out.text, "%u B", (unsigned)bytes);
        return out;
    }
    const char *prefix = "KMGTPE";
    double amount = (double)bytes / 1024;
    for (; amount >= 1023.95; prefix++)
        amount /= 1024;
    unsigned tenths = (unsigned)(amount * 10 + 0.5);
    snprintf(out.text, sizeof out.text, "%u.%u %ciB", tenths / 10, tenths % 10, *prefix);
    return out;
}
