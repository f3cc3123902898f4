/* The cold tier. A "machine" is a cache with a hot folder of its own. */
#include "base/cancel.h"
#include "cache/store.h"
#include "cache/upkeep.h"
#include "support/rig.h"

static struct rig *machine(const char *name, uint64_t size)
{
    struct rig *rig = rig_new(size);
    rig_set(&rig->settings->cache_dir, scratch_path(name));
    rig_set(&rig->settings->cold, scratch_path("cold"));
    return rig;
}

static char *object_path(struct maker *maker, uint64_t index)
{
    return str("cold/%s", object_name(entry_name(maker->source.key, index).id).text);
}

/* Has a first machine read a source into the cold tier. */
static struct maker *shared_source(const char *location, uint64_t size)
{
    struct rig *first = rig_open(machine("first", 3 * MIB));
    struct maker *maker = maker_new(location, size, 0);
    assert_reads_all(first, maker);
    rig_close(first);
    assert_int_equal(rig_counter(first, COUNT_COLD_WRITES), divide_up(size, MIB));
    maker->fills = 0;
    return maker;
}

static void a_second_machine_fills_nothing_and_promotes(void **state)
{
    struct maker *maker = shared_source("/a", 20 * MIB + 3);
    struct rig *second = rig_open(machine("second", 64 * MIB));
    assert_reads_all(second, maker);
    assert_int_equal(rig_usage(second).entries, 21);
    rig_close(second);
    assert_int_equal(maker->fills, 0);
    assert_int_equal(rig_counter(second, COUNT_COLD_HITS), 21);
    assert_int_equal(rig_counter(second, COUNT_COLD_WRITES), 0);
}

static void records_and_offers_are_shared_unless_private(void **state)
{
    struct rig *first = rig_open(machine("first", 0));
    struct maker *maker = maker_new("/a", 100, 0);
    struct chunk_data data = {.buffer = chunk_buffer_get(), .length = 100};
    maker_bytes(maker, data.buffer, 100, 0);
    assert_true(first->keeper->offer(first->keeper, maker->source.key, 0, &data));
    save_text(first, "catalog", 0, "shared");
    save_text(first, "points", SOURCE_PRIVATE, "private");
    rig_close(first);
    struct rig *second = rig_open(machine("second", MIB));
    assert_true(is_cached(second, maker));
    assert_string_equal(load_text(second, "catalog", SOURCE_PRIVATE), "");
    assert_string_equal(load_text(second, "catalog", 0), "shared");
    assert_string_equal(load_text(second, "points", 0), "");
}

static void a_damaged_object_is_a_miss_and_is_mended(void **state)
{
    struct maker *maker = shared_source("/a", 4 * MIB);
    flip_byte(object_path(maker, 0), -1);
    assert_int_equal(truncate(object_path(maker, 1), 5000), 0);
    run_ok("cp", object_path(maker, 3), object_path(maker, 2));
    struct rig *second = rig_open(machine("second", 64 * MIB));
    assert_reads_all(second, maker);
    rig_close(second);
    assert_reads_all(rig_open(machine("third", 64 * MIB)), maker);
    assert_int_equal(maker->fills, 3);
}

static void what_is_forgotten_comes_from_the_origin(void **state)
{
    struct maker *by_location = shared_source("/a/b", 100);
    struct maker *by_source = shared_source("/c", 100);
    struct maker *spared = shared_source("/d", 100);
    struct rig *second = rig_open(machine("second", MIB));
    assert_int_equal(cache_forget(second->cache, "/a", NULL), 0);
    assert_int_equal(rig_tend(second, by_source, TEND_FORGET), 0);
    assert_false(is_cached(second, by_location));
    assert_false(is_cached(second, by_source));
    assert_true(is_cached(second, spared));
    assert_int_equal(cache_forget(second->cache, "/d", NULL), 0);
    rig_close(second);
    assert_false(is_cached(rig_open(second), spared));
}

static void machines_may_write_the_same_objects_at_once(void **state)
{
    struct rig *rigs[] = {rig_open(machine("first", GIB)), rig_open(machine("second", GIB))};
    struct maker *maker = maker_new("/a", 12 * MIB, SOURCE_REMOTE);
    maker->held = true;
    for (size_t i = 0; i < COUNT_OF(rigs); i++)
        assert_int_equal(rig_tend(rigs[i], maker, TEND_PREFETCH), 0);
    await(maker->running == 24);
    maker->held = false;
    for (size_t i = 0; i < COUNT_OF(rigs); i++)
        rig_close(rigs[i]);
    struct upkeep_report report;
    assert_int_equal(upkeep_verify(machine("cold", GIB)->context, &report, NULL), 0);
    assert_int_equal(report.entries, 12);
    assert_int_equal(report.removed_entries, 0);
    assert_string_equal(shell("find cold -name '*.tmp'"), "");
}

