/* The S3 credentials, region and endpoint to use: from the AWS_* variables, else from a profile in
 * ~/.aws/credentials and ~/.aws/config. Nothing else is ever asked, instance metadata least. */
#pragma once

#include "base/error.h"

/* From malloc(), and NULL where not given. With no key, requests go unsigned. */
struct s3_account {
    char *key_id, *secret, *token;
    char *region;
    char *endpoint;
};

/* Free `out` even on failure. */
int s3_account_load(struct s3_account *out, struct error *err);
void s3_account_free(struct s3_account *account);
