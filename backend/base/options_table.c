#include "base/options_private.h"

#include "base/bytes.h"
#include "base/lines.h"
#include "base/text.h"
#include "base/units.h"

#include <iconv.h>
#include <strings.h>

#define BLOCK_SIZE 4096
#define DEPTH_MAX 32
#define DEPTH_RECURSIVE 8
#define HEADERS_MAX 256

#define SETTER(name)                                                                               \
    static int name(struct options *options,                                                       \
                    __attribute__((unused)) const struct option_spec *spec, const char *value,     \
                    struct error *err)

static void *setting(struct options *options, const struct option_spec *spec)
{
    return (char *)&options->context->settings + spec->offset;
}

/* Takes `text`. */
static int replace(char **field, char *text, struct error *err)
{
    if (!text)
        return fail_memory(err);
    free(*field);
    *field = text;
    return 0;
}

static int find_word(const char *const *words, size_t count, const char *word)
{
    for (size_t i = 0; i < count; i++)
        if (strcasecmp(words[i], word) == 0)
            return (int)i;
    return -1;
}

static int parse_switch(const char *value, bool *out, struct error *err)
{
    static const char *const words[] = {"no", "yes", "off", "on", "false", "true", "0", "1"};
    int found = value ? find_word(words, COUNT_OF(words), value) : 1;
    if (found < 0)
        return fail_usage(err, "'%s' is neither yes nor no", value);
    *out = found % 2;
    return 0;
}

SETTER(set_switch)
{
    return parse_switch(value, setting(options, spec), err);
}

/* A switch of a command, which is no setting. */
SETTER(set_request)
{
    return parse_switch(value, (bool *)options + spec->offset, err);
}

SETTER(set_size)
{
    if (!parse_size(value, setting(options, spec)))
        return fail_usage(err, "'%s' is not a size such as 512M, 10G or 1.5GiB", value);
    return 0;
}

SETTER(set_cache_size)
{
    int result = set_size(options, spec, value, err);
    uint64_t size = options->context->settings.cache_size;
    if (result == 0 && size && size < BLOCK_SIZE)
        return fail_usage(err, "%s holds nothing: add a unit, as in 512M or 10G",
                          size_text(size).text);
    return result;
}

SETTER(set_time)
{
    if (!parse_time(value, setting(options, spec)))
        return fail_usage(
            err, "'%s' is not a time such as 500ms, 30s, 5m, 1h or 30d (up to 36500d)", value);
    return 0;
}

SETTER(set_timeout)
{
    int64_t time;
    if (parse_time(value, &time) && time == 0)
        return fail_usage(err, "no origin can answer in no time: give more than 0");
    return set_time(options, spec, value, err);
}

SETTER(set_path)
{
    char *path;
    int result = options_path(value, &path, err);
    return result < 0 ? result : replace(setting(options, spec), path, err);
}

SETTER(set_cold)
{
    if (strncasecmp(value, "s3://", 5) == 0)
        return replace(setting(options, spec), text_format("s3://%s", value + 5), err);
    if (strstr(value, "://"))
        return fail_usage(err, "the cold tier is a folder or s3://bucket/prefix");
    return set_path(options, spec, value, err);
}

SETTER(set_depth)
{
    uint64_t depth;
    if (!parse_number(value, 10, DEPTH_MAX, &depth))
        return fail_usage(err, "'%s' is not a number from 0 to %d", value, DEPTH_MAX);
    options->context->settings.depth = (unsigned)depth;
    return 0;
}

SETTER(set_recursive)
{
    bool on = false;
    int result = parse_switch(value, &on, err);
    if (on)
        options->context->settings.depth = DEPTH_RECURSIVE;
    return result;
}

/* "*.ZIP, .cbz" and "zip:cbz" both become "zip,cbz". */
SETTER(set_extensions)
{
    static const char separators[] = ",:; ";
    AUTO_BYTES struct bytes list = {0};
    while (*value) {
        value += strspn(value, ",:; *.");
        if (*value && list.length)
            bytes_add_text(&list, ",");
        for (; *value && !strchr(separators, *value); value++) {
            if (*value == '/')
                return fail_usage(err, "an extension cannot hold a slash");
            bytes_printf(&list, "%c", *value >= 'A' && *value <= 'Z' ? *value - 'A' + 'a' : *value);
        }
    }
    if (!list.length && !list.failed)
        return fail_usage(err, "the list is empty: --depth 0 leaves all archives as files");
    return replace(setting(options, spec), bytes_take(&list), err);
}

