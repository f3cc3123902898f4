/* HTML and XML as a run of events, from libxml2, which is loaded on first use. No tree is built,
 * no entity of the document's own is expanded, and nothing is fetched. Any thread. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

/* Each returns 0, or a negative errno that it has described and that ends the parse. Names have no
 * prefix, and in HTML are in lower case. */
struct markup_reader {
    /* Optional. `href` is that attribute of an HTML element, or NULL. */
    int (*start)(void *arg, const char *name, const char *href, struct error *err);
    /* Optional. Text, in pieces. */
    void (*text)(void *arg, const char *text, size_t length);
    /* `text` is what stands between the previous tag and this one, cut at MARKUP_TEXT_MAX. */
    int (*end)(void *arg, const char *name, const char *text, struct error *err);
    void *arg;
};

#define MARKUP_TEXT_MAX (16 * KIB)
#define MARKUP_DEPTH_MAX 512

/* Takes UTF-8 whatever the page declares, and forgives any mistake. */
int markup_read_html(const struct bytes *page, const struct markup_reader *reader,
                     struct error *err);

/* Fails unless the document is whole and well formed. */
int markup_read_xml(const struct bytes *page, const struct markup_reader *reader,
                    struct error *err);

/* Go around a call into another library that ends with xmlCleanupParser(), which no parse may
 * overlap. That call must not wait for I/O. */
void markup_suspend(void);
void markup_resume(void);
