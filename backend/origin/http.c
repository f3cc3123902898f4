/* An http(s) URL as a tree. HTTP has no way to ask what a URL is, so most of this file tells
 * folders from files. */
#include "base/text.h"
#include "origin/netrc.h"
#include "origin/object.h"
#include "origin/origin.h"
#include "origin/site.h"
#include "origin/survey.h"
#include "origin/url.h"

#include <strings.h>

/* The is_*() functions that ask the server give 1, 0 or a failure. */

static struct site *site_of(struct tree *tree)
{
    return CONTAINER_OF(tree, struct site, remote.tree);
}

/* Whether its page is a listing: at least of that kind. */
static int is_listed(struct site *site, const char *path, enum page_kind least, struct error *err)
{
    struct listing listing = {0};
    bool unchanged;
    int result = site_list(site, path, NULL, &unchanged, &listing, err);
    listing_free(&listing);
    return result < 0 ? result : result >= (int)least;
}

/* Whether the name with a slash is there. One that refuses to be listed still has files. */
static int is_present(struct site *site, const char *path, bool was_folder, struct error *err)
{
    int result = site->dialect == DIALECT_DAV ? -ENOENT : site_touch(site, path, err);
    if (result == 0 || (result == -EACCES && was_folder && *path))
        return 1;
    if (site->dialect != DIALECT_PAGES && (result == -ENOENT || result == -EACCES)) {
        int collection = site_is_collection(site, path, err);
        if (collection)
            return collection;
    }
    return result == -ENOENT || (result == -EACCES && !was_folder) ? 0 : result;
}

static bool has_page_name(const char *url)
{
    static const char *const endings[] = {".html", ".htm", ".xhtml", ".json"};
    size_t end = url_query_start(url);
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if (end > strlen(endings[i]) &&
            strncasecmp(url + end - strlen(endings[i]), endings[i], strlen(endings[i])) == 0)
            return true;
    return false;
}

/* Servers differ in how they encode the name. */
static bool only_adds_slash(const char *asked, const char *reached)
{
    AUTO_FREE char *before = NULL, *after = NULL;
    return url_ends_in_slash(reached) && !url_decode(asked, url_query_start(asked), &before) &&
           !url_decode(reached, url_query_start(reached) - 1, &after) && strcmp(before, after) == 0;
}

/* After the name was probed as a file's, with `outcome`. */
static int is_folder_after_all(struct site *site, const struct survey *survey, int outcome,
                               struct error *err)
{
    const struct probe *probe = &survey->probe;
    const char *path = survey->path;
    int status = probe->response.status;
    if (outcome == TREE_UNCHANGED || !probe->url || url_ends_in_slash(survey->url) || status == 401)
        return 0;
    if (only_adds_slash(survey->url, probe->url)) {
        site->adds_slashes = true;
        if (*path && (outcome == 0 || status == 403))
            return 1;
        return is_listed(site, path, PAGE_LINKS, err);
    }
    if (survey->known && S_ISREG(survey->known->mode))
        return 0;
    if (outcome == 0) {
        bool slash = url_ends_in_slash(probe->url);
        /* Servers give files a length and a validator, and pages that they make up seldom both. */
        bool file_like = probe->size != SIZE_UNKNOWN && probe->size && probe->response.modified;
        if (site->dialect == DIALECT_DAV)
            return file_like && !slash ? 0 : site_is_collection(site, path, err);
        if (!site_may_be_page(&probe->response) || has_page_name(survey->url) ||
            (!slash && (site->adds_slashes || !probe->response.type[0])))
            return 0;
        return is_listed(site, path, slash ? PAGE_LINKS : PAGE_LISTING, err);
    }
    /* Caddy forgets to encode the name of a folder when it adds the slash. */
    bool led_astray = strcmp(probe->url, survey->url) != 0;
    bool declined = status == 403 || status == 404 || status == 405 || status == 501;
    return led_astray || (declined && !site->adds_slashes) ? is_present(site, path, false, err) : 0;
}

/* Before the name is probed as a file's. */
static int is_folder_as_expected(struct site *site, const char *path, const struct item *known,
                                 struct error *err)
{
    if (known)
        return S_ISDIR(known->mode) ? is_present(site, path, true, err) : 0;
    return !*path && url_ends_in_slash(site->url) ? is_listed(site, path, PAGE_LINKS, err) : 0;
}

