#include "origin/site.h"

#include "base/text.h"
#include "origin/url.h"

#include <strings.h>

/* Caddy takes any mention of JSON as a wish for it, and gives exact sizes there. */
#define ACCEPT_PAGES "Accept: text/html, application/json;q=0.9, */*;q=0.1\n"

/* The deepest folder above `path` that has moved. The lock is held. */
static const struct move *move_above(const struct site *site, const char *path)
{
    const struct move *best = NULL;
    for (size_t i = 0; i < MOVES_MAX && site->moves[i].path && *path; i++) {
        const struct move *move = &site->moves[i];
        size_t length = strlen(move->path);
        bool above = !length || (strncmp(path, move->path, length) == 0 && path[length] == '/');
        if (above && move->url && (!best || length > strlen(best->path)))
            best = move;
    }
    return best;
}

char *site_url(struct site *site, const char *path, bool as_folder)
{
    struct bytes url = {0};
    pthread_mutex_lock(&site->lock);
    const struct move *move = move_above(site, path);
    const char *base = move ? move->url : site->url, *rest = path;
    if (move && move->path[0])
        rest += strlen(move->path) + 1;
    size_t kept = url_query_start(base);
    while (!move && *path && site->remote.root == ROOT_FILE && base[kept - 1] != '/')
        kept--;
    bytes_add(&url, base, kept);
    if (base[kept - 1] != '/' && (*rest || as_folder))
        bytes_add_text(&url, "/");
    url_encode(&url, rest, "/");
    bytes_add_text(&url, *rest && as_folder ? "/" : "");
    if (!strchr(base, '?') && url_same_site(base, site->url))
        base = site->url;
    bytes_add_text(&url, base + url_query_start(base));
    pthread_mutex_unlock(&site->lock);
    return bytes_take(&url);
}

/* Notes where asking for a folder led. Without memory, it is only forgotten. */
static void note_move(struct site *site, const char *path, const char *asked, const char *reached)
{
    bool moved = strcmp(asked, reached) != 0 && url_ends_in_slash(reached);
    AUTO_FREE char *url = moved ? strdup(reached) : NULL, *name = moved ? strdup(path) : NULL;
    pthread_mutex_lock(&site->lock);
    struct move *move = NULL;
    for (size_t i = 0; i < MOVES_MAX && site->moves[i].path && !move; i++)
        move = strcmp(site->moves[i].path, path) == 0 ? &site->moves[i] : NULL;
    if (!move && name) {
        move = &site->moves[site->next_move++ % MOVES_MAX];
        free(move->path);
        move->path = TAKE(name);
    }
    if (move) {
        free(move->url);
        move->url = TAKE(url);
    }
    pthread_mutex_unlock(&site->lock);
}

bool site_may_be_page(const struct response *response)
{
    static const char *const types[] = {"", "text/html", "application/xhtml+xml",
                                        "application/json", "httpd/unix-directory"};
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (strcasecmp(response->type, types[i]) == 0)
            return true;
    return false;
}

static int ask_folder(struct site *site, const char *path, struct request request,
                      struct reply *reply, struct error *err)
{
    AUTO_FREE char *url = site_url(site, path, true);
    if (!url)
        return fail_memory(err);
    request.url = url;
    request.decode = true;
    bool (*wanted)(const struct response *) = request.body ? NULL : site_may_be_page;
    int result = client_fetch(&site->remote.client, &request, PAGE_MAX, wanted, reply, err);
    if (!result)
        note_move(site, path, url, reply->url);
    if (result == -EFBIG)
        fail_as(err, ERROR_SOURCE, result, "the listing is too long: over %d MiB",
                (int)(PAGE_MAX / MIB));
    return result;
}

int site_touch(struct site *site, const char *path, struct error *err)
{
    AUTO_REPLY struct reply reply = {0};
    const struct request request = {.method = site->remote.refuses_head ? "GET" : "HEAD"};
    int result = ask_folder(site, path, request, &reply, err);
    int status = reply.response.status;
    if (result && !site->remote.refuses_head && (status == 403 || status == 405 || status == 501))
        result = ask_folder(site, path, (struct request){.method = "GET"}, &reply, err);
    return result;
}

