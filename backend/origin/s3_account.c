#include "origin/s3_account.h"

#include "base/lines.h"
#include "base/text.h"
#include "origin/netrc.h"

#include <strings.h>

static const struct field {
    size_t offset;
    const char *key, *variables[2];
} fields[] = {
    {offsetof(struct s3_account, key_id), "aws_access_key_id", {"AWS_ACCESS_KEY_ID"}},
    {offsetof(struct s3_account, secret), "aws_secret_access_key", {"AWS_SECRET_ACCESS_KEY"}},
    {offsetof(struct s3_account, token), "aws_session_token", {"AWS_SESSION_TOKEN"}},
    {offsetof(struct s3_account, region), "region", {"AWS_REGION", "AWS_DEFAULT_REGION"}},
    {offsetof(struct s3_account, endpoint),
     "endpoint_url",
     {"AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"}},
};
#define CREDENTIAL_FIELDS 3 /* the first ones, which are all taken from one place */

static char **slot_of(struct s3_account *account, size_t field)
{
    return (char **)(void *)((char *)account + fields[field].offset);
}

void s3_account_free(struct s3_account *account)
{
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        char **slot = slot_of(account, i);
        if (*slot)
            explicit_bzero(*slot, strlen(*slot));
        free(TAKE(*slot));
    }
}

/* Keeps the first value that is not empty, less its blanks and quotes. */
static int set_field(struct s3_account *account, size_t field, const char *value, struct error *err)
{
    char **slot = slot_of(account, field);
    size_t length = value ? line_trim(&value) : 0;
    while (length && (value[length - 1] == '\r' || value[length - 1] == '\n'))
        length--;
    if (length >= 2 && strchr("'\"", *value) && value[length - 1] == *value) {
        value++;
        length -= 2;
    }
    if (*slot || !length)
        return 0;
    for (size_t i = 0; i < length; i++)
        if (value[i] <= ' ' || value[i] > '~')
            return fail_as(err, ERROR_USAGE, -EINVAL, "%s holds a space or a stray character",
                           fields[field].key);
    *slot = strndup(value, length);
    return *slot ? 0 : fail_memory(err);
}

static int read_variables(struct s3_account *account, struct error *err)
{
    int result = 0;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        for (size_t k = 0; k < COUNT_OF(fields[i].variables) && fields[i].variables[k] && !result;
             k++)
            result = set_field(account, i, getenv(fields[i].variables[k]), err);
    return result;
}

/* "[name]", or as in the config file "[profile name]". */
static bool opens_profile(char *line, const char *profile)
{
    line[strcspn(line, "]")] = '\0';
    const char *name = line + 1 + strspn(line + 1, " \t");
    if (text_starts_with(name, "profile "))
        name += strlen("profile ");
    size_t length = line_trim(&name);
    return length == strlen(profile) && strncmp(name, profile, length) == 0;
}

static int read_setting(struct s3_account *account, char *line, struct error *err)
{
    char *value = strpbrk(line, "=:");
    if (!value)
        return 0;
    *value++ = '\0';
    for (char *at = value; *at; at++)
        if ((*at == ' ' || *at == '\t') && (at[1] == '#' || at[1] == ';'))
            at[1] = '\0';
    const char *key = line;
    size_t length = line_trim(&key);
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (length == strlen(fields[i].key) && strncasecmp(key, fields[i].key, length) == 0)
            return set_field(account, i, value, err);
    return 0;
}

static int read_file(struct s3_account *account, const char *variable, const char *name,
                     const char *profile, bool *found, struct error *err)
{
    errno = 0;
    AUTO_FREE char *path = home_file(variable, name);
    if (!path || access(path, F_OK) < 0)
        return errno == ENOMEM ? fail_memory(err) : 0;
    AUTO_LINES struct string_list lines = {0};
    int result = lines_read(path, &lines, err);
    bool inside = false;
    for (size_t i = 0; i < lines.count && !result; i++) {
        char *line = lines.items[i] + strspn(lines.items[i], " \t");
        if (*line == '[')
            inside = opens_profile(line, profile);
        else if (inside && (result = read_setting(account, line, err)) < 0)
            error_prefix(err, "%s, line %zu", path, i + 1);
        *found = *found || inside;
    }
    return result;
}

static void take_missing(struct s3_account *account, struct s3_account *stored)
{
    bool has_key = account->key_id || account->secret;
    for (size_t i = has_key ? CREDENTIAL_FIELDS : 0; i < COUNT_OF(fields); i++) {
        char **slot = slot_of(account, i);
        if (!*slot || i < CREDENTIAL_FIELDS) {
            free(*slot);
            *slot = TAKE(*slot_of(stored, i));
        }
    }
}

int s3_account_load(struct s3_account *out, struct error *err)
{
    *out = (struct s3_account){0};
    __attribute__((cleanup(s3_account_free))) struct s3_account stored = {0};
    const char *named = getenv("AWS_PROFILE"), *profile = named && *named ? named : "default";
    bool found = false;
    int result = read_variables(out, err);
    if (!result)
        result = read_file(&stored, "AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials", profile,
                           &found, err);
    if (!result)
        result = read_file(&stored, "AWS_CONFIG_FILE", ".aws/config", profile, &found, err);
    if (result)
        return result;
    take_missing(out, &stored);
    if (profile == named && !out->key_id)
        return fail_as(err, ERROR_USAGE, -EINVAL,
                       found ? "the AWS profile %s has no aws_access_key_id (roles and single "
                               "sign-on are not supported)"
                             : "there is no AWS profile %s in ~/.aws/credentials",
                       profile);
    if (!out->key_id != !out->secret)
        return fail_as(err, ERROR_USAGE, -EINVAL, "the AWS credentials lack their %s",
                       out->secret ? "access key id" : "secret access key");
    return 0;
}
