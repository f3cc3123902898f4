/* http and https URLs, as strings in one normal form: a *site* (scheme, host and unusual port, in
 * lower case), a path that starts with a slash, and perhaps a query. There is no user and no
 * fragment, and every odd byte is percent-encoded. libcurl is only ever given this form, so it
 * cannot read a URL differently, and none of this needs it to be loaded. */
#pragma once

#include "base/bytes.h"

/* Resolves a link against `base`, which is normal or NULL. 0, -ENOMEM, -EPROTONOSUPPORT for
 * another scheme, or -EINVAL. */
int url_resolve(const char *base, const char *link, char **out);

/* Where the path starts, and where it ends. */
size_t url_site_length(const char *url);
size_t url_query_start(const char *url);

bool url_same_site(const char *a, const char *b);
bool url_ends_in_slash(const char *url); /* its path does */

/* With no port or brackets; NULL without memory. */
char *url_host(const char *url);

/* The "user:password" of a URL as it was typed, still encoded; NULL if it has none. */
const char *url_user(const char *typed, size_t *length);

/* Adds `text` with all but letters, digits, "-._~" and the bytes of `keep` encoded. */
void url_encode(struct bytes *out, const char *text, const char *keep);

/* Decodes once; a "%" that starts no escape stands for itself. 0, -ENOMEM, or -EINVAL for a NUL. */
int url_decode(const char *text, size_t length, char **out);
