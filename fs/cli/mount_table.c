#include "cli/mount_table.h"

#include "base/io.h"
#include "base/text.h"

#include <fcntl.h>
#include <sys/sysmacros.h>

#define TABLE_PATH "/proc/self/mountinfo"
#define TABLE_MAX (256 * MIB)

/* The kernel writes blanks and backslashes as \ooo. */
static const char *unescape(char *text)
{
    char *to = text;
    for (const char *from = text; *from; to++) {
        if (from[0] == '\\' && strspn(from + 1, "01234567") >= 3) {
            *to = (char)((from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0'));
            from += 4;
        } else {
            *to = *from++;
        }
    }
    *to = '\0';
    return text;
}

static bool split(char *text, char **fields, size_t count)
{
    for (size_t i = 0; i < count; i++)
        fields[i] = strsep(&text, " ");
    return fields[count - 1] != NULL;
}

/* ID PARENT MAJOR:MINOR ROOT PATH OPTIONS TAGS... - TYPE SOURCE OPTIONS */
static bool parse_line(char *line, struct mounted *out)
{
    char *dash = strstr(line, " - "), *before[5], *after[3], *colon;
    if (!dash || !split(dash + 3, after, 3) || !split(line, before, 5))
        return false;
    unsigned long major = strtoul(before[2], &colon, 10);
    const char *owner = strstr(after[2], "user_id=");
    *out = (struct mounted){
        .path = unescape(before[4]),
        .source = unescape(after[1]),
        .device = makedev(major, strtoul(colon + (*colon == ':'), NULL, 10)),
        .larder = strcmp(after[0], "fuse.larder") == 0,
        .writable = strncmp(after[2], "rw", 2) == 0,
        .owner = owner ? (uid_t)strtoul(owner + strlen("user_id="), NULL, 10) : 0,
    };
    return true;
}

int mount_table_read(struct mount_table *table, struct error *err)
{
    AUTO_CLOSE int fd = open(TABLE_PATH, O_RDONLY | O_CLOEXEC);
    int result = fd < 0 ? -errno : io_read_all(fd, TABLE_MAX, &table->text);
    if (result < 0)
        return fail(err, result, "cannot read " TABLE_PATH);
    size_t lines = 1;
    for (size_t i = 0; i < table->text.length; i++)
        lines += table->text.data[i] == '\n';
    table->mounts = calloc(lines, sizeof *table->mounts);
    if (!table->mounts)
        return fail_memory(err);
    for (char *rest = table->text.data, *line; (line = strsep(&rest, "\n"));)
        table->count += parse_line(line, &table->mounts[table->count]);
    return 0;
}

void mount_table_free(struct mount_table *table)
{
    free(table->mounts);
    bytes_free(&table->text);
}

/* The deepest and latest mount, of any type. */
static const struct mounted *covering(const struct mount_table *table, const char *path,
                                      bool inside)
{
    const struct mounted *best = NULL;
    for (size_t i = 0; i < table->count; i++) {
        const struct mounted *mount = &table->mounts[i];
        size_t length = strlen(mount->path);
        if (text_starts_with(path, mount->path) &&
            (!path[length] || (inside && path[length] == '/')) &&
            (!best || length >= strlen(best->path)))
            best = mount;
    }
    return best;
}

/* Resolves all but the last component, which may be a mount that does not answer. */
static char *resolve_parent(char *path)
{
    char *slash = strrchr(path, '/');
    AUTO_FREE char *parent = slash ? strndup(path, (size_t)(slash - path) + 1) : strdup(".");
    AUTO_FREE char *real = parent ? realpath(parent, NULL) : NULL;
    return real ? text_format("%s/%s", real[1] ? real : "", path_name(path)) : NULL;
}

int mount_table_find(const struct mount_table *table, const char *path, bool inside,
                     const struct mounted **out, struct error *err)
{
    AUTO_FREE char *plain = strdup(path);
    if (!plain)
        return fail_memory(err);
    for (size_t length = strlen(plain); length > 1 && plain[length - 1] == '/';)
        plain[--length] = '\0';
    AUTO_FREE char *guess = resolve_parent(plain);
    *out = guess ? covering(table, guess, false) : NULL;
    if (!*out) {
        AUTO_FREE char *real = realpath(plain, NULL);
        if (!real)
            return ERROR_YIELD(err, ERROR_MOUNTPOINT, -errno, true, "cannot find %s", path);
        *out = covering(table, real, inside);
    }
    if (*out && (*out)->larder)
        return 0;
    return fail_as(err, ERROR_MOUNTPOINT, -EINVAL,
                   "%s is not %sa Larder mount: 'larder status' lists them", path,
                   inside ? "in " : "");
}
