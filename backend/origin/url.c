#include "origin/url.h"

#include <strings.h>

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define DIGITS "0123456789"
#define URL_MAX (32 * KIB)

static bool is_one_of(char c, const char *set)
{
    return c && strchr(set, c);
}

static bool is_unreserved(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
           is_one_of(c, "-._~");
}

static int hex_value(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    c |= 0x20;
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* The byte that an escape at `text` stands for, or -1. */
static int escape_at(const char *text, size_t available)
{
    if (available < 3 || text[0] != '%')
        return -1;
    int high = hex_value(text[1]), low = hex_value(text[2]);
    return high < 0 || low < 0 ? -1 : high * 16 + low;
}

static void add_byte(struct bytes *out, char c, bool plain)
{
    static const char hex[] = "0123456789ABCDEF";
    const char escape[] = {'%', hex[(unsigned char)c >> 4], hex[c & 15]};
    bytes_add(out, plain ? &c : escape, plain ? 1 : sizeof escape);
}

void url_encode(struct bytes *out, const char *text, const char *keep)
{
    for (; *text; text++)
        add_byte(out, *text, is_unreserved(*text) || is_one_of(*text, keep));
}

int url_decode(const char *text, size_t length, char **out)
{
    AUTO_FREE char *decoded = malloc(length + 1);
    if (!decoded)
        return -ENOMEM;
    size_t used = 0;
    for (size_t at = 0; at < length; used++) {
        int byte = escape_at(text + at, length - at);
        if (byte == 0)
            return -EINVAL;
        decoded[used] = (char)(byte < 0 ? text[at] : byte);
        at += byte < 0 ? 1 : 3;
    }
    decoded[used] = '\0';
    *out = TAKE(decoded);
    return 0;
}

/* Adds part of a URL, encoding only what cannot stand in one. */
static void add_tidied(struct bytes *out, const char *text, size_t length)
{
    for (size_t at = 0; at < length; at++)
        add_byte(out, text[at],
                 is_unreserved(text[at]) || is_one_of(text[at], "!$&'()*+,;=:@/?[]") ||
                     escape_at(text + at, length - at) >= 0);
}

static size_t scheme_length(const char *link)
{
    size_t length = strspn(link, LETTERS DIGITS "+-.");
    return link[length] == ':' && is_one_of(link[0], LETTERS) ? length : 0;
}

const char *url_user(const char *typed, size_t *length)
{
    const char *start = strstr(typed, "//");
    if (!start)
        return NULL;
    start += 2;
    const char *end = memrchr(start, '@', strcspn(start, "/?#"));
    *length = end ? (size_t)(end - start) : 0;
    return end ? start : NULL;
}

/* Adds the site that `authority` names, which runs up to `end`. */
static int add_site(struct bytes *out, bool secure, const char *authority, const char *end)
{
    const char *user_end = memrchr(authority, '@', (size_t)(end - authority));
    const char *host = user_end ? user_end + 1 : authority, *at = host;
    if (*host == '[') {
        at += 1 + strspn(host + 1, DIGITS "abcdefABCDEF:.");
        if (*at++ != ']')
            return -EINVAL;
    } else {
        while (is_unreserved(*at) || (unsigned char)*at >= 0x80)
            at++;
    }
    size_t digits = *at == ':' ? strspn(at + 1, DIGITS) : 0;
    unsigned long usual = secure ? 443 : 80, port = digits ? strtoul(at + 1, NULL, 10) : usual;
    if (at == host || at + (*at == ':') + digits != end || port == 0 || port > UINT16_MAX)
        return -EINVAL;

    bytes_add_text(out, secure ? "https://" : "http://");
    for (; host < at; host++)
        add_byte(out, (char)(*host >= 'A' && *host <= 'Z' ? *host | 0x20 : *host), true);
    if (port != usual)
        bytes_printf(out, ":%lu", port);
    return 0;
}

/* Goes down a relative path from `out`, which ends in a slash, and never above `root`. */
static void add_segments(struct bytes *out, size_t root, const char *path, size_t length)
{
    for (const char *end = path + length; path < end && !out->failed;) {
        const char *slash = memchr(path, '/', (size_t)(end - path));
        size_t name = (size_t)((slash ? slash : end) - path), step = name + (slash != NULL);
        if (name == 2 && path[0] == '.' && path[1] == '.') {
            if (out->length > root)
                out->length--;
            while (out->length > root && out->data[out->length - 1] != '/')
                out->length--;
        } else if (name != 1 || path[0] != '.') {
            add_tidied(out, path, step);
        }
        path += step;
    }
}

/* Adds the site of the result, and moves *link past its own. */
static int resolve_site(struct bytes *out, const char *base, const char **link)
{
    size_t scheme = scheme_length(*link);
    bool secure = scheme ? scheme == 5 : base && base[4] == 's';
    if (scheme && (scheme < 4 || scheme > 5 || strncasecmp(*link, "https", scheme) != 0))
        return -EPROTONOSUPPORT;
    const char *rest = *link + scheme + (scheme != 0);
    bool has_host = rest[0] == '/' && rest[1] == '/';
    if (scheme ? !has_host : !base)
        return -EINVAL;
    if (!has_host) {
        bytes_add(out, base, url_site_length(base));
        return 0;
    }
    *link = rest + 2 + strcspn(rest + 2, "/?#");
    return add_site(out, secure, rest + 2, *link);
}

int url_resolve(const char *base, const char *link, char **out)
{
    AUTO_BYTES struct bytes url = {0};
    const char *rest = link;
    int result = strlen(link) > URL_MAX ? -EINVAL : resolve_site(&url, base, &rest);
    if (result)
        return result;
    size_t site = url.length, path = strcspn(rest, "?#");
    if (!base || rest != link || rest[0] == '/') {
        bytes_add_text(&url, "/");
        add_segments(&url, site + 1, rest + (path != 0), path - (path != 0));
    } else {
        size_t kept = path || rest[0] == '?' ? url_query_start(base) : strlen(base);
        while (path && base[kept - 1] != '/')
            kept--;
        bytes_add(&url, base + url_site_length(base), kept - url_site_length(base));
        add_segments(&url, site + 1, rest, path);
    }
    add_tidied(&url, rest + path, strcspn(rest + path, "#"));
    *out = bytes_take(&url);
    return *out ? 0 : -ENOMEM;
}

size_t url_site_length(const char *url)
{
    size_t host = strcspn(url, "/") + 2;
    return host + strcspn(url + host, "/");
}

size_t url_query_start(const char *url)
{
    return strcspn(url, "?");
}

bool url_same_site(const char *a, const char *b)
{
    size_t length = url_site_length(a);
    return length == url_site_length(b) && memcmp(a, b, length) == 0;
}

bool url_ends_in_slash(const char *url)
{
    return url[url_query_start(url) - 1] == '/';
}

char *url_host(const char *url)
{
    const char *host = url + strcspn(url, "/") + 2;
    if (*host == '[')
        return strndup(host + 1, strcspn(host + 1, "]"));
    return strndup(host, strcspn(host, ":/"));
}
