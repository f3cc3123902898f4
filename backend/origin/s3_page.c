#include "origin/s3_page.h"

#include "base/markup.h"
#include "base/text.h"
#include "origin/page.h"
#include "origin/remote.h"
#include "origin/url.h"

#include <stdio.h>

struct result_page {
    struct listing keys; /* named by whole keys, as sent */
    bool is_listing, encoded, truncated;
    char *next;

    struct item entry;
    char etag[ETAG_MAX];
};

static int on_start(void *arg, const char *name, const char *href, struct error *err)
{
    struct result_page *page = arg;
    (void)href, (void)err;
    bool folder = strcmp(name, "CommonPrefixes") == 0;
    if (folder || strcmp(name, "Contents") == 0) {
        item_free(&page->entry);
        page->entry.mode = folder ? REMOTE_FOLDER : REMOTE_FILE;
        page->entry.size = folder ? 0 : SIZE_UNKNOWN;
        page->etag[0] = '\0';
    }
    return 0;
}

static int replace(char **slot, const char *text, struct error *err)
{
    free(*slot);
    *slot = strdup(text);
    return *slot ? 0 : fail_memory(err);
}

static int finish_entry(struct result_page *page, struct error *err)
{
    struct item *entry = &page->entry;
    if (!entry->name)
        return 0;
    if (S_ISREG(entry->mode) && entry->size != SIZE_UNKNOWN && etag_is_strong(page->etag)) {
        struct version version;
        version_init(&version, entry->size, page->etag, 0);
        version.keep_encoding = true;
        entry->version = version_format(&version);
    }
    return listing_add(&page->keys, entry, err);
}

static int on_end(void *arg, const char *name, const char *text, struct error *err)
{
    struct result_page *page = arg;
    if (page->entry.mode && strcmp(name, S_ISDIR(page->entry.mode) ? "Prefix" : "Key") == 0)
        return replace(&page->entry.name, text, err);
    if (strcmp(name, "Contents") == 0 || strcmp(name, "CommonPrefixes") == 0)
        return finish_entry(page, err);
    if (strcmp(name, "NextContinuationToken") == 0)
        return replace(&page->next, text, err);
    if (strcmp(name, "Size") == 0)
        page->entry.size = take_number(&text);
    else if (strcmp(name, "LastModified") == 0)
        page->entry.mtime.tv_sec = page_time(text);
    else if (strcmp(name, "ETag") == 0 && *text == '"' && strlen(text) < ETAG_MAX &&
             !strpbrk(text, "\r\n"))
        snprintf(page->etag, ETAG_MAX, "%s", text);
    else if (strcmp(name, "EncodingType") == 0)
        page->encoded = strcmp(text, "url") == 0;
    else if (strcmp(name, "IsTruncated") == 0)
        page->truncated = strcmp(text, "true") == 0;
    else if (strcmp(name, "ListBucketResult") == 0)
        page->is_listing = true;
    return 0;
}

/* Whether keys are encoded may be said after them. A space then comes as "+". */
static int add_child(struct item *entry, bool encoded, const char *prefix, struct listing *listing,
                     struct error *err)
{
    AUTO_FREE char *key = NULL;
    int result = 0;
    if (encoded) {
        for (char *plus = entry->name; (plus = strchr(plus, '+'));)
            *plus = ' ';
        result = url_decode(entry->name, strlen(entry->name), &key);
    } else {
        key = TAKE(entry->name);
    }
    if (result || !text_starts_with(key, prefix))
        return result == -ENOMEM ? fail_memory(err) : 0;
    char *name = key + strlen(prefix);
    size_t length = strlen(name);
    if (S_ISDIR(entry->mode) && length && name[length - 1] == '/')
        name[length - 1] = '\0';
    if (!name_is_valid(name))
        return 0;
    result = replace(&entry->name, name, err);
    return result ? result : listing_add(listing, entry, err);
}

int s3_page_read(const struct bytes *body, const char *prefix, struct listing *listing,
                 struct s3_page *out, struct error *err)
{
    struct result_page page = {0};
    const struct markup_reader reader = {.start = on_start, .end = on_end, .arg = &page};
    int result = markup_read_xml(body, &reader, err);
    if (!result && !page.is_listing)
        result = fail_as(err, ERROR_SOURCE, -EIO, "the endpoint's answer is not an S3 listing");
    if (!result && page.truncated && (!page.next || !*page.next))
        result = fail_as(err, ERROR_SOURCE, -EIO, "the endpoint does not support ListObjectsV2");
    for (size_t i = 0; i < page.keys.count && !result; i++)
        result = add_child(&page.keys.items[i], page.encoded, prefix, listing, err);
    if (!result)
        *out = (struct s3_page){page.keys.count, page.truncated ? TAKE(page.next) : NULL};
    listing_free(&page.keys);
    item_free(&page.entry);
    free(page.next);
    return result;
}
