#include "archive/names.h"

#include "archive/names_detect.h"
#include "base/text.h"

#include <iconv.h>
#include <strings.h>

#define SAMPLE_SIZE (64 * KIB)

struct names {
    iconv_t converter;
};

void names_sample(struct bytes *sample, const char *name, size_t length)
{
    if (sample->length >= SAMPLE_SIZE || utf8_is_valid(name, length))
        return;
    bytes_add(sample, name, length);
    bytes_add_text(sample, "\n");
}

/* Strict Shift-JIS has a yen sign for the backslash, and lacks characters that Windows uses. */
static const char *as_people_mean(const char *encoding)
{
    static const char *const shift_jis[] = {"shift_jis", "shift-jis", "shiftjis", "sjis"};
    for (size_t i = 0; i < COUNT_OF(shift_jis); i++)
        if (strcasecmp(encoding, shift_jis[i]) == 0)
            return "CP932";
    return encoding;
}

int names_open(const char *encoding, const struct bytes *sample, struct names **out,
               struct error *err)
{
    if (sample && sample->failed)
        return fail_memory(err);
    if (!encoding && sample && sample->length) {
        int result = names_detect(sample->data, sample->length, &encoding, err);
        if (result)
            return result;
    }
    encoding = encoding ? as_people_mean(encoding) : "CP437";
    AUTO_FREE struct names *names = malloc(sizeof *names);
    if (!names)
        return fail_memory(err);
    names->converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)names->converter != -1) {
        *out = TAKE(names);
        return 0;
    }
    if (errno != EINVAL)
        return fail(err, -errno, "cannot load the encoding %s", encoding);
    return fail_as(err, ERROR_USAGE, -EINVAL, "unknown encoding %s: `iconv -l` lists them",
                   encoding);
}

void names_close(struct names *names)
{
    if (names)
        iconv_close(names->converter);
    free(names);
}

/* With NULL, brings out what the converter holds back and resets it. False at a bad byte. */
static bool convert_some(iconv_t converter, char **in, size_t *left, struct bytes *out)
{
    char buffer[1024], *end = buffer;
    size_t room = sizeof buffer;
    bool good = iconv(converter, in, left, &end, &room) != (size_t)-1 || errno == E2BIG;
    bytes_add(out, buffer, (size_t)(end - buffer));
    return good;
}

int names_decode(struct names *names, const char *name, size_t length, struct bytes *out,
                 struct error *err)
{
    out->length = 0;
    if (utf8_is_valid(name, length)) {
        bytes_add(out, name, length);
        return out->failed ? fail_memory(err) : 0;
    }
    char *in = (char *)name;
    while (length) {
        if (!convert_some(names->converter, &in, &length, out) && length) {
            bytes_printf(out, "%%%02X", (unsigned char)*in++);
            length--;
        }
    }
    convert_some(names->converter, NULL, NULL, out);
    return out->failed ? fail_memory(err) : 0;
}
