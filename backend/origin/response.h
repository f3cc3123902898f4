/* What the status line and headers of an HTTP response say. */
#pragma once

#include "base/tree.h"

#define ETAG_MAX 256

struct response {
    int status;
    uint64_t length; /* of the body as sent, or SIZE_UNKNOWN */
    bool encoded;    /* it has a Content-Encoding */
    bool unframed;   /* only the end of the connection ends the body, so a cut cannot be seen */

    bool has_range;                             /* there is a Content-Range, sound or not */
    uint64_t range_start, range_end, full_size; /* each SIZE_UNKNOWN if it is not given */

    int64_t date, modified; /* in seconds; 0 if not given */
    int64_t retry_after;    /* in seconds from now */
    char etag[ETAG_MAX];    /* as sent; "" if there is none, or it is unfit to send back */
    char type[64];          /* without parameters */
    char region[64];        /* of an S3 bucket */
};

/* Takes in one line of the head, with no line end. A status line starts the answer afresh.
 * libcurl must be loaded. */
void response_add_line(struct response *response, const char *line);

/* If `line` is the header `name`, its value. */
const char *header_value(const char *line, const char *name);

/* Reads a decimal number below 2^63 and moves past it; SIZE_UNKNOWN if there is none. */
uint64_t take_number(const char **text);
