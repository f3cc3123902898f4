/* The first line of the input is the page's URL, and the rest is read as each kind of listing.
 * Whatever comes out must be fit to show: valid names, once each, and versions that parse. */
#include "base/text.h"
#include "origin/page.h"
#include "origin/s3_page.h"
#include "origin/url.h"
#include "origin/version.h"

#define USUAL_URL "http://host/pub/"

static void check_entries(const struct listing *listing)
{
    for (size_t i = 0; i < listing->count; i++) {
        const struct item *item = &listing->items[i];
        struct version version;
        if (!name_is_valid(item->name) || !(S_ISDIR(item->mode) || S_ISREG(item->mode)) ||
            (item->size > INT64_MAX && item->size != SIZE_UNKNOWN) ||
            (item->version && !version_parse(item->version, &version)) ||
            (i && strcmp(listing->items[i - 1].name, item->name) >= 0))
            abort();
    }
}

/* A normal URL resolves to itself, and has nothing that could end a request line. */
static void check_url(const char *url)
{
    AUTO_FREE char *again = NULL;
    if (strpbrk(url, " \t\r\n#") ||
        (url_resolve(NULL, url, &again) == 0 && strcmp(url, again) != 0))
        abort();
}

static int read_s3(const char *url, struct bytes *body, struct listing *out, struct error *err)
{
    (void)url;
    struct s3_page page = {0};
    int result = s3_page_read(body, "pub/", out, &page, err);
    free(page.next);
    listing_merge_repeats(out);
    return result;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static int (*const readers[])(const char *, struct bytes *, struct listing *,
                                  struct error *) = {page_read, page_read_dav, read_s3};
    const uint8_t *end = memchr(data, '\n', size);
    size_t skipped = end ? (size_t)(end - data) + 1 : 0;
    AUTO_FREE char *link = strndup((const char *)data, skipped - (end != NULL)), *url = NULL;
    if (!link || url_resolve(USUAL_URL, link, &url) < 0)
        return 0;
    check_url(url);
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        AUTO_BYTES struct bytes body = {0};
        bytes_add(&body, data + skipped, size - skipped);
        struct listing listing = {0};
        struct error err;
        if (readers[i](url, &body, &listing, &err) >= 0)
            check_entries(&listing);
        listing_free(&listing);
    }
    return 0;
}
