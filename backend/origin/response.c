#include "origin/response.h"

#include "base/clock.h"
#include "base/text.h"
#include "origin/libcurl.h"

#include <stdio.h>
#include <strings.h>

#define RETRY_AFTER_MAX 86400

const char *header_value(const char *line, const char *name)
{
    size_t length = strlen(name);
    if (strncasecmp(line, name, length) != 0 || line[length] != ':')
        return NULL;
    return line + length + 1 + strspn(line + length + 1, " \t");
}

uint64_t take_number(const char **text)
{
    size_t digits = strspn(*text, "0123456789");
    uint64_t value = digits ? strtoull(*text, NULL, 10) : SIZE_UNKNOWN;
    *text += digits;
    return value > INT64_MAX ? SIZE_UNKNOWN : value;
}

/* "bytes 0-99/1000", with "*" for either side that is unknown. */
static void read_range(struct response *response, const char *value)
{
    response->has_range = true;
    if (strncasecmp(value, "bytes", strlen("bytes")) == 0)
        value += strlen("bytes");
    value += strspn(value, " =");
    uint64_t first = take_number(&value);
    value += *value == '-' || *value == '*';
    uint64_t last = take_number(&value);
    if (first <= last && last != SIZE_UNKNOWN) {
        response->range_start = first;
        response->range_end = last + 1;
    }
    if (*value++ == '/')
        response->full_size = take_number(&value);
}

static int64_t read_date(const char *value)
{
    time_t time = libcurl.getdate(value, NULL);
    return time > 0 ? time : 0;
}

static int64_t read_delay(const struct response *response, const char *value)
{
    const char *end = value;
    int64_t delay = (int64_t)take_number(&end);
    if (*end)
        delay = read_date(value) - (response->date ? response->date : clock_wall() / SECOND);
    return delay < 0 ? 0 : (int64_t)min_u64((uint64_t)delay, RETRY_AFTER_MAX);
}

/* Leaves `out` empty unless the first `length` bytes fit and are printable. */
static void read_word(char *out, size_t size, const char *value, size_t length)
{
    bool fit = length < size;
    for (size_t i = 0; i < length; i++)
        fit = fit && value[i] >= ' ' && value[i] <= '~';
    snprintf(out, size, "%.*s", fit ? (int)length : 0, value);
}

static void begin(struct response *response, const char *line)
{
    const char *code = line + strcspn(line, " ");
    code += strspn(code, " ");
    *response = (struct response){
        .status = (int)min_u64(take_number(&code), 999),
        .length = SIZE_UNKNOWN,
        .unframed = text_starts_with(line, "HTTP/1"),
        .range_start = SIZE_UNKNOWN,
        .range_end = SIZE_UNKNOWN,
        .full_size = SIZE_UNKNOWN,
    };
}

void response_add_line(struct response *response, const char *line)
{
    const char *value = line + strcspn(line, ":");
    value += *value == ':';
    value += strspn(value, " \t");
    if (text_starts_with(line, "HTTP/")) {
        begin(response, line);
    } else if (header_value(line, "Content-Length")) {
        response->length = take_number(&value);
        response->unframed = response->unframed && response->length == SIZE_UNKNOWN;
    } else if (header_value(line, "Transfer-Encoding")) {
        response->unframed = response->unframed && !strcasestr(value, "chunked");
    } else if (header_value(line, "Content-Encoding")) {
        response->encoded = *value && strcasecmp(value, "identity") != 0;
    } else if (header_value(line, "Content-Range")) {
        read_range(response, value);
    } else if (header_value(line, "Content-Type")) {
        read_word(response->type, sizeof response->type, value, strcspn(value, "; "));
    } else if (header_value(line, "ETag")) {
        read_word(response->etag, sizeof response->etag, value, strlen(value));
    } else if (header_value(line, "Date")) {
        response->date = read_date(value);
    } else if (header_value(line, "Last-Modified")) {
        response->modified = read_date(value);
    } else if (header_value(line, "Retry-After")) {
        response->retry_after = read_delay(response, value);
    } else if (header_value(line, "x-amz-bucket-region")) {
        read_word(response->region, sizeof response->region, value, strlen(value));
    }
}
