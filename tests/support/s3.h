/* A real S3 server that checks signatures: Debian's Swift with s3api, on loopback (s3.py). It takes
 * seconds to start, so share one among a group of tests. */
#pragma once

#include "support/run.h"

#define S3_KEY_ID "test:reader"
#define S3_SECRET "s3cr3t/K+ey"

/* Each folder in `folder` becomes a bucket, and the files below it its objects. Points the AWS_*
 * variables at the server, with its keys, and returns its URL. */
const char *s3_start(const char *folder);

/* Clears every AWS_* variable, and then sets the endpoint, so that no test can reach a real one.
 * With `keys`, sets those above too. */
void s3_use(const char *endpoint, bool keys);
