/* s3://bucket/prefix as a tree. A folder is a prefix that some key starts with. */
#include "base/text.h"
#include "origin/bucket.h"
#include "origin/object.h"
#include "origin/origin.h"
#include "origin/page.h"
#include "origin/s3_page.h"
#include "origin/survey.h"
#include "origin/url.h"

/* A page may be empty and yet not the last, after many deletions. */
#define EMPTY_PAGES_MAX 1000

static struct bucket *bucket_of(struct tree *tree)
{
    return CONTAINER_OF(tree, struct bucket, remote.tree);
}

static int fetch_page(struct bucket *bucket, const char *prefix, unsigned keys,
                      struct listing *listing, struct s3_page *page, struct error *err)
{
    AUTO_FREE char *root = bucket_url(bucket, NULL), *token = TAKE(page->next);
    AUTO_BYTES struct bytes url = {0};
    bytes_printf(&url, "%s?%s", root ? root : "", token ? "continuation-token=" : "");
    url_encode(&url, token ? token : "", "");
    bytes_printf(&url, "%sdelimiter=%%2F&encoding-type=url&list-type=2&max-keys=%u&prefix=",
                 token ? "&" : "", keys);
    url_encode(&url, prefix, "");
    if (!root || url.failed)
        return fail_memory(err);
    AUTO_REPLY struct reply reply = {0};
    const struct request request = {.method = "GET", .url = url.data, .decode = true};
    int result = client_fetch(&bucket->remote.client, &request, S3_PAGE_MAX, NULL, &reply, err);
    if (!result)
        result = s3_page_read(&reply.body, prefix, listing, page, err);
    if (!result && token && page->next && strcmp(token, page->next) == 0)
        result = fail_as(err, ERROR_SOURCE, -EIO, "the endpoint sends the same page again");
    return result;
}

/* Lists all of a folder, or just enough to see that it exists. */
static int list_keys(struct bucket *bucket, const char *path, bool all, struct listing *listing,
                     struct error *err)
{
    const char *base = bucket->prefix;
    AUTO_FREE char *prefix =
        text_format("%s%s%s%s", base, *base ? "/" : "", path, *path ? "/" : "");
    if (!prefix)
        return fail_memory(err);
    struct s3_page page = {0};
    size_t keys = 0, empty_pages = 0;
    int result;
    do {
        result = fetch_page(bucket, prefix, all ? 1000 : 1, listing, &page, err);
        keys += page.keys;
        empty_pages += page.keys == 0;
        if (!result && (keys > LISTING_MAX || empty_pages > EMPTY_PAGES_MAX))
            result = fail_as(err, ERROR_SOURCE, -EFBIG,
                             "the listing has over %d entries or %d empty pages", LISTING_MAX,
                             EMPTY_PAGES_MAX);
    } while (!result && page.next && (all || !keys));
    free(page.next);
    if (!result && !keys && *prefix)
        return fail_as(err, ERROR_SOURCE, -ENOENT, "the bucket has no such key or prefix");
    return result;
}

static int stat_folder(struct bucket *bucket, const char *path, struct item *out, struct error *err)
{
    struct listing listing = {0};
    int result = list_keys(bucket, path, false, &listing, err);
    listing_free(&listing);
    if (!result)
        *out = (struct item){.mode = REMOTE_FOLDER};
    return result;
}

static int s3_stat(struct tree *tree, const char *path, const struct item *known, struct item *out,
                   struct error *err)
{
    struct bucket *bucket = bucket_of(tree);
    bool is_top = !*path && bucket->remote.root == ROOT_FOLDER,
         was_folder = known && S_ISDIR(known->mode);
    int result = is_top || was_folder ? stat_folder(bucket, path, out, err) : -ENOENT;
    if (is_top || result != -ENOENT)
        return result;

