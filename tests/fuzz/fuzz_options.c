/* The input as a command line, with one argument a line, and as a password or header file. */
#include "base/lines.h"
#include "base/options.h"
#include "base/password_file.h"

#define ARGUMENTS_MAX 64

static void require(bool holds)
{
    if (!holds)
        abort();
}

/* Whatever was accepted must be safe to hand to libcurl and to add to the clock. */
static void check_settings(const struct settings *settings)
{
    for (size_t i = 0; i < settings->headers.count; i++)
        require(strchr(settings->headers.items[i], ':') &&
                !strpbrk(settings->headers.items[i], "\r\n"));
    require(settings->timeout > 0 && settings->ttl >= TIME_BY_ORIGIN && settings->max_idle >= 0);
    require(!settings->cache_dir || settings->cache_dir[0] == '/');
}

/* The fuzzer must not choose files to read: it would find /dev/stdin, and wait. */
static bool names_a_file(const char *text)
{
    const char *rest = "file";
    for (; *text && *rest; text++)
        if (*text != '"')
            rest = *text == *rest ? rest + 1 : *text == 'f' ? &"file"[1] : "file";
    return !*rest;
}

static void as_command_line(struct options *options, char *text)
{
    char *arguments[ARGUMENTS_MAX];
    int count = 0;
    while (text && count < ARGUMENTS_MAX)
        arguments[count++] = strsep(&text, "\n");
    struct error err;
    if (options_parse(options, count, arguments, &err) < 0 || options_finish(options, &err) < 0)
        require(err.text[0] != '\0');
}

static void as_file(struct options *options, const uint8_t *data, size_t size)
{
    AUTO_LINES struct string_list lines = {0}, passwords = {0};
    if (lines_decode(data, size, &lines, NULL) < 0)
        return;
    password_candidates(&lines, &passwords, NULL);
    require(passwords.count <= PASSWORDS_MAX);
    for (size_t i = 0; i < passwords.count; i++)
        require(passwords.items[i][0] && !strpbrk(passwords.items[i], "\r\n"));
    for (size_t i = 0; i < lines.count; i++)
        options_set(options, "header", lines.items[i], NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct options options = {.context = context_create(), .use = USE_MOUNT};
    AUTO_FREE char *text = strndup((const char *)data, size);
    if (!names_a_file(text))
        as_command_line(&options, text);
    as_file(&options, data, size);
    check_settings(&options.context->settings);
    options_free(&options);
    context_destroy(options.context);
    return 0;
}
