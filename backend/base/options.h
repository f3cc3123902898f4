/* Every option, declared once. The command line, -o lists, --help and the library all read this
 * table. Failures are ERROR_USAGE unless they say otherwise, and never repeat a secret.
 *
 *     struct options options = {.context = context, .use = USE_MOUNT};
 *     options_parse(), options_set() or options_set_list(), any number of times
 *     options_finish()
 *     options_free() */
#pragma once

#include "base/context.h"

/* Who is asking. */
enum option_use {
    USE_MOUNT = 1 << 0,
    USE_LIBRARY = 1 << 1,
    USE_CACHE = 1 << 2,
    USE_STATUS = 1 << 3,
    USE_WARM = 1 << 4,
    USE_UNMOUNT = 1 << 5,
    USE_FORGET = 1 << 6,
    USE_COMMANDS = USE_MOUNT | USE_CACHE | USE_STATUS | USE_WARM | USE_UNMOUNT | USE_FORGET,
};

struct options {
    struct context *context; /* whose settings are filled */
    enum option_use use;

    struct string_list operands;
    bool help, version, json, pin, force;
    bool read_only, bare_rw; /* -o ro, -o rw */
    bool from_mount_helper;  /* there was -o dev or nodev, which mount.fuse3 always passes */
    uint64_t given;          /* a bit for each row of the table that was used */
};

struct option_spec {
    const char *name;  /* with dashes */
    const char *value; /* what its value is called; NULL for a switch */
    const char *help;
    const char *heading; /* of the group that starts here */
    /* `value` is NULL for a bare switch. The message leaves out the option's name. */
    int (*set)(struct options *options, const struct option_spec *spec, const char *value,
               struct error *err);
    size_t offset; /* of the field that a shared set() fills */
    unsigned uses;
    char letter;
    bool secret;
};

/* Ends with a row that has no set(). */
extern const struct option_spec option_table[];

/* Takes options and operands in any order. Overwrites secrets in the arguments, so that the list of
 * processes does not show them. */
int options_parse(struct options *options, int count, char **arguments, struct error *err);

/* One option by its long name, with dashes or underscores. A switch takes NULL, yes or no. */
int options_set(struct options *options, const char *name, const char *value, struct error *err);

/* "name=value,name" as after -o, generic mount options included. A backslash or double quotes
 * protect a comma. Overwrites secrets in the list. */
int options_set_list(struct options *options, char *list, struct error *err);

/* For options that were parsed before it was known who asks: refuses those that do not apply. */
int options_narrow(struct options *options, enum option_use use, struct error *err);

/* Checks the options against each other, fills in the defaults that depend on others, and reads the
 * password file. ERROR_CACHE if no cache folder can be chosen. */
int options_finish(struct options *options, struct error *err);

void options_free(struct options *options);
