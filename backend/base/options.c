#include "base/options_private.h"

#include "base/lines.h"
#include "base/password_file.h"
#include "base/spelling.h"
#include "base/text.h"

#include <stdio.h>

#define MEMORY_CACHE_SIZE (512 * MIB)

static const struct option_spec *find_name(const char *name, size_t length)
{
    for (const struct option_spec *spec = option_table; spec->set; spec++) {
        size_t same = 0;
        while (same < length && spec->name[same] == (name[same] == '_' ? '-' : name[same]))
            same++;
        if (same == length && !spec->name[same])
            return spec;
    }
    return NULL;
}

static const struct option_spec *find_letter(char letter)
{
    for (const struct option_spec *spec = option_table; spec->set; spec++)
        if (spec->letter == letter)
            return spec;
    return NULL;
}

static uint64_t bit_of(const struct option_spec *spec)
{
    return UINT64_C(1) << (spec - option_table);
}

static int fail_misplaced(const struct options *options, const struct option_spec *spec,
                          struct error *err)
{
    if (options->use == USE_LIBRARY)
        return fail_usage(err, "--%s does not apply to the library", spec->name);
    return fail_usage(err, "--%s does not apply to this command%s", spec->name,
                      spec->uses & USE_MOUNT ? ": give it when mounting" : "");
}

static int apply(struct options *options, const struct option_spec *spec, const char *value,
                 struct error *err)
{
    if (!(spec->uses & options->use))
        return fail_misplaced(options, spec, err);
    options->given |= bit_of(spec);
    if (spec->value && !value)
        return fail_usage(err, "--%s needs a value: %s", spec->name, spec->value);
    int result = spec->set(options, spec, value, err);
    if (result < 0)
        error_prefix(err, "--%s", spec->name);
    return result;
}

/* Whatever follows the name may be a mistyped secret, so it is not repeated. */
static int fail_unknown(struct error *err, const char *prefix, const char *name)
{
    size_t length = strcspn(name, "=: ");
    const struct option_spec *meant = option_table;
    while (meant->set && !spelling_is_near(name, length, meant->name) &&
           (length < 3 || strncmp(name, meant->name, length) != 0))
        meant++;
    if (!meant->set)
        return fail_usage(err, "unknown option '%s%.*s'", prefix, (int)length, name);
    char spelt[32];
    snprintf(spelt, sizeof spelt, "%s", meant->name);
    for (char *dash = spelt; strcmp(prefix, "--") != 0 && (dash = strchr(dash, '-'));)
        *dash = '_';
    return fail_usage(err, "unknown option '%s%.*s': did you mean '%s%s'?", prefix, (int)length,
                      name, prefix, spelt);
}

int options_set(struct options *options, const char *name, const char *value, struct error *err)
{
    const struct option_spec *spec = find_name(name, strlen(name));
    return spec ? apply(options, spec, value, err) : fail_unknown(err, "", name);
}

/* Copies the first item of a list without its quoting, and returns its length in the list. */
static size_t unquote_item(const char *list, char *item)
{
    size_t at = 0;
    for (bool quoted = false; list[at] && (quoted || list[at] != ','); at++) {
        if (list[at] == '"')
            quoted = !quoted;
        else if (list[at] == '\\' && list[at + 1] && strchr(",\\\"", list[at + 1]))
            *item++ = list[++at];
        else
            *item++ = list[at];
    }
    *item = '\0';
    return at;
}

static int set_item(struct options *options, char *item, bool *secret, struct error *err)
{
    char *value = strchr(item, '=');
    if (value)
        *value++ = '\0';
    int result = options_set_generic(options, item, value, err);
    if (result != -ENOENT) {
        if (result < 0)
            error_prefix(err, "-o %s", item);
        return result;
    }
    const struct option_spec *spec = find_name(item, strlen(item));
    *secret = spec && spec->secret;
    return spec ? apply(options, spec, value, err) : fail_unknown(err, "-o ", item);
}

int options_set_list(struct options *options, char *list, struct error *err)
{
    AUTO_FREE char *item = calloc(1, strlen(list) + 1);
    if (!item)
        return fail_memory(err);
    int result = 0;
    while (*list && result == 0) {
        size_t length = unquote_item(list, item);
        bool secret = false;
        if (item[0])
            result = set_item(options, item, &secret, err);
        if (secret)
            memset(list, '*', length);
        list += length + (list[length] == ',');
    }
    return result;
}

