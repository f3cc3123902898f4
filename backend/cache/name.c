#include "cache/name.h"

#include "base/clock.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/random.h>
#include <xxhash.h>

/* Only some builds of libxxhash have it. */
extern XXH64_hash_t XXH3_64bits_dispatch(const void *input, size_t length) __attribute__((weak));

uint64_t checksum(const void *data, size_t length)
{
    return XXH3_64bits_dispatch ? XXH3_64bits_dispatch(data, length) : XXH3_64bits(data, length);
}

uint64_t unique_number(void)
{
    static _Atomic uint64_t calls;
    uint64_t parts[] = {0, ++calls, (uint64_t)getpid(), (uint64_t)clock_wall()};
    if (getrandom(&parts[0], sizeof parts[0], GRND_NONBLOCK) < 0)
        parts[0] = (uint64_t)clock_now();
    return checksum(parts, sizeof parts) | 1;
}

struct entry_name entry_name(const char *key, uint64_t index)
{
    return (struct entry_name){key, {checksum(key, strlen(key)), index}};
}

struct file_name file_name(struct entry_id id, uint64_t draft)
{
    char index[17] = "r";
    char suffix[22] = "";
    if (id.index != INDEX_RECORD)
        snprintf(index, sizeof index, "%" PRIx64, id.index);
    if (draft)
        snprintf(suffix, sizeof suffix, ".%" PRIx64 ".tmp", draft);
    struct file_name name;
    snprintf(name.text, sizeof name.text, "%016" PRIx64 "-%s%s", id.key_hash, index, suffix);
    return name;
}

struct file_name object_name(struct entry_id id)
{
    struct file_name file = file_name(id, 0);
    struct file_name name;
    snprintf(name.text, sizeof name.text, COLD_FOLDER "/%.2s/%s", file.text, file.text);
    return name;
}

bool file_name_parse(const char *text, struct entry_id *id, uint64_t *draft)
{
    char *end;
    id->key_hash = strtoull(text, &end, 16);
    if (*end != '-')
        return false;
    id->index = end[1] == 'r' ? INDEX_RECORD : strtoull(end + 1, NULL, 16);
    const char *dot = strchr(end, '.');
    *draft = dot ? strtoull(dot + 1, NULL, 16) : 0;
    return strcmp(text, file_name(*id, *draft).text) == 0;
}

bool key_is_under(const char *key, const char *location)
{
    size_t length = strlen(location);
    if (strncmp(key, location, length) != 0)
        return false;
    return !key[length] || key[length] == '\n' || key[length] == '/' ||
           (length && location[length - 1] == '/');
}
