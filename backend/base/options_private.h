/* What the files behind options.h share. */
#pragma once

#include "base/options.h"

#define fail_usage(err, ...) fail_as(err, ERROR_USAGE, -EINVAL, __VA_ARGS__)

/* Takes an option that mount(8), fstab or libfuse define. -ENOENT, undescribed, for any other. */
int options_set_generic(struct options *options, const char *name, const char *value,
                        struct error *err);

/* The user's home folder as a string to free; NULL if there is none. */
char *options_home(void);

/* An absolute path to free, with "~/" expanded: no shell does that after "name=". */
int options_path(const char *path, char **out, struct error *err);
