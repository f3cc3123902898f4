#include "archive/tar_pax.h"

#include "base/clock.h"
#include "base/text.h"

/* Both strings end with a NUL, though a value may hold more of them. */
struct record {
    char *key, *value;
    size_t length;
};

static int fail_record(const struct record *record, struct error *err)
{
    return fail_damaged(err, "its extended header has an invalid %s", record->key);
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

bool pax_number(const char **text, uint64_t *out)
{
    const char *first = *text;
    int64_t value = 0;
    for (; is_digit(**text); ++*text)
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, **text - '0', &value))
            return false;
    *out = (uint64_t)value;
    return *text != first;
}

static int parse_size(const struct record *record, uint64_t *out, struct error *err)
{
    const char *at = record->value;
    return pax_number(&at, out) && !*at ? 0 : fail_record(record, err);
}

static bool parse_time(const char *at, struct timespec *out)
{
    bool negative = *at == '-';
    at += negative;
    uint64_t seconds;
    if (!pax_number(&at, &seconds))
        return false;
    long nanoseconds = 0;
    if (*at == '.')
        for (long unit = SECOND / 10; is_digit(*++at); unit /= 10)
            nanoseconds += (*at - '0') * unit;
    if (!negative)
        *out = (struct timespec){(time_t)seconds, nanoseconds};
    else if (nanoseconds)
        *out = (struct timespec){-(time_t)seconds - 1, SECOND - nanoseconds};
    else
        *out = (struct timespec){-(time_t)seconds, 0};
    return !*at;
}

int pax_add_extent(struct pax *pax, uint64_t offset, uint64_t length, struct error *err)
{
    if (pax->extents.length / sizeof(struct extent) == PAX_EXTENTS_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG, "a sparse file is past the limit of %d pieces",
                       PAX_EXTENTS_MAX);
    bytes_add(&pax->extents, &(struct extent){offset, length}, sizeof(struct extent));
    return pax->extents.failed ? fail_memory(err) : 0;
}

static int parse_map(struct pax *pax, const struct record *record, struct error *err)
{
    int result = 0;
    for (const char *at = record->value; !result && *at; at += *at == ',') {
        uint64_t offset, length;
        if (!pax_number(&at, &offset) || *at++ != ',' || !pax_number(&at, &length))
            return fail_record(record, err);
        result = pax_add_extent(pax, offset, length, err);
    }
    return result;
}

static int apply_sparse(struct pax *pax, const char *key, const struct record *record,
                        struct error *err)
{
    if (strcmp(key, "name") == 0) {
        pax->sparse_path = record->value;
    } else if (strcmp(key, "size") == 0 || strcmp(key, "realsize") == 0) {
        pax->sparse = true;
        return parse_size(record, &pax->real_size, err);
    } else if (strcmp(key, "major") == 0) {
        pax->map_in_data = strcmp(record->value, "1") == 0;
        if (!pax->map_in_data && strcmp(record->value, "0") != 0)
            return fail_as(err, ERROR_FORMAT, -ENOTSUP, "sparse format %s is not supported",
                           record->value);
    } else if (strcmp(key, "map") == 0) {
        return parse_map(pax, record, err);
    } else if (strcmp(key, "offset") == 0) {
        uint64_t offset = 0;
        int result = parse_size(record, &offset, err);
        return result ? result : pax_add_extent(pax, offset, 0, err);
    } else if (strcmp(key, "numbytes") == 0) {
        if (!pax->extents.length)
            return fail_record(record, err);
        struct extent *end = (struct extent *)(void *)(pax->extents.data + pax->extents.length);
        return parse_size(record, &end[-1].length, err);
    }
    return 0;
}

static int index_in(const char *alphabet, char c)
{
    const char *found = c ? strchr(alphabet, c) : NULL;
    return found ? (int)(found - alphabet) : -1;
}

static int hex_digit(char c)
{
    return index_in("0123456789abcdef", c >= 'A' && c <= 'F' ? (char)(c - 'A' + 'a') : c);
}

