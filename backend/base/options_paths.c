#include "base/options_private.h"

#include "base/text.h"

#include <pwd.h>
#include <sys/stat.h>

char *options_home(void)
{
    const char *home = getenv("HOME");
    if (home && home[0] != '/')
        home = NULL;
    /* sudo and mount.fuse3 can leave another user's HOME in place. */
    struct stat status;
    if (home && (stat(home, &status) != 0 || status.st_uid == geteuid()))
        return strdup(home);
    struct passwd entry, *found = NULL;
    char strings[4096];
    getpwuid_r(geteuid(), &entry, strings, sizeof strings, &found);
    if (found && found->pw_dir[0] == '/')
        home = found->pw_dir;
    return home ? strdup(home) : NULL;
}

int options_path(const char *path, char **out, struct error *err)
{
    if (!path[0])
        return fail_usage(err, "the path is empty");
    if (path[0] == '/') {
        *out = strdup(path);
        return *out ? 0 : fail_memory(err);
    }
    bool at_home = text_starts_with(path, "~/");
    AUTO_FREE char *base = at_home ? options_home() : getcwd(NULL, 0);
    if (!base)
        return fail_usage(err, "cannot tell where %s is: give an absolute path", path);
    *out = path_join(base, at_home ? path + 2 : path);
    return *out ? 0 : fail_memory(err);
}