static void a_cold_folder_that_cannot_be_used_costs_a_warning(void **state)
{
    write_text("cold", "a file");
    struct rig *rig = rig_open(machine("first", 64 * MIB));
    assert_reads_all(rig, maker_new("/a", 6 * MIB, 0));
    rig_close(rig);
    assert_true(rig_logged(rig, "cannot read from the cold tier"));
    assert_true(rig_logged(rig, "cannot write to the cold tier"));
}

static void a_cold_folder_leaves_min_free_free(void **state)
{
    struct rig *rig = machine("first", 64 * MIB);
    rig->settings->min_free = UINT64_MAX;
    assert_reads_all(rig_open(rig), maker_new("/a", 2 * MIB, 0));
    rig_close(rig);
    assert_true(rig_logged(rig, "run 'larder cache prune' on it"));
    assert_string_equal(shell("find cold/" COLD_FOLDER " -type f"), "");
}

/* A shelf on which every call hangs until it is let go. */
static struct {
    atomic_uint gets;
    atomic_bool released;
} hung;

static int hang(struct error *err)
{
    while (!hung.released)
        if (cancel_sleep(MILLISECOND, err) != 0)
            return -EINTR;
    return fail(err, -EIO, "the shelf failed");
}

static int hung_get(struct shelf *shelf, const char *name, size_t limit, struct bytes *out,
                    struct error *err)
{
    hung.gets++;
    return hang(err);
}

static int hung_put(struct shelf *shelf, const char *name, const struct iovec *parts, size_t count,
                    struct error *err)
{
    return hang(err);
}

static void hung_destroy(struct shelf *shelf)
{
}

static void a_cold_tier_that_hangs_is_passed_by(void **state)
{
    struct rig *rig = rig_new(4 * MIB);
    static struct shelf shelf = {hung_get, hung_put, NULL, hung_destroy};
    rig->shelf = &shelf;
    assert_reads_all(rig_open(rig), maker_new("/a", 24 * MIB, 0));
    assert_int_equal(hung.gets, 1);
    assert_true(rig_logged(rig, "cannot write to the cold tier: it is too slow"));
    hung.released = true;
}

static void count_entries(void *arg, const struct upkeep_source *source)
{
    *(uint64_t *)arg += source->entries;
}

static void upkeep_bounds_a_cold_folder_oldest_first(void **state)
{
    struct maker *maker = shared_source("/a", 5 * MIB);
    char *dead_draft = str("%s.1.tmp", object_path(maker, 0));
    char *live_draft = str("%s.2.tmp", object_path(maker, 0));
    write_text("cold/notes", "mine");
    write_text(live_draft, "half");
    run_ok("touch", "-d", "40 days ago", dead_draft, object_path(maker, 4));
    run_ok("touch", "-d", "2 days ago", object_path(maker, 1), object_path(maker, 2));
    struct rig *second = rig_open(machine("second", 64 * MIB));
    assert_int_equal(rig_read(second, maker, 1, MIB), 0);

    struct rig *tool = machine("cold", 4 * MIB);
    struct upkeep_report report;
    assert_int_equal(upkeep_prune(tool->context, &report, NULL), 0);
    assert_int_equal(report.removed_entries, 2);
    assert_false(exists(object_path(maker, 4)) || exists(object_path(maker, 2)));
    assert_false(exists(dead_draft));
    uint64_t entries = 0;
    assert_int_equal(upkeep_list(tool->context, count_entries, &entries, NULL), 0);
    assert_int_equal(entries, 3);
    assert_int_equal(upkeep_clear(tool->context, &report, NULL), 0);
    assert_int_equal(report.removed_entries, 3);
    assert_true(exists(live_draft) && exists("cold/notes"));
    assert_false(exists("cold/" LEDGER_FILE));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_second_machine_fills_nothing_and_promotes),
        TEST(records_and_offers_are_shared_unless_private),
        TEST(a_damaged_object_is_a_miss_and_is_mended),
        TEST(what_is_forgotten_comes_from_the_origin),
        TEST(machines_may_write_the_same_objects_at_once),
        TEST(a_cold_folder_that_cannot_be_used_costs_a_warning),
        TEST(a_cold_folder_leaves_min_free_free),
        TEST(a_cold_tier_that_hangs_is_passed_by),
        TEST(upkeep_bounds_a_cold_folder_oldest_first),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
