#include "origin/bucket.h"

#include "base/markup.h"
#include "base/text.h"
#include "origin/sigv4.h"
#include "origin/url.h"

#include <stdio.h>
#include <strings.h>

#define SCHEME "s3://"
#define HOST_LETTERS "abcdefghijklmnopqrstuvwxyz0123456789-"
#define CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

static struct bucket *bucket_of(struct client *client)
{
    return CONTAINER_OF(client, struct bucket, remote.client);
}

static bool consists_of(const char *text, const char *letters)
{
    return *text && !text[strspn(text, letters)];
}

static void get_region(struct bucket *bucket, char region[REGION_MAX])
{
    pthread_mutex_lock(&bucket->lock);
    memcpy(region, bucket->region, REGION_MAX);
    pthread_mutex_unlock(&bucket->lock);
}

/* AWS wants the bucket in the host name, where its certificate allows; others, in the path. */
static void add_root(struct bytes *url, struct bucket *bucket)
{
    char region[REGION_MAX];
    get_region(bucket, region);
    const char *domain = text_starts_with(region, "cn-") ? "amazonaws.com.cn" : "amazonaws.com";
    if (bucket->endpoint)
        bytes_printf(url, "%s/%s", bucket->endpoint, bucket->name);
    else if (consists_of(bucket->name, HOST_LETTERS))
        bytes_printf(url, "https://%s.s3.%s.%s", bucket->name, region, domain);
    else
        bytes_printf(url, "https://s3.%s.%s/%s", region, domain, bucket->name);
}

char *bucket_url(struct bucket *bucket, const char *path)
{
    struct bytes url = {0};
    add_root(&url, bucket);
    if (path || (!url.failed && url_site_length(url.data) == url.length))
        bytes_add_text(&url, "/");
    if (path) {
        url_encode(&url, bucket->prefix, "/");
        bytes_add_text(&url,
                       *bucket->prefix && *path && bucket->remote.root != ROOT_FILE ? "/" : "");
        while (*path && !url.failed && url.data[url.length - 1] != '/')
            url.length--;
        url_encode(&url, path, "/");
    }
    return bytes_take(&url);
}

static bool owns(struct client *client, const char *url)
{
    AUTO_FREE char *root = bucket_url(bucket_of(client), NULL);
    return root && url_same_site(root, url);
}

static int sign(struct client *client, const struct request *request, const char *url,
                struct bytes *headers, struct error *err)
{
    struct bucket *bucket = bucket_of(client);
    char region[REGION_MAX];
    get_region(bucket, region);
    if (!bucket->account.key_id)
        return 0;
    return sigv4_sign(&bucket->account, region, request, url, clock_wall() / SECOND, headers, err);
}

static bool is_region(const char *text)
{
    return consists_of(text, HOST_LETTERS CAPITALS "_") && strlen(text) < REGION_MAX;
}

/* A request to the wrong region is refused, with the name of the right one. */
static bool adapt(struct client *client, const struct transfer *refusal, char **url)
{
    struct bucket *bucket = bucket_of(client);
    const char *region = refusal->response.region;
    int status = refusal->response.status;
    if (!is_region(region) || (status != 301 && status != 400 && status != 403))
        return false;
    pthread_mutex_lock(&bucket->lock);
    bool news = strcmp(bucket->region, region) != 0;
    snprintf(bucket->region, REGION_MAX, "%s", region);
    pthread_mutex_unlock(&bucket->lock);
    AUTO_FREE char *root = bucket_url(bucket, NULL);
    if (root && !news && url_same_site(root, refusal->url))
        return false;
    const char *path = refusal->url + url_site_length(refusal->url);
    *url = root ? text_format("%.*s%s", (int)url_site_length(root), root, path) : NULL;
    return true;
}

static int note_code(void *cause, const char *name, const char *text, struct error *err)
{
    (void)err;
    if (strcmp(name, "Code") == 0 && consists_of(text, HOST_LETTERS CAPITALS "."))
        bytes_printf(cause, " (%.64s)", text);
    return 0;
}

/* Only the code: the rest of the page can quote the key and the token. */
static void explain(const struct bytes *page, struct bytes *cause)
{
    const struct markup_reader reader = {.end = note_code, .arg = cause};
    if (page->length)
        markup_read_xml(page, &reader, NULL);
}

static const struct client_hooks hooks = {sign, adapt, explain, owns};

static int take_url(struct bucket *bucket, const char *url, struct error *err)
{
    const char *name = strncasecmp(url, SCHEME, strlen(SCHEME)) ? "" : url + strlen(SCHEME);
    const char *prefix = name + strcspn(name, "/");
    bucket->name = strndup(name, (size_t)(prefix - name));
    prefix += strspn(prefix, "/");
    size_t length = strlen(prefix);
    while (length && prefix[length - 1] == '/')
        length--;
    bucket->prefix = strndup(prefix, length);
    if (!bucket->name || !bucket->prefix)
        return fail_memory(err);
    if (!consists_of(bucket->name, HOST_LETTERS CAPITALS "._") || !name_is_valid(bucket->name))
        return fail_as(err, ERROR_USAGE, -EINVAL,
                       "an S3 URL reads s3://BUCKET/PREFIX, with its keys in AWS_ACCESS_KEY_ID and "
                       "AWS_SECRET_ACCESS_KEY or ~/.aws/credentials");
    return 0;
}

static int take_account(struct bucket *bucket, struct error *err)
{
    const struct s3_account *account = &bucket->account;
    int result = s3_account_load(&bucket->account, err);
    if (result)
        return result;
    const char *region = account->region ? account->region : "us-east-1";
    if (!is_region(region))
        return fail_as(err, ERROR_USAGE, -EINVAL, "%s is not the name of an S3 region", region);
    snprintf(bucket->region, REGION_MAX, "%s", region);
    result = account->endpoint ? url_resolve(NULL, account->endpoint, &bucket->endpoint) : 0;
    if (result == -ENOMEM)
        return fail_memory(err);
    if (result)
        return fail_as(err, ERROR_USAGE, -EINVAL,
                       "the S3 endpoint (AWS_ENDPOINT_URL) must be an http:// or https:// URL");
    if (bucket->endpoint)
        bucket->endpoint[url_query_start(bucket->endpoint) - url_ends_in_slash(bucket->endpoint)] =
            '\0';
    return 0;
}

int bucket_open(struct context *context, const char *url, const struct tree_ops *ops,
                struct bucket **out, struct error *err)
{
    struct bucket *bucket = calloc(1, sizeof *bucket);
    if (!bucket)
        return fail_memory(err);
    pthread_mutex_init(&bucket->lock, NULL);
    int result = remote_init(&bucket->remote, context, ops, "AWS_CA_BUNDLE", err);
    bucket->remote.verbatim = true;
    bucket->remote.serves_ranges = true;
    bucket->remote.client.hooks = &hooks;
    if (!result)
        result = take_url(bucket, url, err);
    if (!result)
        result = take_account(bucket, err);
    if (result)
        bucket_close(bucket);
    else
        *out = bucket;
    return result;
}

void bucket_close(struct bucket *bucket)
{
    remote_destroy(&bucket->remote);
    s3_account_free(&bucket->account);
    pthread_mutex_destroy(&bucket->lock);
    free(bucket->name);
    free(bucket->prefix);
    free(bucket->endpoint);
    free(bucket);
}
