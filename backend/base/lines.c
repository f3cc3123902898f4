#include "base/lines.h"

#include "base/io.h"
#include "base/text.h"

#include <fcntl.h>
#include <iconv.h>

#define UTF8_MARK "\xef\xbb\xbf"

int lines_add(struct string_list *list, const char *text, size_t length, struct error *err)
{
    /* The array is full whenever the count is a power of two. */
    if ((list->count & (list->count - 1)) == 0) {
        char **items = reallocarray(list->items, max_u64(1, list->count * 2), sizeof *items);
        if (!items)
            return fail_memory(err);
        list->items = items;
    }
    list->items[list->count] = strndup(text, length);
    if (!list->items[list->count])
        return fail_memory(err);
    list->count++;
    return 0;
}

void lines_drop_first(struct string_list *list)
{
    free(list->items[0]);
    memmove(list->items, list->items + 1, --list->count * sizeof *list->items);
}

void lines_free(struct string_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        explicit_bzero(list->items[i], strlen(list->items[i]));
        free(list->items[i]);
    }
    free(list->items);
    *list = (struct string_list){0};
}

/* Blanks are spaces, tabs, and the no-break spaces that come along from web pages. */
static size_t blank_length(const char *text)
{
    return text[0] == ' ' || text[0] == '\t' ? 1 : text_starts_with(text, "\xc2\xa0") ? 2 : 0;
}

size_t line_trim(const char **text)
{
    while (blank_length(*text))
        *text += blank_length(*text);
    size_t length = 0;
    for (size_t at = 0; (*text)[at];) {
        size_t blank = blank_length(*text + at);
        at += blank ? blank : 1;
        if (!blank)
            length = at;
    }
    return length;
}

char *line_recode(const char *encoding, const void *data, size_t length)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return NULL;
    size_t room = 4 * length;
    AUTO_FREE char *text = calloc(1, room + 1);
    char *from = (char *)data, *to = text;
    bool valid = text && iconv(converter, &from, &length, &to, &room) != (size_t)-1;
    iconv_close(converter);
    return valid && to == text + strlen(text) ? TAKE(text) : NULL;
}

const char *line_wide_encoding(const char *data, size_t length)
{
    if (length >= 4 && memcmp(data, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if (length >= 4 && memcmp(data, "\0\0\xfe\xff", 4) == 0)
        return "UTF-32BE";
    if (length >= 2 && memcmp(data, "\xff\xfe", 2) == 0)
        return "UTF-16LE";
    if (length >= 2 && memcmp(data, "\xfe\xff", 2) == 0)
        return "UTF-16BE";
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < length; i++)
        zeros[i % 2] += data[i] == '\0';
    if (zeros[0] + zeros[1] == 0)
        return NULL;
    return zeros[1] >= zeros[0] ? "UTF-16LE" : "UTF-16BE";
}

static int split(const char *text, struct string_list *out, struct error *err)
{
    while (*text) {
        /* Files that were joined have a mark on later lines too. */
        while (text_starts_with(text, UTF8_MARK))
            text += strlen(UTF8_MARK);
        size_t length = strcspn(text, "\r\n");
        int result = lines_add(out, text, length, err);
        if (result < 0)
            return result;
        text += length;
        text += *text == '\r';
        text += *text == '\n';
    }
    return 0;
}

int lines_decode(const void *data, size_t length, struct string_list *out, struct error *err)
{
    if (!length)
        return 0;
    const char *encoding = line_wide_encoding(data, length);
    AUTO_FREE char *text = encoding ? line_recode(encoding, data, length) : strndup(data, length);
    if (!text && encoding)
        return fail_as(err, ERROR_USAGE, -EILSEQ, "it is not a text file: save it as UTF-8");
    if (!text)
        return fail_memory(err);
    int result = split(text, out, err);
    explicit_bzero(text, strlen(text));
    return result;
}

int lines_read(const char *path, struct string_list *out, struct error *err)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    AUTO_BYTES struct bytes content = {0};
    int result = fd < 0 ? -errno : io_read_all(fd, LINES_FILE_MAX, &content);
    if (result == -EFBIG)
        result = fail_as(err, ERROR_USAGE, result, "%s is larger than 1 MiB", path);
    else if (result < 0)
        result = ERROR_YIELD(err, ERROR_USAGE, result, true, "cannot read %s", path);
    else if ((result = lines_decode(content.data, content.length, out, err)) < 0)
        error_prefix(err, "%s", path);
    if (content.data)
        explicit_bzero(content.data, content.length);
    return result;
}
