/* Entries are the links. Names are never taken from their text, which servers shorten. */
#include "base/markup.h"
#include "base/text.h"
#include "origin/page_private.h"
#include "origin/response.h"
#include "origin/url.h"

#include <strings.h>

struct index {
    const struct page *page;
    char *base;      /* from <base>, or NULL */
    bool is_listing; /* by its title, or its link to the parent */
    bool has_text;

    struct item entry; /* the latest link, while it has a name */
    bool in_link;
    char details[96]; /* the words that follow it in its row */
    size_t details_length;
};

/* nginx, and Apache for small files, give a date and then the size in bytes. A size with a unit is
 * rounded, and a number in any other layout could be anything. */
static void read_details(struct item *entry, const char *details)
{
    int64_t time = 0;
    const char *rest = page_scan_time(details, " %d-%b-%Y %H:%M", &time);
    if (!rest)
        rest = page_scan_time(details, " %Y-%m-%d %H:%M", &time);
    if (!rest || *rest != ' ')
        return;
    entry->mtime.tv_sec = time;
    rest += strspn(rest, " ");
    uint64_t size = take_number(&rest);
    if (S_ISREG(entry->mode) && !rest[strspn(rest, " ")])
        entry->size = size;
}

static int finish_entry(struct index *index, struct error *err)
{
    if (!index->entry.name)
        return 0;
    index->details[index->details_length] = '\0';
    if (index->details_length < sizeof index->details - 1)
        read_details(&index->entry, index->details);
    return listing_add(index->page->listing, &index->entry, err);
}

static void add_details(struct index *index, const char *text, size_t length)
{
    for (size_t i = 0; i < length && index->details_length < sizeof index->details - 1; i++) {
        /* The two bytes of a no-break space count as blanks. */
        bool blank = (unsigned char)text[i] <= ' ' || text[i] == '\xc2' || text[i] == '\xa0';
        if (!blank || !index->details_length || index->details[index->details_length - 1] != ' ')
            index->details[index->details_length++] = (char)(blank ? ' ' : text[i]);
    }
}

static void on_text(void *arg, const char *text, size_t length)
{
    struct index *index = arg;
    for (size_t i = 0; i < length && !index->has_text; i++)
        index->has_text = (unsigned char)text[i] > ' ';
    if (index->entry.name && !index->in_link)
        add_details(index, text, length);
}

static int on_link(struct index *index, const char *href, struct error *err)
{
    int result = finish_entry(index, err);
    if (result)
        return result;
    index->in_link = true;
    index->details_length = 0;
    const char *base = index->base ? index->base : index->page->url;
    int relation = page_relate(index->page, base, href, &index->entry);
    index->entry.size = S_ISDIR(index->entry.mode) ? 0 : SIZE_UNKNOWN;
    if (relation == RELATION_PARENT && text_starts_with(href, ".."))
        index->is_listing = index->is_listing || url_ends_in_slash(index->page->url);
    return relation < 0 ? fail_memory(err) : 0;
}

static int on_start(void *arg, const char *name, const char *href, struct error *err)
{
    struct index *index = arg;
    if (href && strcmp(name, "a") == 0)
        return on_link(index, href, err);
    if (href && strcmp(name, "base") == 0 && !index->base)
        return url_resolve(index->page->url, href, &index->base) == -ENOMEM ? fail_memory(err) : 0;
    if (strcmp(name, "td") == 0)
        add_details(index, " ", 1);
    return strcmp(name, "hr") == 0 ? finish_entry(index, err) : 0;
}

static bool is_index_title(const char *text)
{
    static const char *const starts[] = {"Index of ", "Directory listing", "/"};
    text += strspn(text, " \t\r\n");
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (strncasecmp(text, starts[i], strlen(starts[i])) == 0)
            return true;
    return false;
}

static int on_end(void *arg, const char *name, const char *text, struct error *err)
{
    struct index *index = arg;
    if (strcmp(name, "a") == 0)
        index->in_link = false;
    if (strcmp(name, "title") == 0 || strcmp(name, "h1") == 0)
        index->is_listing = index->is_listing || is_index_title(text);
    if (strcmp(name, "pre") == 0 || strcmp(name, "tr") == 0 || strcmp(name, "li") == 0)
        return finish_entry(index, err);
    return 0;
}

int page_read_html(const struct page *page, const struct bytes *body, struct error *err)
{
    struct index index = {.page = page};
    const struct markup_reader reader = {on_start, on_text, on_end, &index};
    /* What follows the last tag may have been cut off in the middle of a size. */
    const char *last = memrchr(body->data, '>', body->length);
    const struct bytes whole = {.data = body->data,
                                .length = last ? (size_t)(last - body->data) + 1 : body->length};
    int result = markup_read_html(&whole, &reader, err);
    if (!result)
        result = finish_entry(&index, err);
    item_free(&index.entry);
    free(index.base);
    if (result || index.is_listing)
        return result ? result : PAGE_LISTING;
    bool blank = !index.has_text && body->length && url_ends_in_slash(page->url);
    return page->listing->count || blank ? PAGE_LINKS : PAGE_OTHER;
}
