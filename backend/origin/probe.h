/* Asks a server about a URL, moving as little of its body as the server allows: by HEAD, else by
 * GET of one byte, else by a GET that is left unread. */
#pragma once

#include "origin/remote.h"

struct probe {
    struct response response; /* a status of 0 if none came */
    char *url;                /* after redirects; NULL if no answer came */
    uint64_t size;            /* as sent, so perhaps encoded; or SIZE_UNKNOWN */
    struct transfer *body;    /* all of it, if the server began to send that */
};

#define AUTO_PROBE __attribute__((cleanup(probe_free)))
void probe_free(struct probe *probe);

/* With an `etag`, which may be "", the status can be 304. `out` is replaced, and tells of a
 * refusal too. */
int probe_url(struct remote *remote, const char *url, const char *etag, struct probe *out,
              struct error *err);
