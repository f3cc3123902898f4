/* AWS Signature Version 4, for S3. libcurl has one too, but what it makes of a path and a query
 * differs between its releases. */
#pragma once

#include "origin/client.h"
#include "origin/s3_account.h"

/* Adds the headers that sign a request to `url` at `time`, in seconds. The URL's path and query
 * must be encoded by url_encode(), and its parameters sorted. */
int sigv4_sign(const struct s3_account *account, const char *region, const struct request *request,
               const char *url, int64_t time, struct bytes *headers, struct error *err);
