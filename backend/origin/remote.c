#include "origin/remote.h"

#include "base/crypto.h"
#include "base/text.h"
#include "origin/url.h"

/* Both are part of every key: changing them orphans what is cached. */
#define SCOPE_SALT "larder scope 1 "
#define SCOPE_ROUNDS 50000

int remote_init(struct remote *remote, struct context *context, const struct tree_ops *ops,
                const char *cacert_variable, struct error *err)
{
    remote->tree = (struct tree){.ops = ops, .remote = true};
    sums_store_init(&remote->sums);
    int result = client_init(&remote->client, context, cacert_variable, err);
    remote->client.is_origin = true;
    return result;
}

void remote_destroy(struct remote *remote)
{
    client_destroy(&remote->client);
    sums_store_destroy(&remote->sums);
}

int remote_set_scope(struct remote *remote, const char *site, const struct bytes *secrets,
                     struct error *err)
{
    AUTO_BYTES struct bytes scope = {0};
    AUTO_FREE char *salt = text_format(SCOPE_SALT "%.*s", (int)url_site_length(site), site);
    if (!salt || secrets->failed)
        return fail_memory(err);
    if (secrets->length) {
        unsigned char digest[16];
        int result = libcrypto_load(err);
        if (result)
            return result;
        if (!libcrypto.PKCS5_PBKDF2_HMAC(
                secrets->data, (int)secrets->length, (const unsigned char *)salt, (int)strlen(salt),
                SCOPE_ROUNDS, libcrypto.EVP_sha256(), sizeof digest, digest))
            return fail_memory(err);
        for (size_t i = 0; i < sizeof digest; i++)
            bytes_printf(&scope, "%02x", digest[i]);
    }
    remote->tree.scope = bytes_take(&scope);
    return remote->tree.scope ? 0 : fail_memory(err);
}

bool name_is_gzip(const char *name)
{
    return text_ends_with_nocase(name, ".gz") || text_ends_with_nocase(name, ".tgz") ||
           text_ends_with_nocase(name, ".svgz");
}
