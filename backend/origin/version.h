/* The version of a remote file: what ties the bytes of many responses together.
 *
 * By *validators*: a strong ETag, or a Last-Modified whose second had ended when it was seen. Each
 * response must show the same ones.
 * By *sums*: the file was downloaded whole, and each chunk that is fetched again must have the
 * same hash as then (see sums.h).
 *
 * As text it is stored in the cache: "tag|sum d|k SIZE|ID MODIFIED ETAG". */
#pragma once

#include "origin/response.h"

#define VERSION_ID_MAX 34

struct version {
    bool by_sums;
    bool keep_encoding;      /* a Content-Encoding describes the file, and is not to be undone */
    char id[VERSION_ID_MAX]; /* the size; by sums, their name */
    int64_t modified;        /* 0 if it proves nothing or is not needed */
    char etag[ETAG_MAX];
};

/* For a file of `size` bytes that has these validators; `etag` may be "". */
void version_init(struct version *version, uint64_t size, const char *etag, int64_t modified);

char *version_format(const struct version *version); /* NULL without memory */

/* False for NULL, or for text that version_format() did not make. */
bool version_parse(const char *text, struct version *out);

bool etag_is_strong(const char *etag);

enum verdict {
    VERDICT_SAME,
    VERDICT_CHANGED,
    VERDICT_UNKNOWN,
};

/* What the validators of a response say. */
enum verdict version_judge(const struct version *version, const struct response *response);
