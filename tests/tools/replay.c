/* usage: replay FOLDER
 * Runs FOLDER/cloudphysics.bin through each eviction policy, and compares the misses with the
 * table in FOLDER/README.md, whose heading gives the capacities and whose rows name the policies.
 * The trace is libCacheSim's "oracleGeneral": u32 time, u64 id, u32 size, i64 next access. */
#include "base/io.h"
#include "base/text.h"
#include "support/model_cache.h"

#include <ctype.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

#define RECORD_SIZE 24
#define AT_ID 4
#define AT_SIZE 12
#define COLUMNS 4
#define COUNTS_EXPECTED 12

static bool slurp(const char *folder, const char *name, struct bytes *out)
{
    AUTO_FREE char *path = path_join(folder, name);
    AUTO_CLOSE int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd >= 0 && io_read_all(fd, GIB, out) == 0 && out->length)
        return true;
    fprintf(stderr, "replay: cannot read %s in %s\n", name, folder);
    return false;
}

static uint64_t count_misses(const struct bytes *trace, const struct policy *policy,
                             uint64_t capacity)
{
    struct model_cache cache = {.policy = policy, .capacity = capacity};
    uint64_t misses = 0;
    for (size_t at = 0; at + RECORD_SIZE <= trace->length; at += RECORD_SIZE)
        misses += model_request(&cache, load_le64(trace->data + at + AT_ID),
                                load_le32(trace->data + at + AT_SIZE)) != 1;
    free(cache.ledger.head);
    return misses;
}

/* Splits "| S3-FIFO | 1 | 2 | 3 | 4 |" into "S3FIFO" and the numbers. */
static bool parse_row(const char *line, char *name, size_t size, uint64_t *numbers)
{
    if (*line++ != '|')
        return false;
    size_t length = 0;
    for (; *line && *line != '|'; line++)
        if (isalnum((unsigned char)*line) && length + 1 < size)
            name[length++] = *line;
    name[length] = '\0';
    for (size_t i = 0; i < COLUMNS; i++, line = strchrnul(line + 1, '|'))
        if (!*line || !(numbers[i] = strtoull(line + 1, NULL, 10)))
            return false;
    return true;
}

int main(int argc, char **argv)
{
    AUTO_BYTES struct bytes trace = {0};
    AUTO_BYTES struct bytes table = {0};
    if (argc != 2) {
        fputs("usage: replay FOLDER\n", stderr);
        return 2;
    }
    if (!slurp(argv[1], "cloudphysics.bin", &trace) || !slurp(argv[1], "README.md", &table))
        return 1;
    uint64_t mebibytes[COLUMNS] = {0};
    unsigned right = 0;
    unsigned wrong = 0;
    for (char *rest = table.data, *line; (line = strsep(&rest, "\n"));) {
        char name[64];
        uint64_t numbers[COLUMNS];
        const struct policy *policy;
        if (!parse_row(line, name, sizeof name, numbers))
            continue;
        if (policy_find(name, &policy, NULL) != 0) {
            memcpy(mebibytes, numbers, sizeof mebibytes);
            continue;
        }
        for (size_t i = 0; i < COLUMNS; i++) {
            uint64_t misses = count_misses(&trace, policy, mebibytes[i] * MIB);
            printf("%-6s %4" PRIu64 " MiB: %" PRIu64 " misses, %" PRIu64 " expected\n",
                   policy->name, mebibytes[i], misses, numbers[i]);
            *(misses == numbers[i] ? &right : &wrong) += 1;
        }
    }
    printf("%u of %d right\n", right, COUNTS_EXPECTED);
    return right == COUNTS_EXPECTED && !wrong ? 0 : 1;
}
