#include "support/rig.h"

#include "base/cancel.h"
#include "base/text.h"
#include "cache/upkeep.h"

#include <fcntl.h>

#define KERNEL_READ (128 * KIB)

void rig_set(char **setting, const char *value)
{
    free(*setting);
    *setting = value ? strdup(value) : NULL;
}

void rig_settle(struct rig *rig)
{
    /* A job in either pool can start one in the other. */
    for (int round = 0; round < 2; round++) {
        pool_drain(rig->context->decoders, clock_now() + PATIENCE);
        pool_drain(rig->context->fetchers, clock_now() + PATIENCE);
    }
    cache_flush(rig->cache);
}

void rig_close(struct rig *rig)
{
    if (rig->cache)
        rig_settle(rig);
    cache_close(TAKE(rig->cache));
}

static void rig_destroy(void *arg)
{
    struct rig *rig = arg;
    pool_stop(rig->context->decoders);
    pool_stop(rig->context->fetchers);
    rig_close(rig);
    context_destroy(rig->context);
}

struct rig *rig_new(uint64_t cache_size)
{
    struct rig *rig = scratch_alloc(sizeof *rig);
    rig->context = context_create();
    assert_non_null(rig->context);
    rig->settings = &rig->context->settings;
    rig_set(&rig->settings->cache_dir, scratch_path("cache"));
    rig->settings->cache_size = cache_size;
    rig->settings->min_free = 0;
    defer(rig_destroy, rig);
    return rig;
}

struct rig *rig_open(struct rig *rig)
{
    struct error err;
    assert_ok(cache_open(rig->context, TAKE(rig->shelf), &rig->cache, &err), &err);
    rig->keeper = rig->context->keeper;
    return rig;
}

struct cache_usage rig_usage(struct rig *rig)
{
    struct cache_usage usage;
    rig_settle(rig);
    cache_usage(rig->cache, &usage);
    return usage;
}

uint64_t rig_counter(struct rig *rig, enum counter counter)
{
    return counters_get(&rig->context->counters, counter);
}

bool rig_logged(struct rig *rig, const char *part)
{
    struct log_entry *recent = scratch_alloc(LOG_RECENT_MAX * sizeof *recent);
    size_t count = log_recent(&rig->context->log, recent);
    for (size_t i = 0; i < count; i++)
        if (strstr(recent[i].text, part))
            return true;
    return false;
}