struct arguments {
    char **next, **end;
};

static char *next_argument(struct arguments *arguments)
{
    return arguments->next < arguments->end ? *arguments->next++ : NULL;
}

static int parse_long(struct options *options, char *text, struct arguments *rest,
                      struct error *err)
{
    size_t length = strcspn(text, "=");
    const struct option_spec *spec = find_name(text, length);
    if (!spec)
        return fail_unknown(err, "--", text);
    char *value = text[length] ? text + length + 1 : spec->value ? next_argument(rest) : NULL;
    int result = apply(options, spec, value, err);
    if (spec->secret && value)
        memset(value, '*', strlen(value));
    return result;
}

static int parse_letters(struct options *options, char *letters, struct arguments *rest,
                         struct error *err)
{
    for (; *letters && *letters != 'o'; letters++) {
        const struct option_spec *spec = find_letter(*letters);
        int result = spec ? apply(options, spec, NULL, err)
                          : fail_usage(err, "unknown option '-%c'", *letters);
        if (result < 0)
            return result;
    }
    if (!*letters)
        return 0;
    char *list = letters[1] ? letters + 1 : next_argument(rest);
    return list ? options_set_list(options, list, err)
                : fail_usage(err, "-o needs a list such as cache_size=1G,allow_other");
}

/* Hides the user, the password and the query. */
static void scrub_url(char *text)
{
    char *host = strstr(text, "://");
    if (!host)
        return;
    host += 3;
    const char *at = memrchr(host, '@', strcspn(host, "/"));
    if (at)
        memset(host, '*', (size_t)(at - host));
    char *query = strchr(host, '?');
    if (query)
        memset(query + 1, '*', strlen(query + 1));
}

int options_parse(struct options *options, int count, char **arguments, struct error *err)
{
    struct arguments rest = {arguments, arguments + count};
    bool only_operands = false;
    int result = 0;
    for (char *text; result == 0 && (text = next_argument(&rest));) {
        if (only_operands || text[0] != '-' || !text[1]) {
            result = lines_add(&options->operands, text, strlen(text), err);
            scrub_url(text);
        } else if (text[1] != '-') {
            result = parse_letters(options, text + 1, &rest, err);
        } else if (text[2]) {
            result = parse_long(options, text + 2, &rest, err);
        } else {
            only_operands = true;
        }
    }
    return result;
}

int options_narrow(struct options *options, enum option_use use, struct error *err)
{
    options->use = use;
    for (const struct option_spec *spec = option_table; spec->set; spec++)
        if (options->given & bit_of(spec) && !(spec->uses & use))
            return fail_misplaced(options, spec, err);
    return 0;
}

static int choose_cache_dir(struct settings *settings, struct error *err)
{
    const char *base = getenv("XDG_CACHE_HOME");
    if (base && base[0] == '/') {
        settings->cache_dir = path_join(base, "larder");
    } else {
        AUTO_FREE char *home = options_home();
        if (!home)
            return fail_as(err, ERROR_CACHE, -ENOENT,
                           "there is no home folder for the cache: give --cache-dir or --memory");
        settings->cache_dir = path_join(home, ".cache/larder");
    }
    return settings->cache_dir ? 0 : fail_memory(err);
}

int options_finish(struct options *options, struct error *err)
{
    struct settings *settings = &options->context->settings;
    if (settings->rw && options->read_only)
        return fail_usage(err, "--rw and -o ro contradict each other");
    if (settings->memory &&
        !(options->given & bit_of(find_name("cache-size", strlen("cache-size")))))
        settings->cache_size = MEMORY_CACHE_SIZE;
    options->context->log.verbose = settings->verbose;
    int result = settings->cache_dir || settings->memory ? 0 : choose_cache_dir(settings, err);
    if (result < 0 || !settings->password_file)
        return result;
    result = password_file_load(options->context, settings->password_file, err);
    if (result < 0)
        error_prefix(err, "--password-file");
    return result;
}

void options_free(struct options *options)
{
    lines_free(&options->operands);
}
