#include "origin/client.h"

#include "base/text.h"
#include "origin/url.h"

#include <stdio.h>

#define CROWDINGS_MAX 30 /* refusals of one request that are put down to the others */
#define READ_STEP (64 * KIB)
#define ERROR_PAGE_TIME SECOND

int client_init(struct client *client, struct context *context, const char *variable,
                struct error *err)
{
    *client = (struct client){.context = context};
    lanes_init(&client->lanes);
    const char *variables[] = {variable, "CURL_CA_BUNDLE", "SSL_CERT_FILE"};
    const char *cacert = context->settings.cacert;
    if (cacert && access(cacert, R_OK) < 0)
        return fail_as(err, ERROR_USAGE, -EINVAL, "cannot read --cacert %s: %s", cacert,
                       strerror(errno));
    for (size_t i = 0; i < COUNT_OF(variables) && (!cacert || !*cacert); i++)
        cacert = variables[i] ? getenv(variables[i]) : NULL;
    if (!cacert || !*cacert)
        return 0;
    /* A daemon leaves the working directory. */
    client->cacert = realpath(cacert, NULL);
    if (!client->cacert)
        client->cacert = strdup(cacert);
    return client->cacert ? 0 : fail_memory(err);
}

static void free_secret(char *text)
{
    if (text)
        explicit_bzero(text, strlen(text));
    free(text);
}

void client_destroy(struct client *client)
{
    lanes_destroy(&client->lanes);
    free_secret(client->site);
    free_secret(client->user);
    free_secret(client->password);
    free_secret(client->headers);
    free(client->cacert);
}

struct patience client_patience(const struct client *client)
{
    return patience_begin(client->context->settings.timeout);
}

/* The site itself, or its usual upgrade from http to https. */
static bool is_trusted(struct client *client, const char *url)
{
    if (client->hooks)
        return client->hooks->owns(client, url);
    if (url_same_site(client->site, url))
        return true;
    const char *plain = client->site + strlen("http");
    size_t length = url_site_length(client->site) - strlen("http");
    return *plain == ':' && text_starts_with(url, "https:") &&
           strncmp(plain, url + strlen("https"), length + 1) == 0;
}

struct speaker {
    char text[128];
};

/* What messages call the server of a URL. The SOURCE's own is named by whoever reports them. */
static struct speaker speaker_of(const struct client *client, const char *url)
{
    struct speaker speaker = {"the server"};
    if (!client->site || !url_same_site(client->site, url))
        snprintf(speaker.text, sizeof speaker.text, "%.*s", (int)url_site_length(url), url);
    return speaker;
}

static void log_request(struct client *client, const struct request *request, const char *url,
                        const struct transfer *transfer, const struct error *failure)
{
    struct log *log = &client->context->log;
    if (!log->verbose || (!transfer && failure->code == -EINTR))
        return;
    bool secret = request->url_is_secret || url != request->url;
    const char *range = request->headers ? header_value(request->headers, "Range") : NULL;
    char status[16];
    snprintf(status, sizeof status, "%d", transfer ? transfer->response.status : 0);
    log_say(log, LEVEL_DETAIL, "%s %.*s%s%s%.*s: %s", request->method,
            (int)(secret ? url_site_length(url) : url_query_start(url)), url, secret ? "/..." : "",
            range ? " " : "", range ? (int)strcspn(range, "\n") : 0, range ? range : "",
            transfer ? status : failure->text);
}

static int send_once(struct client *client, const struct request *request, const char *url,
                     struct patience *patience, struct transfer **out, struct error *cause)
{
    bool trusted = is_trusted(client, url);
    AUTO_BYTES struct bytes headers = {0};
    bytes_add_text(&headers, request->headers ? request->headers : "");
    bytes_add_text(&headers, request->body ? "Expect:\n" : "");
    bytes_add_text(&headers, trusted && client->headers ? client->headers : "");
    int result = 0;
    if (trusted && client->hooks)
        result = client->hooks->sign(client, request, url, &headers, cause);
    if (result || headers.failed)
        return result ? result : fail_memory(cause);

    const struct transfer_spec spec = {
        .method = request->method,
        .url = url,
        .headers = headers.data,
        .user = trusted ? client->user : NULL,
        .password = trusted ? client->password : NULL,
        .cacert = client->cacert,
        .body = request->body,
        .body_count = request->body_count,
        .decode = request->decode,
    };
    if (client->is_origin)
        counters_add(&client->context->counters, COUNT_ORIGIN_REQUESTS, 1);
    result = transfer_start(&client->lanes, &spec, patience, out, cause);
    log_request(client, request, url, result ? NULL : *out, cause);
    if (result && result != -EINTR && !(client->site && url_same_site(client->site, url)))
        error_prefix(cause, "%s", speaker_of(client, url).text);
    return result;
}

static const char *status_words(int status)
{
    static const struct {
        int status;
        const char *words;
    } known[] = {
        {400, " Bad Request"},
        {401, " Unauthorized: give the right credentials in ~/.netrc, the URL or --header"},
        {403, " Forbidden"},
        {404, " Not Found"},
        {405, " Method Not Allowed"},
        {407, " Proxy Authentication Required"},
        {410, " Gone"},
        {429, " Too Many Requests"},
        {500, " Internal Server Error"},
        {502, " Bad Gateway"},
        {503, " Service Unavailable"},
        {504, " Gateway Timeout"},
    };
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (known[i].status == status)
            return known[i].words;
    return "";
}

