/* WebDAV's multistatus (RFC 4918): a <response> for the folder itself and one for each child. */
#include "base/markup.h"
#include "base/text.h"
#include "origin/page_private.h"
#include "origin/remote.h"
#include "origin/response.h"

struct multistatus {
    const char *url;
    struct page page;
    bool is_collection; /* the folder itself */

    /* Of the current <response>. */
    struct item entry;
    int relation; /* -1 before its <href> */
    bool collection, in_propstat, absent;
};

static int on_start(void *arg, const char *name, const char *href, struct error *err)
{
    struct multistatus *status = arg;
    (void)href, (void)err;
    if (strcmp(name, "response") == 0) {
        item_free(&status->entry);
        status->entry.size = SIZE_UNKNOWN;
        status->relation = -1;
        status->collection = status->absent = false;
    } else if (strcmp(name, "propstat") == 0) {
        status->in_propstat = true;
    }
    return 0;
}

static int finish_response(struct multistatus *status, struct error *err)
{
    if (status->relation == RELATION_SELF && status->collection)
        status->is_collection = true;
    if (!status->entry.name || status->absent)
        return 0;
    if (status->collection)
        status->entry.mode = REMOTE_FOLDER;
    if (S_ISDIR(status->entry.mode))
        status->entry.size = 0;
    return listing_add(status->page.listing, &status->entry, err);
}

/* A property that the server lacks comes back empty, and so reads as unknown. */
static int on_end(void *arg, const char *name, const char *text, struct error *err)
{
    struct multistatus *status = arg;
    text += strspn(text, " \t\r\n");
    if (strcmp(name, "href") == 0 && status->relation < 0) {
        status->relation = page_relate(&status->page, status->url, text, &status->entry);
        return status->relation < 0 ? fail_memory(err) : 0;
    }
    if (strcmp(name, "collection") == 0)
        status->collection = true;
    else if (strcmp(name, "getcontentlength") == 0 && *text)
        status->entry.size = take_number(&text);
    else if (strcmp(name, "getlastmodified") == 0 && *text)
        status->entry.mtime.tv_sec = page_time(text);
    else if (strcmp(name, "propstat") == 0)
        status->in_propstat = false;
    else if (strcmp(name, "status") == 0 && !status->in_propstat)
        status->absent = strstr(text, " 404") || strstr(text, " 410");
    return strcmp(name, "response") == 0 ? finish_response(status, err) : 0;
}

int page_read_multistatus(const struct page *page, const struct bytes *body, struct error *err)
{
    /* Behind a proxy, a server names itself by another host: only paths are compared. */
    struct multistatus status = {.url = page->url, .page = *page};
    status.page.url = NULL;
    const struct markup_reader reader = {.start = on_start, .end = on_end, .arg = &status};
    int result = markup_read_xml(body, &reader, err);
    item_free(&status.entry);
    if (result)
        return result;
    return status.is_collection || page->listing->count ? PAGE_LISTING : PAGE_OTHER;
}
