/* An ordinary user, for tests that run as root. */
#pragma once

#include "support/run.h"

#define NOBODY 65534
#define as_user(...) run("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", __VA_ARGS__)

/* Lets anyone mount until the test ends: "dev" in the scratch folder takes the place of /dev, in a
 * mount namespace that nothing outside this program sees. */
void admit_users(void);

/* Bind-mounts `with` over `path` until the test ends. Call admit_users() first. */
void cover(const char *path, const char *with);