/* One way to list a folder. */
struct attempt {
    int result; /* an enum page_kind, or a failure */
    int status; /* 0 if no answer came */
    bool unchanged;
    struct error error;
};

static struct attempt list_by_get(struct site *site, const char *path, const char *etag,
                                  struct listing *out)
{
    struct attempt attempt = {0};
    AUTO_REPLY struct reply reply = {0};
    bool conditional = etag && *etag && !strpbrk(etag, "\r\n");
    AUTO_FREE char *headers =
        conditional ? text_format(ACCEPT_PAGES "If-None-Match: %s\n", etag) : strdup(ACCEPT_PAGES);
    const struct request request = {.method = "GET", .headers = headers};
    attempt.result = headers ? ask_folder(site, path, request, &reply, &attempt.error)
                             : fail_memory(&attempt.error);
    attempt.status = reply.response.status;
    attempt.unchanged = conditional && attempt.status == 304;
    if (attempt.unchanged)
        attempt.result = PAGE_LISTING;
    if (attempt.result || attempt.status != 200 || !site_may_be_page(&reply.response))
        return attempt;
    attempt.result = page_read(reply.url, &reply.body, out, &attempt.error);
    if (attempt.result > PAGE_OTHER && reply.response.etag[0])
        out->version = strdup(reply.response.etag);
    return attempt;
}

static struct attempt list_by_dav(struct site *site, const char *path, bool children,
                                  struct listing *out)
{
    static char query[] =
        "<?xml version=\"1.0\" encoding=\"utf-8\"?><propfind xmlns=\"DAV:\"><prop>"
        "<resourcetype/><getcontentlength/><getlastmodified/></prop></propfind>";
    const struct request request = {
        .method = "PROPFIND",
        .headers = children ? "Depth: 1\nContent-Type: application/xml\n"
                            : "Depth: 0\nContent-Type: application/xml\n",
        .body = &(struct iovec){query, sizeof query - 1},
        .body_count = 1,
    };
    struct attempt attempt = {0};
    AUTO_REPLY struct reply reply = {0};
    attempt.result = ask_folder(site, path, request, &reply, &attempt.error);
    attempt.status = reply.response.status;
    if (!attempt.result && attempt.status == 207)
        attempt.result = page_read_dav(reply.url, &reply.body, out, &attempt.error);
    if (attempt.result == PAGE_LISTING)
        site->dialect = DIALECT_DAV;
    return attempt;
}

/* Whether the server answered, and just has no listing of that kind. */
static bool is_declined(const struct attempt *attempt)
{
    int status = attempt->status;
    return attempt->result == PAGE_OTHER ||
           (attempt->result < 0 && attempt->result != -EINTR &&
            (status == 400 || (status >= 403 && status <= 406) || status == 410 || status == 501));
}

int site_list(struct site *site, const char *path, const char *etag, bool *unchanged,
              struct listing *out, struct error *err)
{
    bool dav = site->dialect == DIALECT_DAV;
    struct attempt first =
        dav ? list_by_dav(site, path, true, out) : list_by_get(site, path, etag, out);
    if (!dav && first.result == PAGE_LISTING)
        site->dialect = DIALECT_PAGES;
    if (is_declined(&first) || (first.result == PAGE_LINKS && out->count == 0)) {
        free(TAKE(out->version));
        struct attempt second =
            dav ? list_by_get(site, path, NULL, out) : list_by_dav(site, path, true, out);
        if (second.result > PAGE_OTHER ||
            (second.result < 0 && (second.status == 0 || second.status == 207)))
            first = second;
    }
    *unchanged = first.unchanged;
    return first.result < 0 ? error_copy(err, &first.error) : first.result;
}

int site_is_collection(struct site *site, const char *path, struct error *err)
{
    struct listing listing = {0};
    struct attempt attempt = list_by_dav(site, path, false, &listing);
    listing_free(&listing);
    bool failed = attempt.result < 0 && !is_declined(&attempt);
    if (failed && (attempt.status == 0 || site->dialect == DIALECT_DAV))
        return error_copy(err, &attempt.error);
    return attempt.result == PAGE_LISTING;
}
