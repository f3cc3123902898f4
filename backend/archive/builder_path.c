#include "archive/builder_state.h"

#include <inttypes.h>
#include <stdio.h>

/* Long enough for ".part001.rar" and ".tar.zst". */
#define EXTENSION_MAX 16

/* "start~HASH.ext": the hash of the whole name keeps it apart from every other. */
static size_t shorten(const char *name, size_t length, char *out)
{
    const char *end = name + length;
    const char *dot = memchr(end - EXTENSION_MAX, '.', EXTENSION_MAX);
    char tail[32 + EXTENSION_MAX];
    size_t tail_length = (size_t)snprintf(tail, sizeof tail, "~%016" PRIx64 "%.*s",
                                          (uint64_t)XXH3_64bits(name, length),
                                          dot ? (int)(end - dot) : 0, dot ? dot : "");
    size_t kept = NAME_MAX - tail_length;
    for (int i = 0; i < 3 && ((unsigned char)name[kept] & 0xc0) == 0x80; i++)
        kept--;
    memcpy(out, name, kept);
    memcpy(out + kept, tail, tail_length);
    return kept + tail_length;
}

static int fail_limit(struct error *err, const char *path, int limit, const char *unit)
{
    return fail_as(err, ERROR_OTHER, -EFBIG, "a path is past the limit of %d %s: %.60s...", limit,
                   unit, path);
}

int builder_normalise(const char *path, struct bytes *out, struct error *err)
{
    size_t total = strlen(path), used = 0, depth = 0;
    if (total > CATALOG_PATH_MAX)
        return fail_limit(err, path, CATALOG_PATH_MAX, "bytes");
    out->length = 0;
    char *text = bytes_extend(out, total + 1);
    if (!text)
        return fail_memory(err);
    for (const char *at = path; at < path + total;) {
        size_t length = (size_t)(strchrnul(at, '/') - at);
        if (length == 2 && at[0] == '.' && at[1] == '.') {
            if (depth) {
                used = (size_t)((char *)memrchr(text, '/', used) - text);
                depth--;
            }
        } else if (length > 1 || (length && at[0] != '.')) {
            text[used++] = '/';
            if (length <= NAME_MAX)
                memcpy(text + used, at, length);
            used += length <= NAME_MAX ? length : shorten(at, length, text + used);
            depth++;
        }
        at += length + 1;
    }
    text[used] = '\0';
    out->length = used;
    return depth > CATALOG_DEPTH_MAX ? fail_limit(err, path, CATALOG_DEPTH_MAX, "levels") : 0;
}