static void decode_percent(char *text)
{
    char *to = text;
    for (const char *at = text; *at; at++) {
        int high = *at == '%' ? hex_digit(at[1]) : -1;
        int low = high >= 0 ? hex_digit(at[2]) : -1;
        *to++ = low >= 0 ? (char)(high * 16 + low) : *at;
        at += low >= 0 ? 2 : 0;
    }
    *to = '\0';
}

/* Returns the new length. Padding is optional. */
static size_t decode_base64(char *text)
{
    static const char alphabet[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    size_t length = 0;
    unsigned bits = 0, count = 0;
    for (const char *at = text; *at; at++) {
        int digit = index_in(alphabet, *at);
        if (digit < 0)
            continue;
        bits = bits << 6 | (unsigned)digit;
        count += 6;
        if (count >= 8) {
            count -= 8;
            text[length++] = (char)(bits >> count);
        }
    }
    return length;
}

/* bsdtar writes each attribute in both spellings. */
static int add_xattr(struct pax *pax, char *name, const char *value, size_t length,
                     struct error *err)
{
    decode_percent(name);
    struct xattr *xattrs = (struct xattr *)(void *)pax->xattrs.data;
    size_t count = pax->xattrs.length / sizeof *xattrs;
    struct xattr xattr = {name, value, length};
    for (size_t i = 0; i < count; i++) {
        if (strcmp(xattrs[i].name, name) == 0) {
            xattrs[i] = xattr;
            return 0;
        }
    }
    if (count == PAX_XATTRS_MAX)
        return fail_as(err, ERROR_OTHER, -EFBIG,
                       "a member is past the limit of %d extended attributes", PAX_XATTRS_MAX);
    bytes_add(&pax->xattrs, &xattr, sizeof xattr);
    return pax->xattrs.failed ? fail_memory(err) : 0;
}

static char *after(char *text, const char *prefix)
{
    return text_starts_with(text, prefix) ? text + strlen(prefix) : NULL;
}

static int apply(struct pax *pax, const struct record *record, struct error *err)
{
    char *rest = after(record->key, "SCHILY.xattr.");
    if (rest)
        return add_xattr(pax, rest, record->value, record->length, err);
    rest = after(record->key, "LIBARCHIVE.xattr.");
    if (rest)
        return add_xattr(pax, rest, record->value, decode_base64(record->value), err);
    if (!record->length)
        return 0; /* the header's own field counts */
    rest = after(record->key, "GNU.sparse.");
    if (rest)
        return apply_sparse(pax, rest, record, err);
    if (strcmp(record->key, "path") == 0) {
        pax->path = record->value;
    } else if (strcmp(record->key, "linkpath") == 0) {
        pax->link = record->value;
    } else if (strcmp(record->key, "mtime") == 0) {
        pax->has_mtime = parse_time(record->value, &pax->mtime);
    } else if (strcmp(record->key, "size") == 0) {
        pax->has_size = true;
        return parse_size(record, &pax->size, err);
    }
    return 0;
}

/* A record is "LENGTH key=value\n", where the length counts all of it. */
int pax_parse(struct pax *pax, struct error *err)
{
    int result = 0;
    for (size_t done = 0; !result && done < pax->text.length && pax->text.data[done];) {
        char *first = pax->text.data + done;
        const char *at = first;
        uint64_t length = 0;
        bool framed = pax_number(&at, &length) && *at == ' ' && length <= pax->text.length - done &&
                      length > (size_t)(at - first) + 1 && first[length - 1] == '\n';
        char *key = first + (at - first) + 1;
        char *equals = framed ? memchr(key, '=', (size_t)(first + length - key)) : NULL;
        if (!equals)
            return fail_damaged(err, "its extended header is malformed");
        *equals = first[length - 1] = '\0';
        result = apply(
            pax, &(struct record){key, equals + 1, (size_t)(first + length - equals - 2)}, err);
        done += length;
    }
    return result;
}

void pax_reset(struct pax *pax)
{
    *pax = (struct pax){.text = pax->text, .xattrs = pax->xattrs, .extents = pax->extents};
    pax->text.length = pax->xattrs.length = pax->extents.length = 0;
}

void pax_free(struct pax *pax)
{
    bytes_free(&pax->text);
    bytes_free(&pax->xattrs);
    bytes_free(&pax->extents);
}
