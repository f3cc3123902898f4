#include "origin/version.h"

#include "base/text.h"

#include <inttypes.h>
#include <stdio.h>

bool etag_is_strong(const char *etag)
{
    return etag[0] && !text_starts_with(etag, "W/");
}

void version_init(struct version *version, uint64_t size, const char *etag, int64_t modified)
{
    *version = (struct version){.modified = etag_is_strong(etag) ? 0 : modified};
    snprintf(version->id, sizeof version->id, "%" PRIu64, size);
    snprintf(version->etag, sizeof version->etag, "%s", etag);
}

char *version_format(const struct version *version)
{
    return text_format("%s %c %s %" PRId64 " %s", version->by_sums ? "sum" : "tag",
                       version->keep_encoding ? 'k' : 'd', version->id, version->modified,
                       version->etag);
}

bool version_parse(const char *text, struct version *out)
{
    *out = (struct version){.by_sums = text && text_starts_with(text, "sum ")};
    if (!text || !(out->by_sums || text_starts_with(text, "tag ")))
        return false;
    text += strlen("tag ");
    out->keep_encoding = text_starts_with(text, "k ");
    if (!out->keep_encoding && !text_starts_with(text, "d "))
        return false;
    text += strlen("d ");
    size_t length = strcspn(text, " ");
    if (length >= sizeof out->id || !text[length])
        return false;
    memcpy(out->id, text, length);
    text += length + 1;
    out->modified = (int64_t)take_number(&text);
    if (out->modified < 0 || *text++ != ' ' || strlen(text) >= sizeof out->etag ||
        strpbrk(text, "\r\n"))
        return false;
    memcpy(out->etag, text, strlen(text));
    return true;
}

static const char *opaque_part(const char *etag)
{
    return text_starts_with(etag, "W/") ? etag + strlen("W/") : etag;
}

enum verdict version_judge(const struct version *version, const struct response *response)
{
    bool both_dated = version->modified && response->modified;
    if (both_dated && version->modified != response->modified)
        return VERDICT_CHANGED;
    if (!version->etag[0] || !response->etag[0])
        return both_dated && !etag_is_strong(version->etag) ? VERDICT_SAME : VERDICT_UNKNOWN;
    /* Servers weaken or alter the tag of what they compress. */
    if (strcmp(opaque_part(version->etag), opaque_part(response->etag)) != 0)
        return response->encoded ? VERDICT_UNKNOWN : VERDICT_CHANGED;
    return both_dated || etag_is_strong(version->etag) ? VERDICT_SAME : VERDICT_UNKNOWN;
}