static uint64_t usage_at(int at, const char *name)
{
    struct stat status;
    if (fstatat(at, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return 0;
    uint64_t total = (uint64_t)status.st_blocks * 512;
    DIR *listing = S_ISDIR(status.st_mode) ? folder_list(at, name) : NULL;
    if (!listing)
        return total;
    for (const struct dirent *item; (item = readdir(listing));)
        if (name_is_valid(item->d_name))
            total += usage_at(dirfd(listing), item->d_name);
    closedir(listing);
    return total;
}

uint64_t disk_usage(const char *path)
{
    return usage_at(AT_FDCWD, path);
}

static void add_up(void *arg, const struct upkeep_source *source)
{
    struct cache_usage *total = arg;
    total->bytes += source->bytes;
    total->entries += source->entries;
}

static size_t count_files(const char *path)
{
    DIR *listing = opendir(path);
    assert_non_null(listing);
    size_t count = 0;
    for (struct found_file file; folder_next(listing, &file) > 0;)
        count++;
    closedir(listing);
    return count;
}

void assert_accounts_add_up(struct rig *rig)
{
    struct cache_usage usage = rig_usage(rig);
    struct cache_usage found = {0};
    struct error err;
    assert_ok(upkeep_list(rig->context, add_up, &found, &err), &err);
    assert_int_equal(usage.entries, found.entries);
    assert_int_equal(usage.bytes, found.bytes);
    assert_int_equal(count_files(str("%s/" ENTRIES_FOLDER, rig->settings->cache_dir)),
                     found.entries);
    assert_in_range(disk_usage(rig->settings->cache_dir), 0, rig->settings->cache_size);
}

char *entry_path(const char *key, uint64_t index)
{
    return str(RIG_ENTRIES "/%s", file_name(entry_name(key, index).id, 0).text);
}

void maker_bytes(const struct maker *maker, void *buffer, size_t length, uint64_t offset)
{
    uint64_t seed = checksum(maker->source.key, strcspn(maker->source.key, "\n"));
    uint64_t words[512];
    for (size_t done = 0; done < length;) {
        uint64_t at = offset + done;
        size_t step = min_u64(length - done, sizeof words - at % 8);
        for (size_t i = 0; i < divide_up(at % 8 + step, 8); i++)
            words[i] = (seed + at / 8 + i) * UINT64_C(0x9e3779b97f4a7c15);
        memcpy((char *)buffer + done, (char *)words + at % 8, step);
        done += step;
    }
}

static int make_chunk(struct maker *maker, uint64_t index, struct sink *sink, struct error *err)
{
    uint64_t offset = index * CHUNK_SIZE;
    struct chunk_data data = {.index = index, .buffer = chunk_buffer_get()};
    if (!data.buffer)
        return fail_memory(err);
    data.length = min_u64(CHUNK_SIZE, maker->source.size - offset) / (1 + (index == maker->halved));
    int result = 0;
    if (maker->beneath)
        result = source_read(maker->beneath, data.buffer, data.length, offset, err);
    else
        maker_bytes(maker, data.buffer, data.length, offset);
    if (!result && index == maker->flawed)
        result = chunk_data_add_flaw(&data, KIB, KIB,
                                     &(struct error){-EILSEQ, ERROR_DAMAGED, "a bad member"}, err);
    if (result)
        chunk_data_clear(&data);
    else
        sink->put(sink, &data);
    return result;
}

static int maker_fill(struct source *source, uint64_t index, struct sink *sink, struct error *err)
{
    struct maker *maker = CONTAINER_OF(source, struct maker, source);
    bool from_the_start = maker->from_the_start;
    maker->fills++;
    unsigned running = ++maker->running;
    if (running > maker->most_running)
        maker->most_running = running;
    int result = 0;
    while (!result && maker->held && !from_the_start && sink->wants(sink, index))
        result = cancel_sleep(MILLISECOND, err);
    if (!result && maker->failure)
        result = fail_as(err, ERROR_SOURCE, maker->failure, "the maker failed");
    for (uint64_t at = from_the_start ? 0 : index; at <= index && !result; at++)
        if (sink->wants(sink, at))
            result = make_chunk(maker, at, sink, err);
    maker->running--;
    return result;
}

static int maker_tend(struct source *source, enum tending how, uint64_t length, uint64_t offset,
                      struct error *err)
{
    if (how != TEND_FORGET)
        scratch_complain("a costly source was tended with %d", how);
    CONTAINER_OF(source, struct maker, source)->forgets++;
    return 0;
}

static void maker_destroy(struct source *source)
{
    free(CONTAINER_OF(source, struct maker, source));
}

static void maker_release(void *arg)
{
    struct source *source = arg;
    source_unref(&source);
}

struct maker *maker_new(const char *location, uint64_t size, unsigned flags)
{
    static const struct source_ops ops = {
        .fill = maker_fill, .tend = maker_tend, .destroy = maker_destroy};
    struct maker *maker = calloc(1, sizeof *maker);
    if (!maker)
        fail_msg("out of memory");
    source_init(&maker->source, &ops, text_format("%s\nv1", location), size, flags);
    maker->flawed = maker->halved = NO_CHUNK;
    defer(maker_release, &maker->source);
    return maker;
}

int rig_read(struct rig *rig, struct maker *maker, size_t length, uint64_t offset)
{
    AUTO_FREE char *both = malloc(2 * length);
    if (!both)
        return -ENOMEM;
    AUTO_SOURCE struct source *source = NULL;
    int result = rig->keeper->wrap(rig->keeper, &maker->source, &source, NULL);
    if (!result)
        result = source_read(source, both, length, offset, NULL);
    if (result)
        return result;
    maker_bytes(maker, both + length, length, offset);
    return memcmp(both, both + length, length) == 0 ? 0 : WRONG_BYTES;
}

int rig_tend(struct rig *rig, struct maker *maker, enum tending how)
{
    AUTO_SOURCE struct source *source = NULL;
    int result = rig->keeper->wrap(rig->keeper, &maker->source, &source, NULL);
    return result ? result : source_tend(source, how, UINT64_MAX, 0, NULL);
}

void assert_reads_all(struct rig *rig, struct maker *maker)
{
    uint64_t size = maker->source.size;
    for (uint64_t at = 0; at < size; at += KERNEL_READ)
        assert_int_equal(rig_read(rig, maker, min_u64(KERNEL_READ, size - at), at), 0);
    rig_settle(rig);
}

bool is_cached(struct rig *rig, struct maker *maker)
{
    unsigned fills = maker->fills;
    assert_int_equal(rig_read(rig, maker, 1, 0), 0);
    rig_settle(rig);
    return maker->fills == fills;
}

void save_text(struct rig *rig, const char *key, unsigned flags, const char *text)
{
    struct error err;
    struct iovec part = {(void *)text, strlen(text)};
    assert_ok(rig->keeper->save(rig->keeper, key, flags, &part, 1, NULL, &err), &err);
}

char *load_text(struct rig *rig, const char *key, unsigned flags)
{
    AUTO_SOURCE struct source *record = NULL;
    if (!rig->keeper->load(rig->keeper, key, flags, &record))
        return "";
    char *text = scratch_alloc(record->size);
    struct error err;
    assert_ok(source_read(record, text, record->size, 0, &err), &err);
    return text;
}