SETTER(set_encoding)
{
    /* After a slash come iconv's own switches, which would drop characters in silence. */
    bool plain = value[0] && !strchr(value, '/');
    iconv_t converter = plain ? iconv_open("UTF-8", value) : NULL;
    if (!plain || (intptr_t)converter == -1)
        return fail_usage(err, "unknown encoding '%s': 'iconv -l' lists the names", value);
    iconv_close(converter);
    return replace(setting(options, spec), strdup(value), err);
}

SETTER(set_policy)
{
    static const char *const names[] = {"s3fifo", "sieve", "lru"};
    int found = strcasecmp(value, "s3-fifo") == 0 ? 0 : find_word(names, COUNT_OF(names), value);
    if (found < 0)
        return fail_usage(err, "unknown policy '%s': choose s3fifo, sieve or lru", value);
    return replace(setting(options, spec), strdup(names[found]), err);
}

SETTER(set_copy)
{
    static const char *const modes[] = {
        [COPY_AUTO] = "auto", [COPY_ALWAYS] = "always", [COPY_NEVER] = "never"};
    int found = find_word(modes, COUNT_OF(modes), value);
    if (found < 0)
        return fail_usage(err, "'%s' is not auto, always or never", value);
    options->context->settings.copy = (enum copy_mode)found;
    return 0;
}