/* Adds the rest of the body. */
static int read_body(struct transfer *transfer, size_t limit, struct patience *patience,
                     struct bytes *out, struct error *err)
{
    uint64_t promised = transfer->response.length;
    for (bool fits = promised == SIZE_UNKNOWN || promised <= limit; fits;) {
        size_t length = READ_STEP;
        char *room = bytes_extend(out, length);
        if (!room)
            return fail_memory(err);
        int result = transfer_read(transfer, room, &length, patience, err);
        out->length -= READ_STEP - length;
        out->data[out->length] = '\0';
        if (result || length == 0)
            return result;
        fits = out->length <= limit;
    }
    return fail_as(err, ERROR_SOURCE, -EFBIG, "the server sends more than %zu KiB", limit >> 10);
}

static int describe_status(struct client *client, struct transfer *transfer, int code,
                           struct error *err)
{
    AUTO_BYTES struct bytes page = {0};
    AUTO_BYTES struct bytes cause = {0};
    struct patience patience = patience_begin(ERROR_PAGE_TIME);
    if (client->hooks && read_body(transfer, 4 * KIB, &patience, &page, NULL) == 0)
        client->hooks->explain(&page, &cause);
    int status = transfer->response.status;
    return fail_as(err, ERROR_SOURCE, code, "%s answers %d%s%s",
                   speaker_of(client, transfer->url).text, status, status_words(status),
                   cause.data ? cause.data : "");
}

int client_refusal(struct client *client, struct transfer *transfer, struct error *err)
{
    int status = transfer->response.status, code = -EIO;
    if (status == 404 || status == 410)
        code = -ENOENT;
    else if (status == 401 || status == 403)
        code = -EACCES;
    return describe_status(client, transfer, code, err);
}

static bool is_redirect(const struct transfer *transfer)
{
    int status = transfer->response.status;
    return transfer->location &&
           (status == 301 || status == 302 || status == 303 || status == 307 || status == 308);
}

static bool is_passing(int status)
{
    return status == 408 || status == 429 || status == 500 || (status >= 502 && status <= 504);
}

/* Sets *next if the response sends us elsewhere. */
static int find_next(struct client *client, const struct transfer *transfer, char **next,
                     struct error *err)
{
    if (client->hooks && transfer->response.status >= 300 &&
        client->hooks->adapt(client, transfer, next))
        return *next ? 0 : fail_memory(err);
    int result = is_redirect(transfer) ? url_resolve(transfer->url, transfer->location, next) : 0;
    if (result == 0 || result == -ENOMEM)
        return result ? fail_memory(err) : 0;
    return fail_as(err, ERROR_SOURCE, -EIO, "%s redirects to what is not an http or https URL",
                   speaker_of(client, transfer->url).text);
}

static int send_and_follow(struct client *client, const struct request *request,
                           struct patience *patience, struct transfer **out, struct error *cause)
{
    AUTO_FREE char *url = NULL;
    for (unsigned hops = 0; hops <= REDIRECTS_MAX; hops++) {
        AUTO_TRANSFER struct transfer *transfer = NULL;
        int result =
            send_once(client, request, url ? url : request->url, patience, &transfer, cause);
        free(TAKE(url));
        if (!result)
            result = find_next(client, transfer, &url, cause);
        if (result)
            return result;
        if (!url) {
            *out = TAKE(transfer);
            return 0;
        }
    }
    return fail_as(cause, ERROR_SOURCE, -EIO, "%s redirects more than %d times",
                   speaker_of(client, request->url).text, REDIRECTS_MAX);
}

int client_send(struct client *client, const struct request *request, struct patience *patience,
                struct transfer **out, struct error *err)
{
    struct turnstile *turnstile = &client->lanes.turnstile;
    for (unsigned crowdings = 0;;) {
        struct error cause;
        int64_t asked = 0;
        if (send_and_follow(client, request, patience, out, &cause) == 0) {
            int status = (*out)->response.status;
            if (!is_passing(status)) {
                turnstile_served(turnstile);
                return 0;
            }
            bool crowded = (status == 429 || status == 503) && turnstile_refused(turnstile);
            asked = (*out)->response.retry_after * SECOND;
            describe_status(client, *out, TRY_AGAIN, &cause);
            transfer_close(out);
            if (crowded && asked <= 0 && crowdings++ < CROWDINGS_MAX)
                continue;
        }
        int result = patience_retry(patience, &cause, asked, err);
        if (result)
            return result;
    }
}

void reply_free(struct reply *reply)
{
    free(reply->url);
    bytes_free(&reply->body);
    *reply = (struct reply){0};
}

int client_fetch(struct client *client, const struct request *request, size_t limit,
                 bool (*wanted)(const struct response *response), struct reply *out,
                 struct error *err)
{
    struct patience patience = client_patience(client);
    for (;;) {
        reply_free(out);
        AUTO_TRANSFER struct transfer *transfer = NULL;
        int result = client_send(client, request, &patience, &transfer, err);
        if (result)
            return result;
        out->response = transfer->response;
        out->url = strdup(transfer->url);
        if (!out->url)
            return fail_memory(err);
        int status = out->response.status;
        if (status >= 300 && status != 304)
            return client_refusal(client, transfer, err);
        struct error cause;
        if (status == 304 || strcmp(request->method, "HEAD") == 0 ||
            (wanted && !wanted(&out->response)) ||
            read_body(transfer, limit, &patience, &out->body, &cause) == 0)
            return 0;
        transfer_close(&transfer);
        result = patience_retry(&patience, &cause, 0, err);
        if (result)
            return result;
    }
}
