#include "base/password_file.h"

#include "base/lines.h"
#include "base/text.h"

static int add_guesses(const char *line, struct string_list *out, struct error *err)
{
    AUTO_FREE char *recoded =
        utf8_is_valid(line, strlen(line)) ? NULL : line_recode("CP1252", line, strlen(line));
    const char *text = recoded ? recoded : line;
    size_t whole = strlen(text);
    int result = recoded ? lines_add(out, text, whole, err) : 0;
    size_t trimmed = line_trim(&text);
    if (result == 0 && trimmed && trimmed < whole && out->count < PASSWORDS_MAX)
        result = lines_add(out, text, trimmed, err);
    if (recoded)
        explicit_bzero(recoded, whole);
    return result;
}

int password_candidates(const struct string_list *lines, struct string_list *out, struct error *err)
{
    int result = 0;
    for (size_t i = 0; i < lines->count && result == 0; i++) {
        const char *line = lines->items[i];
        if (line[0] && out->count == PASSWORDS_MAX)
            return fail_as(err, ERROR_USAGE, -E2BIG, "more than %d passwords", PASSWORDS_MAX);
        if (line[0])
            result = lines_add(out, line, strlen(line), err);
    }
    for (size_t i = 0; i < lines->count && result == 0 && out->count < PASSWORDS_MAX; i++)
        result = add_guesses(lines->items[i], out, err);
    return result;
}

int password_file_load(struct context *context, const char *path, struct error *err)
{
    AUTO_LINES struct string_list lines = {0}, passwords = {0};
    int result = lines_read(path, &lines, err);
    if (result < 0)
        return result;
    result = password_candidates(&lines, &passwords, err);
    for (size_t i = 0; i < passwords.count && result == 0; i++)
        result = context_add_password(context, passwords.items[i], err);
    if (result < 0)
        error_prefix(err, "%s", path);
    return result;
}
