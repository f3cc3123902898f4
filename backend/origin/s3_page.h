/* One page of the answer to ListObjectsV2. Any thread. */
#pragma once

#include "base/bytes.h"
#include "base/tree.h"

/* The longest page, as sent. */
#define S3_PAGE_MAX (16 * MIB)

struct s3_page {
    size_t keys; /* how many it named, those that cannot be shown too */
    char *next;  /* the token for the next page, to free; NULL on the last */
};

/* Adds the keys and common prefixes that lie directly below `prefix`, which is "" or ends in a
 * slash. Files get their exact size and their version. */
int s3_page_read(const struct bytes *body, const char *prefix, struct listing *listing,
                 struct s3_page *out, struct error *err);
