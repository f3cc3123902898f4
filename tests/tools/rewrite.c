/* Rewrites one small file again and again, as a program that saves its state does, and prints how
 * many seconds that took. The file ends as {"count": COUNT}.
 *
 *     rewrite FILE COUNT [truncate|rename]
 *
 * "rename" writes each version under a new random name, and renames it over the file. */
#include "base/clock.h"
#include "base/util.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>

static bool save(const char *path, long count, bool by_rename)
{
    char temporary[PATH_MAX];
    snprintf(temporary, sizeof temporary, "%s.XXXXXX", path);
    int fd = by_rename ? mkostemp(temporary, O_CLOEXEC)
                       : open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    if (fd < 0)
        return false;
    char text[64];
    int length = snprintf(text, sizeof text, "{\"count\": %ld}\n", count);
    bool written = write(fd, text, (size_t)length) == length;
    return close(fd) == 0 && written && (!by_rename || rename(temporary, path) == 0);
}

int main(int count, char **args)
{
    const char *how = count == 4 ? args[3] : "truncate";
    bool by_rename = strcmp(how, "rename") == 0;
    if (count < 3 || count > 4 || (!by_rename && strcmp(how, "truncate") != 0)) {
        fputs("usage: rewrite FILE COUNT [truncate|rename]\n", stderr);
        return 2;
    }
    int64_t start = clock_now();
    for (long i = 1, last = strtol(args[2], NULL, 10); i <= last; i++) {
        if (!save(args[1], i, by_rename)) {
            perror(args[1]);
            return 1;
        }
    }
    printf("%.6f\n", (double)(clock_now() - start) / SECOND);
    return 0;
}