SETTER(set_header)
{
    static const char token[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
                                "!#$%&'*+-.^_`|~";
    size_t length = line_trim(&value), name_length = strspn(value, token);
    const char *content = value + name_length + strspn(value + name_length, " \t");
    if (!name_length || *content++ != ':')
        return fail_usage(err, "a header reads 'Name: value'");
    for (size_t i = 0; i < length; i++)
        if (((unsigned char)value[i] < ' ' && value[i] != '\t') || value[i] == '\x7f')
            return fail_usage(err, "a header cannot hold line breaks or control characters");
    struct string_list *headers = &options->context->settings.headers;
    if (headers->count == HEADERS_MAX)
        return fail_usage(err, "more than %d headers", HEADERS_MAX);
    int content_length = (int)line_trim(&content);
    AUTO_FREE char *header = text_format("%.*s:%s%.*s", (int)name_length, value,
                                         content_length ? " " : "", content_length, content);
    return header ? lines_add(headers, header, strlen(header), err) : fail_memory(err);
}

SETTER(set_header_file)
{
    AUTO_FREE char *path = NULL;
    AUTO_LINES struct string_list lines = {0};
    int result = options_path(value, &path, err);
    if (result == 0)
        result = lines_read(path, &lines, err);
    for (size_t i = 0; i < lines.count && result == 0; i++) {
        const char *line = lines.items[i];
        if (line_trim(&line) && line[0] != '#')
            result = set_header(options, spec, line, err);
        if (result < 0)
            error_prefix(err, "%s, line %zu", path, i + 1);
    }
    return result;
}

#define USE_SOURCE (USE_MOUNT | USE_LIBRARY)
#define USE_FOLDER (USE_SOURCE | USE_CACHE)

#define SETTING(setter, field) .set = (setter), .offset = offsetof(struct settings, field)
#define REQUEST(field) .set = set_request, .offset = offsetof(struct options, field)

// clang-format off
const struct option_spec option_table[] = {
    {"depth", "N", "levels of archives that open as directories (1)", "Archives",
     .set = set_depth, .uses = USE_SOURCE},
    {"recursive", NULL, "the same as --depth 8",
     .set = set_recursive, .uses = USE_SOURCE, .letter = 'r'},
    {"extensions", "LIST", "which names open as directories, such as zip,cbz",
     SETTING(set_extensions, extensions), .uses = USE_SOURCE},
    {"password-file", "FILE", "passwords to try, one a line (else ask)",
     SETTING(set_path, password_file), .uses = USE_SOURCE},
    {"encoding", "NAME", "encoding of member names, if not UTF-8 (detected)",
     SETTING(set_encoding, encoding), .uses = USE_SOURCE},

    {"cache-dir", "DIR", "where the cache is (~/.cache/larder)", "Cache",
     SETTING(set_path, cache_dir), .uses = USE_FOLDER},
    {"cache-size", "SIZE", "the most that the cache may hold (10G)",
     SETTING(set_cache_size, cache_size), .uses = USE_FOLDER},
    {"min-free", "SIZE", "leave this much of the disk free (1G)",
     SETTING(set_size, min_free), .uses = USE_FOLDER},
    {"max-idle", "TIME", "drop what was not read for this long (30d)",
     SETTING(set_time, max_idle), .uses = USE_FOLDER},
    {"memory", NULL, "keep the cache in RAM (512M), and write nothing",
     SETTING(set_switch, memory), .uses = USE_SOURCE},
    {"policy", "NAME", "eviction policy: s3fifo, sieve or lru (s3fifo)",
     SETTING(set_policy, policy), .uses = USE_SOURCE},
    {"cold", "DIR|s3://...", "a second tier, which many machines may share",
     SETTING(set_cold, cold), .uses = USE_SOURCE},

    {"copy", "WHEN", "cache plain files: auto, always or never (auto)", "Origins",
     SETTING(set_copy, copy), .uses = USE_SOURCE},
    {"ttl", "TIME", "trust an answer this long (1s local, 60s remote)",
     SETTING(set_time, ttl), .uses = USE_SOURCE},
    {"stale", "TIME", "then serve it while refreshing (0 local, 1h remote)",
     SETTING(set_time, stale), .uses = USE_SOURCE},
    {"negative-ttl", "TIME", "trust \"not found\" this long (1s local, 10s remote)",
     SETTING(set_time, negative_ttl), .uses = USE_SOURCE},
    {"timeout", "TIME", "give up on an origin that makes no progress (30s)",
     SETTING(set_timeout, timeout), .uses = USE_SOURCE},
    {"offline", NULL, "never contact the origin",
     SETTING(set_switch, offline), .uses = USE_SOURCE},
    {"header", "'NAME: VALUE'", "send this HTTP header; may be repeated",
     .set = set_header, .uses = USE_SOURCE, .secret = true},
    {"header-file", "FILE", "send these HTTP headers, one a line",
     .set = set_header_file, .uses = USE_SOURCE},
    {"cacert", "FILE", "trust these certificates for HTTPS",
     SETTING(set_path, cacert), .uses = USE_SOURCE},

    {"rw", NULL, "accept writes, and write them back to a folder", "Writing",
     SETTING(set_switch, rw), .uses = USE_MOUNT},
    {"write-back", NULL, "the same; in fstab and after -o, use write_back",
     SETTING(set_switch, rw), .uses = USE_MOUNT},
    {"write-delay", "TIME", "write a changed file back after this long (5s)",
     SETTING(set_time, write_delay), .uses = USE_MOUNT},

    {"json", NULL, "status: print JSON", "For one command",
     REQUEST(json), .uses = USE_STATUS},
    {"pin", NULL, "warm: keep the data until 'larder forget'",
     REQUEST(pin), .uses = USE_WARM},
    {"force", NULL, "unmount: detach even if it is busy or stuck",
     REQUEST(force), .uses = USE_UNMOUNT},

    {"foreground", NULL, "stay in the foreground, and log to stderr", "General",
     SETTING(set_switch, foreground), .uses = USE_MOUNT, .letter = 'f'},
    {"verbose", NULL, "log all but cache hits",
     SETTING(set_switch, verbose), .uses = USE_SOURCE, .letter = 'v'},
    {"help", NULL, "print this help",
     REQUEST(help), .uses = USE_COMMANDS, .letter = 'h'},
    {"version", NULL, "print the version",
     REQUEST(version), .uses = USE_COMMANDS, .letter = 'V'},
    {0},
};
// clang-format on

_Static_assert(COUNT_OF(option_table) <= 64, "each row has a bit in `given`");
