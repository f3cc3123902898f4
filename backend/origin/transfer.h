/* One HTTP request and its response, whose body is pulled. Nothing moves between calls, so a
 * transfer can be set aside and taken up again, by one thread at a time. It neither follows
 * redirects nor retries: failures that are worth it are TRY_AGAIN or TRY_UNREACHABLE. */
#pragma once

#include "base/bytes.h"
#include "origin/patience.h"
#include "origin/response.h"

#include <sys/uio.h>

struct lanes;

/* Nothing here need outlive transfer_start(). */
struct transfer_spec {
    const char *method;
    const char *url;             /* normal: see url.h */
    const char *headers;         /* lines, each ended by "\n" */
    const char *user, *password; /* or NULL */
    const char *cacert;          /* or NULL for the system's */
    const struct iovec *body;
    size_t body_count;
    bool decode; /* undo a Content-Encoding, though none is asked for */
};

struct transfer {
    struct response response;
    char *url;
    char *location; /* that header, or NULL */
};

#define AUTO_TRANSFER __attribute__((cleanup(transfer_close)))

/* Returns once the head of the response is in. */
int transfer_start(struct lanes *lanes, const struct transfer_spec *spec, struct patience *patience,
                   struct transfer **out, struct error *err);

/* Reads one byte at least and *length at most, and renews the patience. A *length of 0 is then
 * the end of the body. */
int transfer_read(struct transfer *transfer, void *buffer, size_t *length,
                  struct patience *patience, struct error *err);

/* Keeps the connection if little or nothing is left unread. Clears the pointer; accepts NULL. */
void transfer_close(struct transfer **transfer);