    AUTO_SURVEY struct survey survey = {.remote = &bucket->remote, .path = path, .known = known};
    result = survey_ask(&survey, err);
    /* Some tools mark a folder with an empty object of its name. A policy may allow "name/" only.
     */
    bool maybe_folder = result == -ENOENT || result == -EACCES || (!result && !survey.probe.size);
    if (maybe_folder && !was_folder) {
        struct error trouble;
        int folder = stat_folder(bucket, path, out, &trouble);
        if (folder == 0)
            return 0;
        /* The listing's error page says more than an answer to HEAD can. */
        if (folder == result || (folder != -ENOENT && folder != -EACCES))
            return error_copy(err, &trouble);
    }
    return result ? result : survey_conclude(&survey, out, err);
}

static int s3_list(struct tree *tree, const char *path, const char *known_version,
                   struct listing *out, struct error *err)
{
    (void)known_version;
    struct listing listing = {0};
    int result = list_keys(bucket_of(tree), path, true, &listing, err);
    if (result) {
        listing_free(&listing);
        return result;
    }
    listing_merge_repeats(&listing);
    bucket_of(tree)->remote.root = ROOT_FOLDER;
    *out = listing;
    return 0;
}

/* Whether the prefix is the key of an object, beside which other paths then lie. */
static int settle_root(struct bucket *bucket, struct error *err)
{
    if (bucket->remote.root != ROOT_UNKNOWN)
        return 0;
    AUTO_ITEM struct item root = {0};
    return bucket->remote.tree.ops->stat(&bucket->remote.tree, "", NULL, &root, err);
}

static int s3_locate(struct remote *remote, const char *path, bool afresh, char **url,
                     struct error *err)
{
    (void)afresh;
    struct bucket *bucket = bucket_of(&remote->tree);
    int result = *path ? settle_root(bucket, err) : 0;
    if (result)
        return result;
    *url = bucket_url(bucket, path);
    return *url ? 0 : fail_memory(err);
}

static int stat_and_note_root(struct tree *tree, const char *path, const struct item *known,
                              struct item *out, struct error *err)
{
    int result = s3_stat(tree, path, known, out, err);
    if (result >= 0 && !*path)
        bucket_of(tree)->remote.root = !result && S_ISDIR(out->mode) ? ROOT_FOLDER : ROOT_FILE;
    return result;
}

static void s3_destroy(struct tree *tree)
{
    bucket_close(bucket_of(tree));
}

static const struct tree_ops s3_ops = {
    .stat = stat_and_note_root,
    .list = s3_list,
    .open = object_open,
    .destroy = s3_destroy,
};

/* Two endpoints may have buckets of one name. A session token changes with its key. */
static int name_tree(struct bucket *bucket, struct error *err)
{
    struct tree *tree = &bucket->remote.tree;
    const char *prefix = bucket->prefix;
    tree->location = text_format("s3://%s%s%s", bucket->name, *prefix ? "/" : "", prefix);
    tree->name = strdup(name_is_valid(path_name(prefix)) ? path_name(prefix) : bucket->name);
    if (!tree->location || !tree->name)
        return fail_memory(err);
    AUTO_BYTES struct bytes secrets = {0};
    bytes_add_text(&secrets, bucket->endpoint ? bucket->endpoint : "");
    if (bucket->account.key_id)
        bytes_printf(&secrets, "\n%s\n%s", bucket->account.key_id, bucket->account.secret);
    return remote_set_scope(&bucket->remote, tree->location, &secrets, err);
}

int s3_open(struct context *context, const char *url, struct tree **out, struct error *err)
{
    struct bucket *bucket = NULL;
    int result = bucket_open(context, url, &s3_ops, &bucket, err);
    if (result)
        return result;
    bucket->remote.locate = s3_locate;
    if (!*bucket->prefix || text_ends_with_nocase(url, "/"))
        bucket->remote.root = ROOT_FOLDER;
    result = name_tree(bucket, err);
    if (result)
        tree_close(&bucket->remote.tree);
    else
        *out = &bucket->remote.tree;
    return result;
}
