/* Many readers, a tiny cache, and an origin that changes and fails, for SOAK_SECONDS.
 *
 * Every 8 bytes of a file say which version they belong to and where they lie, so any read can be
 * checked by itself, and a mix of two versions through one descriptor shows. */
#include "support/harness.h"
#include "support/origin.h"
#include "support/readers.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>

#define READERS 12
#define READ_MAX (256 * KIB)
#define SAMPLES 40
#define VERSION_BITS 24

struct item {
    const char *name, *member; /* no member: a plain file */
    const char *pack;
    size_t size;
    _Atomic uint32_t version; /* the latest */
};

static struct item items[] = {
    {.name = "large.bin", .size = 5 * MIB},
    {.name = "medium.bin", .size = MIB + 4096},
    {.name = "small.bin", .size = 20 * KIB},
    {.name = "tiny.bin", .size = 64},
    {.name = "a.zip", .member = "data", .pack = "zip -q1 - data", .size = 2 * MIB},
    {.name = "a.tar", .member = "data", .pack = "tar c data", .size = 2 * MIB},
    {.name = "a.tar.gz", .member = "data", .pack = "tar c data | gzip -1", .size = 3 * MIB},
    {.name = "a.tar.zst", .member = "data", .pack = "tar c data | zstd -1", .size = 2 * MIB},
};

static _Atomic uint64_t bytes_checked, reads_refused;

static uint64_t word_at(const struct item *item, uint32_t version, size_t offset)
{
    return (offset * COUNT_OF(items) + (size_t)(item - items)) << VERSION_BITS | version;
}

/* Some versions are longer than others. */
static size_t size_of(const struct item *item, uint32_t version)
{
    return item->size + version % 3 * 808;
}

static uint64_t *content(const struct item *item, uint32_t version)
{
    uint64_t *words = malloc(size_of(item, version));
    assert_non_null(words);
    for (size_t at = 0; at < size_of(item, version); at += 8)
        words[at / 8] = word_at(item, version, at);
    return words;
}

static void publish(struct item *item)
{
    uint32_t version = ++item->version;
    AUTO_FREE uint64_t *words = content(item, version);
    write_file("data", words, size_of(item, version));
    shell("%s | cat >aside; mv aside www/%s", item->pack ? item->pack : "cat data", item->name);
}

static char *path_of(const struct item *item, char *path, size_t size)
{
    snprintf(path, size, "mnt/%s%s%s", item->name, item->member ? "/" : "",
             item->member ? item->member : "");
    return path;
}

/* An origin in trouble may fail a read, but no file is ever absent. */
static bool is_fair_refusal(const char *path)
{
    int code = errno;
    reads_refused++;
    if (code == EIO || code == ESTALE || code == ETIMEDOUT)
        return true;
    scratch_complain("%s: %s", path, strerror(code));
    return false;
}

/* `*version` is 0 until the first read through a descriptor tells it. */
static const char *check_piece(const struct item *item, uint32_t *version, const uint64_t *words,
                               size_t count, size_t offset)
{
    if (count == 0 || count % 8)
        return "it ends early";
    if (!*version)
        *version = words[0] & ((1 << VERSION_BITS) - 1);
    if (!*version || *version > item->version || offset + count > size_of(item, *version))
        return "no such version was published";
    for (size_t at = 0; at < count; at += 8)
        if (words[at / 8] != word_at(item, *version, offset + at))
            return "wrong bytes, or those of another version";
    bytes_checked += count;
    return NULL;
}

/* Reads a run of pieces through one descriptor, sometimes to the end of the file. */
static bool visit(void *arg, uint64_t *random)
{
    const struct item *item = &items[random_below(random, COUNT_OF(items))];
    char path[64];
    AUTO_CLOSE int fd = open(path_of(item, path, sizeof path), O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return is_fair_refusal(path);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);

    uint64_t words[READ_MAX / 8];
    uint32_t version = 0;
    size_t offset = 8 * random_below(random, item->size / 8);
    for (uint64_t left = 1 + random_below(random, 12); left; left--) {
        size_t wanted = 8 + 8 * random_below(random, READ_MAX / 8);
        ssize_t count = pread(fd, words, wanted, (off_t)offset);
        if (count < 0)
            return is_fair_refusal(path);
        if (count == 0 && version && offset == size_of(item, version))
            break;
        const char *problem = check_piece(item, &version, words, (size_t)count, offset);
        if (problem) {
            scratch_complain("%s, version %u, at %zu: %s", path, version, offset, problem);
            return false;
        }
        offset += (size_t)count;
    }
    return true;
}

