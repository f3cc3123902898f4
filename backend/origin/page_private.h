/* What the readers of each kind of page share. They return an enum page_kind. */
#pragma once

#include "origin/page.h"

struct page {
    const char *url; /* links to other sites are dropped, unless this is NULL */
    char *folder;    /* the decoded path of the folder, with no slash at its end */
    struct listing *listing;
};

enum relation {
    RELATION_NONE,
    RELATION_PARENT,
    RELATION_SELF,
    RELATION_CHILD,
};

/* How a link, resolved against `base`, stands to the folder; or -ENOMEM. For a child, sets the
 * item's name and mode. */
int page_relate(const struct page *page, const char *base, const char *link, struct item *item);

/* The text is valid UTF-8 by then: other bytes, as in names from an old disk, have stand-ins. This
 * gives a copy with those bytes put back; NULL without memory. */
char *page_restore(const char *text);

/* Reads a time in a strptime() format as UTC, whatever the locale. Returns what follows it. */
const char *page_scan_time(const char *text, const char *format, int64_t *out);

int page_read_html(const struct page *page, const struct bytes *body, struct error *err);
int page_read_json(const struct page *page, const struct bytes *body, struct error *err);
int page_read_multistatus(const struct page *page, const struct bytes *body, struct error *err);
