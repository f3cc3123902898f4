#include "origin/netrc.h"

#include "base/lines.h"
#include "base/text.h"

#include <pwd.h>
#include <strings.h>

char *home_file(const char *variable, const char *name)
{
    const char *chosen = getenv(variable), *home = getenv("HOME");
    if (chosen && *chosen)
        return strdup(chosen);
    char buffer[4 * KIB];
    struct passwd entry, *found = NULL;
    if (!home || !*home)
        home = !getpwuid_r(getuid(), &entry, buffer, sizeof buffer, &found) && found ? entry.pw_dir
                                                                                     : NULL;
    return home ? text_format("%s/%s", home, name) : NULL;
}

struct words {
    struct string_list lines;
    size_t line; /* the next */
    char *at;    /* in the one before it; or NULL */
};

/* Unquotes in place. */
static char *take_quoted(struct words *words)
{
    char *word = words->at, *from = word + 1, *to = word;
    for (; *from && *from != '"'; from++) {
        bool escape = *from == '\\' && from[1];
        from += escape;
        const char *special = escape ? strchr("n\nr\rt\t", *from) : NULL;
        *to++ = (char)(special && *from > ' ' ? special[1] : *from);
    }
    words->at = from + (*from != '\0');
    *to = '\0';
    return word;
}

/* A comment can start only where a keyword would, since a password may start with "#". */
static char *next_word(struct words *words, bool is_value)
{
    for (;;) {
        if (words->at)
            words->at += strspn(words->at, " \t");
        if (words->at && *words->at && (is_value || *words->at != '#'))
            break;
        if (words->line == words->lines.count)
            return NULL;
        words->at = words->lines.items[words->line++];
    }
    return *words->at == '"' ? take_quoted(words) : strsep(&words->at, " \t");
}

static void skip_macro(struct words *words)
{
    words->at = NULL;
    while (words->line < words->lines.count && words->lines.items[words->line][0])
        words->line++;
}

struct entry {
    const char *machine; /* "" for the default entry */
    const char *login, *password;
};

/* Reads up to the next entry, and gives that one's machine; NULL at the end. */
static const char *read_entry(struct words *words, struct entry *entry)
{
    for (const char *word; (word = next_word(words, false));) {
        if (strcasecmp(word, "machine") == 0)
            return next_word(words, true);
        if (strcasecmp(word, "default") == 0)
            return "";
        if (strcasecmp(word, "login") == 0)
            entry->login = next_word(words, true);
        else if (strcasecmp(word, "password") == 0)
            entry->password = next_word(words, true);
        else if (strcasecmp(word, "account") == 0)
            next_word(words, true);
        else if (strcasecmp(word, "macdef") == 0)
            skip_macro(words);
    }
    return NULL;
}

static struct entry choose(struct words *words, const char *host, const char *user)
{
    struct entry entry = {0}, fallback = {0};
    for (const char *machine = read_entry(words, &entry); machine;) {
        entry = (struct entry){.machine = machine};
        machine = read_entry(words, &entry);
        if ((!entry.login && !entry.password) ||
            (user && entry.login && strcmp(user, entry.login) != 0))
            continue;
        if (strcasecmp(entry.machine, host) == 0)
            return entry;
        if (!entry.machine[0] && !fallback.machine)
            fallback = entry;
    }
    return fallback;
}

int netrc_find(const char *host, char **user, char **password, struct error *err)
{
    errno = 0;
    AUTO_FREE char *path = home_file("NETRC", ".netrc");
    if (!path || access(path, F_OK) < 0)
        return errno == ENOMEM ? fail_memory(err) : 0;
    struct words words = {0};
    int result = lines_read(path, &words.lines, err);
    struct entry entry = result ? (struct entry){0} : choose(&words, host, *user);
    if (entry.machine) {
        if (!*user)
            *user = strdup(entry.login ? entry.login : "");
        *password = strdup(entry.password ? entry.password : "");
        result = *user && *password ? 0 : fail_memory(err);
    }
    lines_free(&words.lines);
    return result;
}
