/* Puts the cache in front of a slow store of the program's own. Run it twice: the second run
 * fetches nothing. */
#include <larder.h>

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const char report[] = "All is well.\n";
static const char revision[] = "r1";

static int store_stat(void *arg, const char *path, const char *known, struct larder_item *out)
{
    (void)arg;
    if (path[0] == '\0') {
        out->is_directory = 1;
        return 0;
    }
    if (strcmp(path, "report.txt") != 0)
        return LARDER_NOT_FOUND;
    if (known && strcmp(known, revision) == 0)
        return LARDER_NOT_MODIFIED;
    out->size = strlen(report);
    snprintf(out->version, sizeof out->version, "%s", revision);
    return 0;
}

static int store_fetch(void *arg, const char *path, const char *version, void *buffer,
                       size_t length, uint64_t offset)
{
    (void)arg;
    (void)path;
    if (strcmp(version, revision) != 0)
        return -ESTALE;
    memcpy(buffer, report + offset, length);
    return 0;
}

int main(void)
{
    const struct larder_origin origin = {
        .size = sizeof origin, .name = "reports", .stat = store_stat, .fetch = store_fetch};
    const char *const options[] = {"ttl=5m", NULL};
    const struct larder_config config = {.size = sizeof config, .options = options};

    struct larder *larder;
    char text[64];
    uint64_t fetched = 0;
    ssize_t length = larder_open_origin(&origin, &config, &larder);
    if (length == 0)
        length = larder_read(larder, "report.txt", text, sizeof text, 0);
    if (length >= 0 && larder_statistic(larder, "origin_bytes", &fetched) == 0)
        printf("%.*s%" PRIu64 " bytes came from the origin.\n", (int)length, text, fetched);
    else
        fprintf(stderr, "own_origin: %s\n", larder_error());
    larder_close(larder);
    return length < 0;
}