/* Gives 1 for a folder, and else leaves *outcome with what probing the file gave. */
static int is_folder(struct site *site, struct survey *survey, int *outcome, struct error *err)
{
    int folder = is_folder_as_expected(site, survey->path, survey->known, err);
    if (folder)
        return folder;
    *outcome = survey_ask(survey, err);
    struct error trouble;
    folder = is_folder_after_all(site, survey, *outcome, &trouble);
    if (folder == -ENOENT || folder == -EACCES)
        return 0;
    return folder < 0 ? error_copy(err, &trouble) : folder;
}

static int note_root(struct site *site, int folder, int outcome)
{
    if (folder > 0 || (folder == 0 && outcome >= 0))
        site->remote.root = folder ? ROOT_FOLDER : ROOT_FILE;
    return folder < 0 ? folder : outcome < 0 && !folder ? outcome : 0;
}

/* A path means one thing below a folder and another beside a file, and the view may have the
 * root's answer from an earlier mount. */
static int settle_root(struct site *site, const char *path, struct error *err)
{
    if (!*path || site->remote.root != ROOT_UNKNOWN || url_ends_in_slash(site->url))
        return 0;
    AUTO_SURVEY struct survey survey = {.remote = &site->remote, .path = ""};
    int outcome = 0, folder = is_folder(site, &survey, &outcome, err);
    return note_root(site, folder, outcome);
}

/* Asks each folder above the path where it is now. */
static int retrace(struct site *site, const char *path, struct error *err)
{
    for (size_t length = 0; *path && site->remote.root != ROOT_FILE;) {
        AUTO_FREE char *folder = strndup(path, length);
        int result = folder ? site_touch(site, folder, err) : fail_memory(err);
        if (result == -EINTR || result == -ENOMEM || result == -ETIMEDOUT)
            return result;
        const char *slash = strchr(path + length + 1, '/');
        if (!slash)
            break;
        length = (size_t)(slash - path);
    }
    return 0;
}

static int http_locate(struct remote *remote, const char *path, bool afresh, char **url,
                       struct error *err)
{
    struct site *site = site_of(&remote->tree);
    int result = settle_root(site, path, err);
    if (!result && afresh)
        result = retrace(site, path, err);
    if (result)
        return result;
    *url = site_url(site, path, false);
    return *url ? 0 : fail_memory(err);
}

/* When a session ends, many sites answer every request with a redirect to their login page. */
static bool leads_to_other_page(const struct survey *survey)
{
    const struct probe *probe = &survey->probe;
    if (strcasecmp(probe->response.type, "text/html") != 0 || has_page_name(survey->url))
        return false;
    AUTO_FREE char *asked = NULL, *reached = NULL;
    return url_decode(survey->url, url_query_start(survey->url), &asked) ||
           url_decode(probe->url, url_query_start(probe->url), &reached) ||
           strcmp(path_name(asked), path_name(reached)) != 0;
}

static int http_stat(struct tree *tree, const char *path, const struct item *known,
                     struct item *out, struct error *err)
{
    struct site *site = site_of(tree);
    int result = settle_root(site, path, err);
    if (result)
        return result;
    AUTO_SURVEY struct survey survey = {.remote = &site->remote, .path = path, .known = known};
    int folder = is_folder(site, &survey, &result, err);
    if (!*path)
        note_root(site, folder, result);
    if (folder > 0) {
        *out = (struct item){.mode = REMOTE_FOLDER};
        if (known && S_ISDIR(known->mode))
            out->mtime = known->mtime;
    }
    if (folder)
        return folder < 0 ? folder : 0;
    if (!result && leads_to_other_page(&survey))
        return fail_as(err, ERROR_SOURCE, -EACCES,
                       "the server redirects to a web page, perhaps to log in: check the "
                       "credentials");
    return result ? result : survey_conclude(&survey, out, err);
}

static int http_list(struct tree *tree, const char *path, const char *known_version,
                     struct listing *out, struct error *err)
{
    struct site *site = site_of(tree);
    struct listing listing = {0};
    bool unchanged = false;
    int result = site_list(site, path, known_version, &unchanged, &listing, err);
    if (result == -ENOENT && *path) {
        result = retrace(site, path, err);
        if (!result)
            result = site_list(site, path, known_version, &unchanged, &listing, err);
    }
    if (result == PAGE_OTHER)
        result = fail_as(err, ERROR_SOURCE, -EIO,
                         "the server answers with a page that is not a listing");
    if (result < 0 || unchanged) {
        listing_free(&listing);
        return result < 0 ? result : TREE_UNCHANGED;
    }
    site->remote.root = ROOT_FOLDER;
    *out = listing;
    return 0;
}

