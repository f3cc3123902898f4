#include "base/bytes.h"

#include "base/pages.h"

#include <stdarg.h>
#include <stdio.h>

void *bytes_extend(struct bytes *bytes, size_t length)
{
    if (bytes->failed || length >= SIZE_MAX / 2 - bytes->length) {
        bytes->failed = true;
        return NULL;
    }
    size_t needed = bytes->length + length + 1;
    if (needed > bytes->capacity) {
        size_t capacity = max_u64(max_u64(needed, 64), bytes->capacity + bytes->capacity / 2);
        char *data = realloc(bytes->data, capacity);
        if (!data) {
            bytes->failed = true;
            return NULL;
        }
        bytes->data = data;
        bytes->capacity = capacity;
    }
    char *added = bytes->data + bytes->length;
    bytes->length += length;
    bytes->data[bytes->length] = '\0';
    return added;
}

void bytes_add(struct bytes *bytes, const void *data, size_t length)
{
    void *added = bytes_extend(bytes, length);
    if (added && length)
        memcpy(added, data, length);
}

void bytes_add_text(struct bytes *bytes, const char *text)
{
    bytes_add(bytes, text, strlen(text));
}

void bytes_printf(struct bytes *bytes, const char *format, ...)
{
    char *text = NULL;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    if (length < 0) {
        bytes->failed = true;
        return;
    }
    bytes_add(bytes, text, (size_t)length);
    free(text);
}

void bytes_reserve(struct bytes *bytes, size_t length)
{
    char *data =
        length >= bytes->capacity && length < SIZE_MAX / 2 ? pages_alloc(length + 1) : NULL;
    if (!data)
        return;
    if (bytes->length)
        memcpy(data, bytes->data, bytes->length);
    data[bytes->length] = '\0';
    free(bytes->data);
    bytes->data = data;
    bytes->capacity = length + 1;
}

char *bytes_take(struct bytes *bytes)
{
    char *text = bytes_extend(bytes, 0) ? TAKE(bytes->data) : NULL;
    bytes_free(bytes);
    return text;
}

void bytes_free(struct bytes *bytes)
{
    free(bytes->data);
    *bytes = (struct bytes){0};
}
