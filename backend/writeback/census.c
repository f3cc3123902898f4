#include "writeback/census.h"

#include <dirent.h>
#include <fcntl.h>

#define BITS (1 << 18)
#define NAMES_MAX (BITS / 4) /* more would leave too few bits clear */
#define MISSES_NEEDED 3

struct census {
    uint64_t folder;
    int64_t expires;
    bool taking, whole;
    _Atomic uint64_t bits[BITS / 64];
};

/* Some origins ignore letter case, so this does, and it skips all that is not ASCII. */
static uint32_t bit_of(const char *name)
{
    uint32_t hash = 2166136261U; /* FNV-1a */
    for (const unsigned char *at = (const unsigned char *)name; *at; at++)
        if (*at < 0x80)
            hash = (hash ^ (*at | 0x20U)) * 16777619U;
    return (hash ^ hash >> 18) % BITS;
}

static void mark(struct census *census, const char *name)
{
    uint32_t bit = bit_of(name);
    census->bits[bit / 64] |= UINT64_C(1) << bit % 64;
}

static struct census *find(struct writeback *wb, const struct inode *folder)
{
    for (size_t i = 0; i < CENSUS_SLOTS; i++)
        if (wb->censuses[i] && wb->censuses[i]->folder == folder->id)
            return wb->censuses[i];
    return NULL;
}

int64_t census_rules_out(struct writeback *wb, const struct inode *folder, const char *name)
{
    struct census *census = find(wb, folder);
    if (!census || !census->whole)
        return 0;
    uint32_t bit = bit_of(name);
    int64_t left = census->expires - clock_now();
    return left > 0 && !(census->bits[bit / 64] >> bit % 64 & 1) ? left : 0;
}

void census_add(struct writeback *wb, const struct inode *folder, const char *name)
{
    struct census *census = find(wb, folder);
    if (census)
        mark(census, name);
}

static bool read_names(const struct target *target, const char *path, struct census *census)
{
    AUTO_PLACE struct place place = NO_PLACE;
    if (place_open(target, path, false, &place, NULL) < 0)
        return false;
    AUTO_CLOSE int fd =
        openat(place.folder, place.name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        return false;
    take_fd(&fd);
    size_t count = 0;
    struct dirent *entry;
    while (errno = 0, (entry = readdir(folder)) && count++ < NAMES_MAX)
        mark(census, entry->d_name);
    bool whole = !entry && errno == 0;
    closedir(folder);
    return whole;
}

/* An unused one, or the one that expires first. */
static struct census *vacate(struct writeback *wb)
{
    struct census *oldest = NULL;
    for (size_t i = 0; i < CENSUS_SLOTS; i++) {
        struct census *census = wb->censuses[i];
        if (!census)
            return wb->censuses[i] = calloc(1, sizeof *census);
        if (!census->taking && (!oldest || census->expires < oldest->expires))
            oldest = census;
    }
    return oldest;
}

void census_consider(struct writeback *wb, struct inode *folder, int64_t ttl)
{
    struct census *census = find(wb, folder);
    if (!folder->written_in || ttl <= 0 || !view_tree(wb->view)->remote ||
        (census && (census->taking || census->expires > clock_now())) ||
        ++folder->misses < MISSES_NEEDED)
        return;
    AUTO_FREE char *path = NULL;
    if (inode_path(folder, NULL, &path, NULL) < 0 || !(census = census ? census : vacate(wb)))
        return;
    folder->misses = 0;
    memset(census, 0, sizeof *census);
    census->folder = folder->id;
    census->expires = clock_now() + ttl;
    census->taking = true;

    state_unlock(wb);
    bool whole = read_names(&wb->target, path, census);
    state_lock(wb);
    census->taking = false;
    census->whole = whole;
}

void censuses_expire(struct writeback *wb)
{
    for (size_t i = 0; i < CENSUS_SLOTS; i++)
        if (wb->censuses[i])
            wb->censuses[i]->expires = 0;
}

void censuses_free(struct writeback *wb)
{
    for (size_t i = 0; i < CENSUS_SLOTS; i++)
        free(TAKE(wb->censuses[i]));
}
