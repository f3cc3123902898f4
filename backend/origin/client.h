/* Requests to one site: its credentials, redirects, retries, counting and logging. Credentials go
 * to that site alone. Messages and the log never hold a query, nor the path that a redirect led
 * to, since either may be a signature. Any thread. */
#pragma once

#include "base/context.h"
#include "origin/lanes.h"
#include "origin/transfer.h"

#define REDIRECTS_MAX 10

struct request {
    const char *method;
    const char *url;
    bool url_is_secret;  /* it came from a redirect */
    const char *headers; /* lines, each ended by "\n"; or NULL */
    const struct iovec *body;
    size_t body_count;
    bool decode;
};

struct client;

/* For a service with a protocol of its own. */
struct client_hooks {
    /* Adds the headers that authorise a request to the site. */
    int (*sign)(struct client *client, const struct request *request, const char *url,
                struct bytes *headers, struct error *err);
    /* Whether a refusal taught it something that makes the request worth sending again. May set
     * *url, from malloc(), to where. */
    bool (*adapt)(struct client *client, const struct transfer *refusal, char **url);
    /* Adds the cause that the start of an error page gives. */
    void (*explain)(const struct bytes *page, struct bytes *cause);
    /* Whether the URL is on the site. */
    bool (*owns)(struct client *client, const char *url);
};

/* Strings come from malloc(), and may be NULL. */
struct client {
    struct context *context;
    const struct client_hooks *hooks; /* or NULL */
    char *site;                       /* any URL on it; the hooks stand in for it */
    char *user, *password;
    char *headers; /* lines, each ended by "\n" */
    char *cacert;
    bool is_origin; /* else its requests are not counted */
    struct lanes lanes;
};

/* Leaves the fields to the caller, but for `cacert`: --cacert, else the first that is set of
 * `variable` (which may be NULL), CURL_CA_BUNDLE and SSL_CERT_FILE. Destroy it even on failure. */
int client_init(struct client *client, struct context *context, const char *variable,
                struct error *err);
void client_destroy(struct client *client);

struct patience client_patience(const struct client *client);

/* Gives the first response that is neither a redirect nor worth a retry, whatever its status. */
int client_send(struct client *client, const struct request *request, struct patience *patience,
                struct transfer **out, struct error *err);

/* The failure that an unwanted status stands for: -ENOENT for 404 and 410 alone, -EACCES for 401
 * and 403, else -EIO. */
int client_refusal(struct client *client, struct transfer *transfer, struct error *err);

/* A whole response. */
struct reply {
    struct response response;
    char *url; /* after redirects */
    struct bytes body;
};

#define AUTO_REPLY __attribute__((cleanup(reply_free)))
void reply_free(struct reply *reply);

/* Succeeds on 2xx and 304, and fails with -EFBIG past `limit`. The answer and URL are set for a
 * refusal too. The body is left unread if `wanted` (which may be NULL) says so. */
int client_fetch(struct client *client, const struct request *request, size_t limit,
                 bool (*wanted)(const struct response *response), struct reply *out,
                 struct error *err);
