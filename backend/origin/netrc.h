/* ~/.netrc, or the file that $NETRC names. libcurl could read it, but the cache must know whose
 * credentials are in use, and a "default" entry must not follow a redirect. */
#pragma once

#include "base/error.h"

/* Sets *user and *password, from malloc(), from the first entry for `host`, else from the default
 * one. If *user is set, only entries for that user count. No file, or no entry, is no failure. */
int netrc_find(const char *host, char **user, char **password, struct error *err);

/* The path of a file in the user's home, or the value of `variable` if that is set. NULL if there
 * is no home or no memory. */
char *home_file(const char *variable, const char *name);
