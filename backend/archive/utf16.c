#include "archive/utf16.h"

#include "base/text.h"

#define PAIR_FIRST 0xd800
#define PAIR_SECOND 0xdc00
#define PAIR_BASE 0x10000

static uint32_t unit_at(const uint8_t *units, size_t index, bool big_endian)
{
    uint16_t unit = load_le16(units + 2 * index);
    return big_endian ? __builtin_bswap16(unit) : unit;
}

static void add_utf8(struct bytes *out, uint32_t code)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    size_t more = (code >= 0x80) + (code >= 0x800) + (code >= PAIR_BASE);
    uint8_t text[4];
    for (size_t i = more; i; i--, code >>= 6)
        text[i] = 0x80 | (code & 0x3f);
    text[0] = (uint8_t)(leads[more] | code);
    bytes_add(out, text, more + 1);
}

size_t utf16_decode(const uint8_t *units, size_t count, bool big_endian, struct bytes *out)
{
    size_t at = 0;
    bytes_add(out, "", 0);
    while (at < count) {
        uint32_t code = unit_at(units, at++, big_endian);
        if (!code)
            break;
        uint32_t next = at < count ? unit_at(units, at, big_endian) : 0;
        if ((code & 0xfc00) == PAIR_FIRST && (next & 0xfc00) == PAIR_SECOND) {
            add_utf8(out, PAIR_BASE + ((code & 0x3ff) << 10 | (next & 0x3ff)));
            at++;
        } else if ((code & 0xf800) == PAIR_FIRST) {
            bytes_printf(out, "%%u%04X", code);
        } else {
            add_utf8(out, code);
        }
    }
    return at;
}

static uint32_t take_utf8(const char **text)
{
    const uint8_t *at = (const uint8_t *)*text;
    size_t length = max_u64(utf8_length(*text, strnlen(*text, 4)), 1);
    uint32_t code = length == 1 ? at[0] : at[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++)
        code = code << 6 | (at[i] & 0x3f);
    *text += length;
    return code;
}

size_t utf16_encode(const char *text, uint8_t *units, size_t room)
{
    size_t size = 0;
    while (*text) {
        uint32_t code = take_utf8(&text);
        uint32_t pair[] = {code, 0};
        if (code >= PAIR_BASE) {
            pair[0] = PAIR_FIRST | (code - PAIR_BASE) >> 10;
            pair[1] = PAIR_SECOND | (code & 0x3ff);
        }
        for (size_t i = 0; i < 2 && pair[i] && size < 2 * room; i++) {
            units[size++] = (uint8_t)pair[i];
            units[size++] = (uint8_t)(pair[i] >> 8);
        }
    }
    return size;
}
