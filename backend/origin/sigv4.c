#include "origin/sigv4.h"

#include "base/crypto.h"
#include "base/text.h"
#include "origin/url.h"

#include <stdio.h>

#define DIGEST_SIZE 32
#define HEX_SIZE (2 * DIGEST_SIZE + 1)

static void to_hex(const unsigned char digest[DIGEST_SIZE], char hex[HEX_SIZE])
{
    for (size_t i = 0; i < DIGEST_SIZE; i++)
        snprintf(hex + 2 * i, 3, "%02x", digest[i]);
}

static bool hash(const struct iovec *parts, size_t count, char hex[HEX_SIZE])
{
    unsigned char digest[DIGEST_SIZE] = {0};
    EVP_MD_CTX *state = libcrypto.EVP_MD_CTX_new();
    bool done = state && libcrypto.EVP_DigestInit_ex(state, libcrypto.EVP_sha256(), NULL);
    for (size_t i = 0; i < count && done; i++)
        done = libcrypto.EVP_DigestUpdate(state, parts[i].iov_base, parts[i].iov_len);
    done = done && libcrypto.EVP_DigestFinal_ex(state, digest, NULL);
    libcrypto.EVP_MD_CTX_free(state);
    to_hex(digest, hex);
    return done;
}

/* Each step's HMAC is the key of the next. */
static bool chain(const char *secret, const char *const *steps, size_t count, char hex[HEX_SIZE])
{
    unsigned char digests[2][DIGEST_SIZE] = {0};
    AUTO_FREE char *first = text_format("AWS4%s", secret);
    const void *key = first;
    for (size_t i = 0; i < count && key; i++)
        key =
            libcrypto.HMAC(libcrypto.EVP_sha256(), key, i ? DIGEST_SIZE : (int)strlen(first),
                           (const unsigned char *)steps[i], strlen(steps[i]), digests[i % 2], NULL);
    if (key)
        to_hex(key, hex);
    return key != NULL;
}

int sigv4_sign(const struct s3_account *account, const char *region, const struct request *request,
               const char *url, int64_t time, struct bytes *headers, struct error *err)
{
    int result = libcrypto_load(err);
    if (result)
        return result;
    char moment[32], day[16], payload[HEX_SIZE], summary[HEX_SIZE], signature[HEX_SIZE];
    struct tm fields;
    gmtime_r(&(time_t){time}, &fields);
    strftime(moment, sizeof moment, "%Y%m%dT%H%M%SZ", &fields);
    strftime(day, sizeof day, "%Y%m%d", &fields);
    if (!hash(request->body, request->body_count, payload))
        return fail_memory(err);

    const char *token = account->token;
    AUTO_FREE char *lines =
        text_format("x-amz-content-sha256:%s\nx-amz-date:%s\n%s%s%s", payload, moment,
                    token ? "x-amz-security-token:" : "", token ? token : "", token ? "\n" : "");
    const char *names = token ? "host;x-amz-content-sha256;x-amz-date;x-amz-security-token"
                              : "host;x-amz-content-sha256;x-amz-date";
    const char *host = strchr(url, '/') + 2, *path = url + url_site_length(url);
    const char *query = url + url_query_start(url);
    AUTO_FREE char *canonical =
        lines ? text_format("%s\n%.*s\n%s\nhost:%.*s\n%s\n%s\n%s", request->method,
                            (int)(query - path), path, query + (*query == '?'), (int)(path - host),
                            host, lines, names, payload)
              : NULL;
    if (!canonical || !hash(&(struct iovec){canonical, strlen(canonical)}, 1, summary))
        return fail_memory(err);

    AUTO_FREE char *statement = text_format("AWS4-HMAC-SHA256\n%s\n%s/%s/s3/aws4_request\n%s",
                                            moment, day, region, summary);
    const char *steps[] = {day, region, "s3", "aws4_request", statement};
    if (!statement || !chain(account->secret, steps, COUNT_OF(steps), signature))
        return fail_memory(err);
    bytes_printf(headers,
                 "%sAuthorization: AWS4-HMAC-SHA256 Credential=%s/%s/%s/s3/aws4_request, "
                 "SignedHeaders=%s, Signature=%s\n",
                 lines, account->key_id, day, region, names, signature);
    return 0;
}
