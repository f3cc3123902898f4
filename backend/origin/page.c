#include "origin/page_private.h"

#include "base/lines.h"
#include "base/text.h"
#include "origin/remote.h"
#include "origin/url.h"

#include <locale.h>
#include <stdio.h>

#define BOM "\xef\xbb\xbf"
#define XML_START "<?xml "
#define BLANKS " \t\r\n"

/* Byte b stands as U+10FE00 + b, which is for private use: F4 8F, then two bytes. */
#define STAND_IN_PREFIX "\xf4\x8f"

static bool is_stand_in(const char *text)
{
    return text_starts_with(text, STAND_IN_PREFIX) && ((unsigned char)text[2] & 0xfc) == 0xb8 &&
           text[3];
}

static size_t clean_length(const char *text, size_t available)
{
    unsigned char first = (unsigned char)*text;
    if (first < 0x80)
        return first >= ' ' || first == '\t' || first == '\r' || first == '\n';
    bool unfit = is_stand_in(text) || text_starts_with(text, "\xef\xbf\xbe") ||
                 text_starts_with(text, "\xef\xbf\xbf");
    return unfit ? 0 : utf8_length(text, available);
}

/* A parser would stop at the first stray byte, and the rest of the folder would be missing. */
static void stand_in_for_strays(struct bytes *body)
{
    struct bytes clean = {0};
    size_t copied = 0;
    for (size_t at = 0; at < body->length;) {
        size_t length = clean_length(body->data + at, body->length - at);
        if (length == 0) {
            unsigned char byte = (unsigned char)body->data[at];
            bytes_add(&clean, body->data + copied, at - copied);
            const unsigned char stand_in[] = {0xf4, 0x8f, 0xb8 | byte >> 6, 0x80 | (byte & 0x3f)};
            bytes_add(&clean, stand_in, sizeof stand_in);
            copied = at + 1;
        }
        at += length ? length : 1;
    }
    if (copied == 0)
        return;
    bytes_add(&clean, body->data + copied, body->length - copied);
    bytes_free(body);
    *body = clean;
}

char *page_restore(const char *text)
{
    char *copy = malloc(strlen(text) + 1), *to = copy;
    while (copy && *text) {
        bool stand_in = is_stand_in(text);
        char byte = (char)(stand_in ? (text[2] & 3) << 6 | (text[3] & 0x3f) : *text);
        *to++ = (char)(byte ? byte : '/'); /* which no name may hold either */
        text += stand_in ? 4 : 1;
    }
    if (copy)
        *to = '\0';
    return copy;
}

/* In UTF-8, a page that is in another encoding and says which; else NULL. */
static char *recode(const struct bytes *body)
{
    const char *wide = line_wide_encoding(body->data, min_u64(body->length, 4));
    if (wide)
        return line_recode(wide, body->data, body->length);
    char head[KIB], name[32];
    snprintf(head, sizeof head, "%.*s", (int)sizeof head - 1, body->data);
    const char *at = strcasestr(head, text_starts_with(head, XML_START) ? "encoding=" : "charset=");
    if (!at || utf8_is_valid(body->data, body->length))
        return NULL;
    at = strchr(at, '=') + 1;
    at += strspn(at, "\"'");
    bool named = sscanf(at, "%31[A-Za-z0-9_-]", name) == 1;
    return named ? line_recode(name, body->data, body->length) : NULL;
}

/* A page that was written by hand may be in any encoding, or start with a byte-order mark. */
static int make_utf8(struct bytes *body, struct error *err)
{
    if (!bytes_extend(body, 0))
        return fail_memory(err);
    AUTO_FREE char *text = recode(body);
    if (text) {
        body->length = 0;
        bytes_add_text(body, text);
    }
    if (!body->failed && text_starts_with(body->data, BOM)) {
        body->length -= strlen(BOM);
        memmove(body->data, body->data + strlen(BOM), body->length + 1);
    }
    /* The encoding that an XML declaration names no longer holds. */
    const char *end = text_starts_with(body->data, XML_START) ? strstr(body->data, "?>") : NULL;
    if (end)
        memset(body->data, ' ', (size_t)(end - body->data) + strlen("?>"));
    stand_in_for_strays(body);
    return body->failed ? fail_memory(err) : 0;
}

/* The decoded path of a URL up to `end`, with no slash at its end. */
static int decode_path(const char *url, size_t end, char **out)
{
    size_t start = url_site_length(url);
    while (end > start && url[end - 1] == '/')
        end--;
    return url_decode(url + start, end - start, out);
}

