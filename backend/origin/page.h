/* Reads a server's listing of a folder: an HTML index, nginx's or Caddy's JSON, or the answer to
 * PROPFIND. Only direct children are kept, once each. An entry has an exact size or SIZE_UNKNOWN,
 * and no version. Any thread. */
#pragma once

#include "base/bytes.h"
#include "base/tree.h"

/* The longest listing, as sent. */
#define PAGE_MAX (128 * MIB)

enum page_kind {
    PAGE_OTHER,   /* nothing says that it lists a folder */
    PAGE_LINKS,   /* HTML that links to children, and so may */
    PAGE_LISTING, /* it does */
};

/* `url` is where the page came from, after redirects. `body` is changed. Returns the page's kind
 * or a negative errno; the caller frees `out` either way. */
int page_read(const char *url, struct bytes *body, struct listing *out, struct error *err);

/* The same for a 207 Multi-Status. It is PAGE_OTHER if `url` is no collection. */
int page_read_dav(const char *url, struct bytes *body, struct listing *out, struct error *err);

/* Drops repeated names. Of a file and a folder the folder stays, unless the file holds data. */
void listing_merge_repeats(struct listing *listing);

/* RFC 3339, as in "2024-05-01T12:00:00.5+02:00", or HTTP's format; whole seconds, or 0. */
int64_t page_time(const char *text);