static void disturb(struct origin *origin, uint64_t *random)
{
    struct item *item = &items[random_below(random, COUNT_OF(items))];
    const char *path = str("/%s", item->name);
    struct timespec moment = clock_timespec((int64_t)random_below(random, 150 * MILLISECOND));
    switch (random_below(random, 10)) {
    case 0:
        origin_fail(origin, path, random_below(random, 2) ? 500 : 503, NULL, 2);
        break;
    case 1:
        origin_cut(origin, path, (int64_t)random_below(random, item->size), 2);
        break;
    case 2:
        origin_hold(origin, path, (int64_t)random_below(random, item->size));
        nanosleep(&moment, NULL);
        origin_resume(origin);
        break;
    case 3:
        origin_down(origin);
        nanosleep(&moment, NULL);
        origin_up(origin);
        break;
    default:
        publish(item);
    }
    nanosleep(&moment, NULL);
}

static bool shows_the_latest(const struct item *item)
{
    char path[64];
    size_t size = size_of(item, item->version);
    AUTO_FREE uint64_t *expected = content(item, item->version);
    AUTO_FREE uint8_t *found = malloc(size + 1);
    AUTO_CLOSE int fd = open(path_of(item, path, sizeof path), O_RDONLY | O_CLOEXEC);
    return found && fd >= 0 && read(fd, found, size + 1) == (ssize_t)size &&
           memcmp(found, expected, size) == 0;
}

/* Use goes up and down with the work in hand, but a leak lifts its floor. The first quarter of the
 * run is for warming up; the second is compared with the last. */
static void assert_flat(const char *what, const uint64_t *samples, uint64_t slack)
{
    uint64_t early = UINT64_MAX, late = UINT64_MAX;
    for (size_t i = 0; i < SAMPLES / 4; i++) {
        early = min_u64(early, samples[SAMPLES / 4 + i]);
        late = min_u64(late, samples[SAMPLES - 1 - i]);
    }
    print_message("%s: %" PRIu64 " early, %" PRIu64 " late\n", what, early, late);
    if (late > early + slack)
        fail_msg("%s grew", what);
}

static void readers_get_right_bytes_or_an_error(void **state)
{
    const char *asked = getenv("SOAK_SECONDS");
    int64_t duration = (asked ? strtol(asked, NULL, 10) : 4) * SECOND;
    uint64_t random = random_seed(1);
    make_folder("www");
    for (size_t i = 0; i < COUNT_OF(items); i++)
        publish(&items[i]);
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", "--cache-size", "6M",
                                         "--ttl", "200ms", "--stale", "200ms", "--timeout", "2s");

    struct readers *readers = readers_start(READERS, 0, random, visit, NULL);
    uint64_t memory[SAMPLES], descriptors[SAMPLES];
    int64_t start = clock_now();
    for (int i = 0; i < SAMPLES; i++) {
        while (clock_now() < start + duration / SAMPLES * (i + 1))
            disturb(origin, &random);
        memory[i] = mount_memory(mount) / KIB;
        descriptors[i] = mount_descriptors(mount);
    }
    readers_stop(readers);

    origin_heal(origin);
    for (size_t i = 0; i < COUNT_OF(items); i++)
        await(shows_the_latest(&items[i]));
    print_message("%" PRIu64 " MiB checked, %" PRIu64 " reads refused, %" PRIu64 " evictions\n",
                  bytes_checked / MIB, (uint64_t)reads_refused, counter(mount, "evictions"));
    assert_true(bytes_checked > 0);
    assert_true(counter(mount, "evictions") > 0);
    assert_in_range(counter(mount, "cached_bytes"), 0, 6 * MIB);
    /* The few seconds that it runs among the other tests show no trend. */
    if (asked) {
        assert_flat("anonymous memory in KiB", memory, 16 * KIB);
        assert_flat("descriptors", descriptors, 2 * READERS);
    }
    unmount(mount);
}

int main(void)
{
    const struct CMUnitTest tests[] = {TEST(readers_get_right_bytes_or_an_error)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
