#include "base/text.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

char *text_format(const char *format, ...)
{
    char *text = NULL;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    return length < 0 ? NULL : text;
}

char *path_join(const char *folder, const char *name)
{
    bool bare = !folder[0] || folder[strlen(folder) - 1] == '/';
    return text_format("%s%s%s", folder, bare ? "" : "/", name);
}

const char *path_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

const char *path_below(const char *path, const char *folder)
{
    size_t length = strlen(folder);
    if (strncmp(path, folder, length) != 0)
        return NULL;
    if (path[length] == '/')
        return path + length + 1;
    return !length || !path[length] || folder[length - 1] == '/' ? path + length : NULL;
}

char *path_folder(const char *path)
{
    const char *slash = strrchr(path, '/');
    return strndup(path, slash ? (size_t)(slash - path) : 0);
}

bool name_is_valid(const char *name)
{
    return name[0] && strlen(name) <= NAME_MAX && !strchr(name, '/') && strcmp(name, ".") != 0 &&
           strcmp(name, "..") != 0;
}

bool text_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static int fold(char letter)
{
    unsigned char byte = (unsigned char)letter;
    return byte >= 'A' && byte <= 'Z' ? byte - 'A' + 'a' : byte;
}

bool text_ends_with_nocase(const char *text, const char *suffix)
{
    size_t length = strlen(text), wanted = strlen(suffix);
    if (wanted > length)
        return false;
    for (size_t i = 0; i < wanted; i++)
        if (fold(text[length - wanted + i]) != fold(suffix[i]))
            return false;
    return true;
}

size_t utf8_length(const char *text, size_t available)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *at = (const unsigned char *)text;
    if (!available)
        return 0;
    if (at[0] < 0x80)
        return 1;
    size_t length = at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : 2;
    if (at[0] < 0xc0 || at[0] > 0xf4 || length > available)
        return 0;
    uint32_t point = at[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (at[i] & 0x3fU);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point < smallest[length] || point > 0x10ffff || surrogate ? 0 : length;
}

bool utf8_is_valid(const char *text, size_t length)
{
    for (size_t at = 0, step; at < length; at += step) {
        bool ascii = length - at >= 8 && !(load_le64(text + at) & UINT64_C(0x8080808080808080));
        step = ascii ? 8 : utf8_length(text + at, length - at);
        if (!step)
            return false;
    }
    return true;
}

void text_escape(char *out, size_t size, const char *text)
{
    size_t used = 0;
    for (size_t left = strlen(text); left;) {
        unsigned char byte = (unsigned char)text[0];
        size_t step = utf8_length(text, left);
        bool c1_control = step == 2 && byte == 0xc2 && (unsigned char)text[1] < 0xa0;
        bool plain = step && byte >= 0x20 && byte != 0x7f && !c1_control;
        if (used + (plain ? step : 4) >= size)
            break;
        if (plain) {
            memcpy(out + used, text, step);
            used += step;
        } else {
            used += (size_t)snprintf(out + used, 5, "\\x%02x", byte);
            step = 1;
        }
        text += step;
        left -= step;
    }
    out[used] = '\0';
}

static bool is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

/* Moves past leading zeros and counts the digits that remain. */
static size_t significant_digits(const char **text)
{
    while (**text == '0')
        ++*text;
    size_t count = 0;
    while (is_digit((*text)[count]))
        count++;
    return count;
}

int natural_compare(const char *a, const char *b)
{
    const char *x = a, *y = b;
    while (*x || *y) {
        if (is_digit(*x) && is_digit(*y)) {
            size_t x_digits = significant_digits(&x), y_digits = significant_digits(&y);
            if (x_digits != y_digits)
                return x_digits < y_digits ? -1 : 1;
            int order = memcmp(x, y, x_digits);
            if (order)
                return order;
            x += x_digits;
            y += y_digits;
        } else if (fold(*x) != fold(*y)) {
            return fold(*x) - fold(*y);
        } else {
            x++;
            y++;
        }
    }
    return strcmp(a, b);
}