static void http_destroy(struct tree *tree)
{
    struct site *site = site_of(tree);
    remote_destroy(&site->remote);
    for (size_t i = 0; i < MOVES_MAX; i++) {
        free(site->moves[i].path);
        free(site->moves[i].url);
    }
    pthread_mutex_destroy(&site->lock);
    free(site->url);
    free(site);
}

static const struct tree_ops http_ops = {
    .stat = http_stat,
    .list = http_list,
    .open = object_open,
    .destroy = http_destroy,
};

/* Never repeats the URL, which may hold a password. */
static int fail_url(int code, struct error *err)
{
    if (code == -ENOMEM)
        return fail_memory(err);
    return fail_as(err, ERROR_SOURCE, -EINVAL,
                   "the URL is malformed: check its host and port, and percent-encode any / ? # "
                   "in a password");
}

static int take_user(struct client *client, const char *typed, struct error *err)
{
    size_t length = 0;
    const char *user = url_user(typed, &length);
    const char *colon = user ? memchr(user, ':', length) : NULL;
    size_t name_length = colon ? (size_t)(colon - user) : length;
    int result = length ? url_decode(user, name_length, &client->user) : 0;
    if (!result && colon)
        result = url_decode(colon + 1, length - name_length - 1, &client->password);
    if (result || colon)
        return result ? fail_url(result, err) : 0;
    AUTO_FREE char *host = url_host(client->site);
    return host ? netrc_find(host, &client->user, &client->password, err) : fail_memory(err);
}

static int take_headers(struct client *client, struct error *err)
{
    /* These would change what an answer means. "Copy as cURL" in a browser brings them along. */
    static const char *const ours[] = {"Accept-Encoding", "Range",         "If-Range",
                                       "If-Match",        "If-None-Match", "If-Modified-Since"};
    const struct string_list *headers = &client->context->settings.headers;
    struct bytes lines = {0};
    for (size_t i = 0; i < headers->count; i++) {
        bool dropped = strpbrk(headers->items[i], "\r\n");
        for (size_t k = 0; k < COUNT_OF(ours); k++)
            dropped = dropped || header_value(headers->items[i], ours[k]);
        if (!dropped)
            bytes_printf(&lines, "%s\n", headers->items[i]);
    }
    client->headers = bytes_take(&lines);
    return client->headers ? 0 : fail_memory(err);
}

/* Nothing tells a signature from any other query, so every query counts as a secret. */
static int name_tree(struct site *site, struct error *err)
{
    struct tree *tree = &site->remote.tree;
    const struct client *client = &site->remote.client;
    const char *query = site->url + url_query_start(site->url);
    tree->location = strndup(site->url, url_query_start(site->url) - url_ends_in_slash(site->url));
    if (!tree->location)
        return fail_memory(err);
    const char *last = path_name(tree->location + url_site_length(site->url));
    if (url_decode(last, strlen(last), &tree->name) == -ENOMEM)
        return fail_memory(err);
    if (!tree->name || !name_is_valid(tree->name)) {
        free(tree->name);
        tree->name = strdup("index.html");
    }
    AUTO_BYTES struct bytes secrets = {0};
    if (client->user)
        bytes_printf(&secrets, "%zu:%s:%s\n", strlen(client->user), client->user,
                     client->password ? client->password : "");
    bytes_printf(&secrets, "%s%s", client->headers, query);
    return tree->name ? remote_set_scope(&site->remote, site->url, &secrets, err)
                      : fail_memory(err);
}

int http_open(struct context *context, const char *url, struct tree **out, struct error *err)
{
    struct site *site = calloc(1, sizeof *site);
    if (!site)
        return fail_memory(err);
    pthread_mutex_init(&site->lock, NULL);
    struct client *client = &site->remote.client;
    int result = remote_init(&site->remote, context, &http_ops, NULL, err);
    site->remote.locate = http_locate;
    if (!result && (result = url_resolve(NULL, url, &site->url)) < 0)
        result = fail_url(result, err);
    if (!result && !(client->site = strdup(site->url)))
        result = fail_memory(err);
    if (!result)
        result = take_user(client, url, err);
    if (!result)
        result = take_headers(client, err);
    if (!result)
        result = name_tree(site, err);
    if (result)
        tree_close(&site->remote.tree);
    else
        *out = &site->remote.tree;
    return result;
}