static int relate_url(const struct page *page, const char *url, struct item *item)
{
    size_t end = url_query_start(url) - url_ends_in_slash(url), start = end;
    while (start > url_site_length(url) && url[start - 1] != '/')
        start--;
    AUTO_FREE char *path = NULL, *parent = NULL, *name = NULL;
    int result = decode_path(url, end, &path);
    if (!result)
        result = decode_path(url, start, &parent);
    if (!result)
        result = url_decode(url + start, end - start, &name);
    if (result)
        return result;
    if (strcmp(path, page->folder) == 0)
        return RELATION_SELF;
    size_t length = strlen(path);
    if (strncmp(path, page->folder, length) == 0 &&
        strrchr(page->folder, '/') == page->folder + length)
        return RELATION_PARENT;
    if (strcmp(parent, page->folder) != 0 || !name_is_valid(name))
        return RELATION_NONE;
    item->name = TAKE(name);
    item->mode = url_ends_in_slash(url) ? REMOTE_FOLDER : REMOTE_FILE;
    return RELATION_CHILD;
}

int page_relate(const struct page *page, const char *base, const char *link, struct item *item)
{
    AUTO_FREE char *text = page_restore(link), *url = NULL;
    if (!text)
        return -ENOMEM;
    const char *start = text + strspn(text, BLANKS);
    for (size_t end = strlen(text); end && strchr(BLANKS, text[end - 1]); end--)
        text[end - 1] = '\0';
    int result = url_resolve(base, start, &url);
    if (!result && (!page->url || url_same_site(url, page->url)))
        result = relate_url(page, url, item);
    return result >= 0 || result == -ENOMEM ? result : RELATION_NONE;
}

const char *page_scan_time(const char *text, const char *format, int64_t *out)
{
    struct tm fields = {0};
    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    const char *end = plain ? strptime_l(text, format, &fields, plain) : NULL;
    if (plain)
        freelocale(plain);
    *out = end ? timegm(&fields) : 0;
    return end;
}

int64_t page_time(const char *text)
{
    int64_t time = 0;
    if (page_scan_time(text, " %a, %d %b %Y %T", &time))
        return time;
    const char *zone = page_scan_time(text, "%Y-%m-%dT%T", &time);
    if (!zone)
        return 0;
    struct tm offset = {0};
    strptime(zone + strspn(zone, ".0123456789"), "%z", &offset);
    return time - offset.tm_gmtoff;
}

static int rank_of(const struct item *item)
{
    if (S_ISDIR(item->mode))
        return 1;
    if (item->size == SIZE_UNKNOWN)
        return 3;
    return item->size ? 0 : 2;
}

static int compare_items(const void *left, const void *right)
{
    const struct item *a = left, *b = right;
    int order = strcmp(a->name, b->name);
    if (!order)
        order = rank_of(a) - rank_of(b);
    return order ? order
                 : (a->mtime.tv_sec < b->mtime.tv_sec) - (a->mtime.tv_sec > b->mtime.tv_sec);
}

void listing_merge_repeats(struct listing *listing)
{
    if (listing->count < 2)
        return;
    qsort(listing->items, listing->count, sizeof *listing->items, compare_items);
    size_t kept = 1;
    for (size_t i = 1; i < listing->count; i++) {
        if (strcmp(listing->items[i].name, listing->items[kept - 1].name) == 0)
            item_free(&listing->items[i]);
        else
            listing->items[kept++] = listing->items[i];
    }
    listing->count = kept;
}

/* The folder of ".../index.html" is the one that holds it. Any other URL names its own. */
static int folder_of(const char *url, char **out)
{
    int result = decode_path(url, url_query_start(url), out);
    if (!result && !url_ends_in_slash(url) && text_starts_with(path_name(*out), "index."))
        *strrchr(*out, '/') = '\0';
    return result;
}

static int read_any(const char *url, bool dav, struct bytes *body, struct listing *out,
                    struct error *err)
{
    AUTO_FREE char *folder = NULL;
    int result = folder_of(url, &folder);
    if (result)
        return result == -ENOMEM ? fail_memory(err) : PAGE_OTHER;
    result = make_utf8(body, err);
    if (result)
        return result;
    const struct page page = {.url = url, .folder = folder, .listing = out};
    char first = body->data[strspn(body->data, BLANKS)];
    if (dav)
        result = page_read_multistatus(&page, body, err);
    else if (first == '[' || first == '{')
        result = page_read_json(&page, body, err);
    else
        result = page_read_html(&page, body, err);
    if (result > PAGE_OTHER)
        listing_merge_repeats(out);
    else
        listing_free(out);
    return result;
}

int page_read(const char *url, struct bytes *body, struct listing *out, struct error *err)
{
    return read_any(url, false, body, out, err);
}

int page_read_dav(const char *url, struct bytes *body, struct listing *out, struct error *err)
{
    return read_any(url, true, body, out, err);
}
