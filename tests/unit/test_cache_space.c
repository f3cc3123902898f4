/* The limit, recency, pins, forgetting and upkeep. */
#include "cache/store.h"
#include "cache/upkeep.h"
#include "support/rig.h"

#include <inttypes.h>

#define THREADS 4

static struct maker *one_chunk(unsigned number)
{
    return maker_new(str("/file/%u", number), MIB, 0);
}

/* One read each: a pause between two, as on a busy machine, would count as a second use. */
static void read_others(struct rig *rig, unsigned first, unsigned count)
{
    for (unsigned i = first; i < first + count; i++) {
        assert_int_equal(rig_read(rig, one_chunk(i), MIB, 0), 0);
        rig_settle(rig);
    }
}

static struct rig *rig_with(uint64_t size, const char *policy)
{
    struct rig *rig = rig_new(size);
    rig_set(&rig->settings->policy, policy);
    return rig;
}

static void a_new_folder_is_private_and_tagged(void **state)
{
    struct rig *rig = rig_new(MIB);
    rig_set(&rig->settings->cache_dir, scratch_path("deep/down"));
    rig_open(rig);
    assert_int_equal(stat_of("deep/down").st_mode & 0777, 0700);
    assert_memory_equal(read_text("deep/down/CACHEDIR.TAG"),
                        "Signature: 8a477f597d28d172789f06886806bc55", 43);
}

static void a_folder_that_cannot_be_made_is_refused(void **state)
{
    struct rig *rig = rig_new(MIB);
    write_text("cache", "a file");
    struct error err;
    assert_int_equal(cache_open(rig->context, NULL, &rig->cache, &err), -ENOTDIR);
    assert_int_equal(err.kind, ERROR_CACHE);
    assert_contains(err.text, rig->settings->cache_dir);
}

struct crowd {
    struct rig *rigs[2];
    struct maker *maker;
    atomic_uint seeds;
};

static void *read_at_random(void *arg)
{
    struct crowd *crowd = arg;
    uint64_t seed = ++crowd->seeds;
    struct rig *rig = crowd->rigs[seed % 2];
    for (int i = 0; i < 40; i++) {
        size_t length = 1 + random_below(&seed, 200 * KIB);
        uint64_t offset = random_below(&seed, crowd->maker->source.size - length);
        if (rig_read(rig, crowd->maker, length, offset) != 0)
            scratch_complain("a read at %" PRIu64 " went wrong", offset);
    }
    return NULL;
}

static void two_caches_with_different_policies_keep_to_one_limit(void **state)
{
    struct crowd crowd = {
        {rig_open(rig_with(6 * MIB, "s3fifo")), rig_open(rig_with(6 * MIB, "sieve"))},
        maker_new("/a", 24 * MIB, 0),
        0};
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(thread_start(&threads[i], "reader", read_at_random, &crowd), 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    rig_settle(crowd.rigs[1]);
    assert_in_range(rig_usage(crowd.rigs[0]).entries, 1, 5);
    assert_in_range(disk_usage("cache"), MIB, 6 * MIB);
    assert_true(rig_counter(crowd.rigs[0], COUNT_EVICTIONS) > 0);
}

static void caches_use_each_others_entries(void **state)
{
    struct rig *first = rig_open(rig_new(8 * MIB));
    struct rig *second = rig_open(rig_new(8 * MIB));
    struct maker *maker = maker_new("/a", 3 * MIB + 1, 0);
    assert_reads_all(first, maker);
    assert_reads_all(second, maker);
    assert_int_equal(maker->fills, 4);
    assert_int_equal(rig_counter(second, COUNT_MISSES), 0);
    assert_int_equal(cache_forget(first->cache, "/a", NULL), 0);
    await(!is_cached(second, maker));
}

static void a_member_larger_than_any_cache_is_filled_once(void **state)
{
    uint64_t sizes[] = {64 * KIB, MIB, 4 * MIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct rig *rig = rig_open(rig_new(sizes[i]));
        struct maker *maker = maker_new(str("/%zu", i), 9 * MIB + 5, 0);
        assert_reads_all(rig, maker);
        assert_int_equal(maker->fills, 10);
        assert_accounts_add_up(rig);
        rig_close(rig);
    }
}

static void more_readers_than_the_cache_has_chunks_fill_each_once(void **state)
{
    struct rig *rig = rig_open(rig_new(3 * MIB));
    struct maker *maker = maker_new("/a", 6 * MIB, 0);
    for (uint64_t index = 0; index < 6; index++)
        assert_int_equal(rig_read(rig, maker, KIB, index * MIB), 0);
    /* No flush: that would tell the cache that the readers are done. */
    await(rig_counter(rig, COUNT_EVICTIONS) > 0);
    for (uint64_t index = 0; index < 6; index++)
        assert_int_equal(rig_read(rig, maker, KIB, index * MIB + KIB), 0);
    assert_int_equal(maker->fills, 6);
}

static void the_limit_counts_the_ledger_and_the_folder_too(void **state)
{
    struct rig *rig = rig_open(rig_new(2 * MIB));
    for (unsigned i = 0; i < 1500; i++) {
        save_text(rig, str("/small/%u", i), 0, "x");
        if (i % 25 == 0)
            assert_in_range(disk_usage("cache"), 0, 2 * MIB);
    }
    assert_accounts_add_up(rig);
    assert_in_range(rig_usage(rig).entries, 400, 512);
}

static void a_lower_limit_is_reached_with_no_read(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    for (unsigned i = 0; i < 2000; i++)
        save_text(rig, str("/small/%u", i), 0, "x");
    rig_close(rig);
    rig->settings->cache_size = 100 * KIB;
    rig_open(rig);
    await(disk_usage("cache") <= 100 * KIB);
    await((save_text(rig, "k", 0, "x"), exists(entry_path("k", INDEX_RECORD))));
}

static void what_was_read_again_survives_a_restart(void **state)
{
    struct rig *rig = rig_open(rig_with(5 * MIB, *state));
    struct maker *favourite = one_chunk(0);
    assert_reads_all(rig, favourite);
    read_others(rig, 1, 3);
    assert_reads_all(rig, favourite);
    assert_reads_all(rig, favourite);
    rig_close(rig);
    read_others(rig_open(rig), 4, 2);
    assert_int_equal(rig_counter(rig, COUNT_EVICTIONS), 2);
    assert_true(is_cached(rig, favourite));
    assert_false(is_cached(rig, one_chunk(1)));
}

static void one_pass_in_many_reads_does_not_flush_the_cache(void **state)
{
    struct rig *rig = rig_open(rig_new(11 * MIB));
    read_others(rig, 0, 10);
    assert_reads_all(rig, maker_new("/film", 30 * MIB, 0));
    for (unsigned i = 3; i < 10; i++)
        assert_true(exists(entry_path(one_chunk(i)->source.key, 0)));
}

static void idle_entries_go_and_busy_or_pinned_ones_stay(void **state)
{
    struct rig *rig = rig_new(64 * MIB);
    rig->settings->max_idle = 2 * SECOND;
    struct maker *busy = one_chunk(0);
    struct maker *pinned = one_chunk(1);
    struct maker *idle = one_chunk(2);
    assert_reads_all(rig_open(rig), busy);
    assert_int_equal(rig_tend(rig, pinned, TEND_PIN), 0);
    assert_reads_all(rig, idle);
    await(rig_read(rig, busy, 1, 77) == 0 && rig_counter(rig, COUNT_EVICTIONS) == 1);
    assert_int_equal(busy->fills, 1);
    assert_true(is_cached(rig, pinned));
    assert_false(is_cached(rig, idle));
}

static void chores_with_nothing_to_do_write_nothing(void **state)
{
    struct rig *rig = rig_open(rig_new(4 * MIB));
    read_others(rig, 0, 2);
    rig_close(rig);
    struct store *store;
    struct cache_usage usage;
    assert_int_equal(file_store_open(rig->context, &policy_lru, &store, NULL), 0);
    assert_int_equal(store->ops->trim(store, 0), 0);
    shell("sync " RIG_LEDGER "; touch -d @1 " RIG_LEDGER);
    assert_int_equal(store->ops->trim(store, 0), 0);
    store->ops->usage(store, &usage);
    assert_int_equal(usage.entries, 2);
    assert_int_equal(stat_of(RIG_LEDGER).st_mtime, 1);
    assert_int_equal(store->ops->trim(store, clock_wall()), 0);
    store->ops->usage(store, &usage);
    assert_int_equal(usage.entries, 0);
    store->ops->destroy(store);
}

static void a_disk_with_too_little_free_is_left_alone(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    read_others(rig, 0, 2);
    rig_close(rig);
    rig->settings->min_free = UINT64_MAX;
    struct maker *maker = maker_new("/a", 2 * MIB, 0);
    assert_reads_all(rig_open(rig), maker);
    assert_int_equal(maker->fills, 2);
    assert_true(rig_logged(rig, "--min-free"));
    await(rig_usage(rig).entries == 0);
}

static void pins_outlast_pressure_restarts_and_the_ledger_until_forgotten(void **state)
{
    struct rig *rig = rig_open(rig_with(5 * MIB, "lru"));
    struct maker *pinned = maker_new("/pinned", 2 * MIB, 0);
    assert_int_equal(rig_tend(rig, pinned, TEND_PIN), 0);
    read_others(rig, 0, 6);
    rig_close(rig);
    assert_int_equal(unlink(RIG_LEDGER), 0);
    read_others(rig_open(rig), 6, 6);
    assert_reads_all(rig, pinned);
    assert_int_equal(pinned->fills, 2);
    assert_in_range(rig_usage(rig).pinned_bytes, 2 * MIB, 2 * MIB + 64 * KIB);
    assert_int_equal(rig_tend(rig, pinned, TEND_FORGET), 0);
    assert_int_equal(pinned->forgets, 1);
    assert_int_equal(rig_usage(rig).pinned_bytes, 0);
    assert_false(is_cached(rig, pinned));
}

static void a_pin_that_cannot_fit_is_refused(void **state)
{
    struct rig *rig = rig_open(rig_new(4 * MIB));
    struct maker *huge = maker_new("/huge", 5 * MIB, 0);
    assert_int_equal(rig_tend(rig, huge, TEND_PIN), -ENOSPC);
    assert_int_equal(huge->fills, 0);
    assert_int_equal(rig_tend(rig, maker_new("/a", 3 * MIB, 0), TEND_PIN), 0);
    assert_int_equal(rig_tend(rig, one_chunk(0), TEND_PIN), -ENOSPC);
    assert_reads_all(rig, huge);
    assert_accounts_add_up(rig);
}

static void a_records_pin_carries_over_to_its_successor(void **state)
{
    struct rig *rig = rig_open(rig_new(3 * MIB));
    struct source *record;
    assert_int_equal(
        rig->keeper->save(rig->keeper, "k", 0, &(struct iovec){"old", 3}, 1, &record, NULL), 0);
    assert_int_equal(source_tend(record, TEND_PIN, 1, 0, NULL), 0);
    source_unref(&record);
    save_text(rig, "k", 0, "new");
    assert_int_equal(truncate(RIG_LEDGER, 0), 0);
    read_others(rig, 0, 5);
    assert_string_equal(load_text(rig, "k", 0), "new");
    assert_true(rig_usage(rig).pinned_bytes > 0);
}

static void forgetting_takes_a_location_and_what_is_below_it(void **state)
{
    struct rig *rig = rig_new(8 * MIB);
    rig->settings->memory = *state != NULL;
    rig_open(rig);
    const char *locations[] = {"/a", "/a/b", "/a\nlayer", "/ab", "/b/a"};
    for (size_t i = 0; i < COUNT_OF(locations); i++)
        assert_int_equal(rig_tend(rig, maker_new(locations[i], 100, 0), TEND_PIN), 0);
    assert_int_equal(cache_forget(rig->cache, "/a", NULL), 0);
    for (size_t i = 0; i < COUNT_OF(locations); i++)
        assert_int_equal(is_cached(rig, maker_new(locations[i], 100, 0)), i >= 3);
}

static void memory_keeps_to_its_limit_and_writes_nothing(void **state)
{
    struct rig *rig = rig_with(4 * MIB, "lru");
    rig->settings->memory = true;
    struct maker *pinned = maker_new("/pinned", MIB, SOURCE_SECRET);
    assert_int_equal(rig_tend(rig_open(rig), pinned, TEND_PIN), 0);
    read_others(rig, 0, 6);
    save_text(rig, "k", 0, "value");
    assert_string_equal(load_text(rig, "k", 0), "value");
    assert_in_range(rig_usage(rig).bytes, 3 * MIB, 4 * MIB);
    assert_true(is_cached(rig, pinned) && is_cached(rig, one_chunk(5)));
    assert_false(is_cached(rig, one_chunk(0)));
    assert_false(exists("cache"));
}

static void describe(void *arg, const struct upkeep_source *source)
{
    assert_in_range(source->last_use, clock_wall() - PATIENCE, clock_wall());
    bytes_printf(arg, "%s:%" PRIu64 "%s ", source->location, source->entries,
                 source->pinned_bytes ? ":pinned" : "");
}

static char *listed(struct rig *rig)
{
    AUTO_BYTES struct bytes text = {0};
    assert_int_equal(upkeep_list(rig->context, describe, &text, NULL), 0);
    return str("%s", text.data ? text.data : "");
}

static void upkeep_works_beside_a_mount_and_spares_what_is_not_its_own(void **state)
{
    const char *others[] = {"cache/notes", "cache/dirty/0123456789abcdef-0", RIG_ENTRIES "/notes",
                            RIG_ENTRIES "/0123456789ABCDEF-0"};
    struct rig *rig = rig_open(rig_new(16 * MIB));
    for (size_t i = 0; i < COUNT_OF(others); i++)
        write_text(others[i], "mine");
    struct maker *big = maker_new("/v10", 4 * MIB, 0);
    assert_reads_all(rig, big);
    assert_int_equal(rig_tend(rig, maker_new("/v2", MIB, 0), TEND_PIN), 0);
    struct rig *tool = rig_new(3 * MIB);
    assert_string_equal(listed(tool), "/v2:1:pinned /v10:4 ");

    struct upkeep_report report;
    flip_byte(entry_path(big->source.key, 2), -1);
    assert_int_equal(upkeep_verify(tool->context, &report, NULL), 0);
    assert_int_equal(report.removed_entries, 1);
    assert_int_equal(report.entries, 4);
    assert_int_equal(upkeep_prune(tool->context, &report, NULL), 0);
    assert_int_equal(report.removed_entries, 2);
    assert_string_equal(listed(tool), "/v2:1:pinned /v10:1 ");
    tool->settings->max_idle = 0;
    assert_int_equal(upkeep_prune(tool->context, &report, NULL), 0);
    assert_string_equal(listed(tool), "/v2:1:pinned ");
    assert_int_equal(upkeep_clear(tool->context, &report, NULL), 0);
    assert_int_equal(report.removed_entries, 1);
    assert_int_equal(rig_usage(rig).bytes, 0);

    assert_reads_all(rig, big);
    assert_accounts_add_up(rig);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_file_text(others[i], "mine");
}

static void upkeep_makes_no_folder(void **state)
{
    struct rig *tool = rig_new(MIB);
    struct upkeep_report report;
    assert_int_equal(upkeep_prune(tool->context, &report, NULL), 0);
    assert_string_equal(listed(tool), "");
    assert_false(exists("cache"));
    make_folder("cache");
    assert_int_equal(upkeep_clear(tool->context, &report, NULL), 0);
    assert_string_equal(list_folder("cache"), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_new_folder_is_private_and_tagged),
        TEST(a_folder_that_cannot_be_made_is_refused),
        TEST(two_caches_with_different_policies_keep_to_one_limit),
        TEST(caches_use_each_others_entries),
        TEST(a_member_larger_than_any_cache_is_filled_once),
        TEST(more_readers_than_the_cache_has_chunks_fill_each_once),
        TEST(the_limit_counts_the_ledger_and_the_folder_too),
        TEST(a_lower_limit_is_reached_with_no_read),
        TEST(what_was_read_again_survives_a_restart),
        TEST(one_pass_in_many_reads_does_not_flush_the_cache),
        TEST(idle_entries_go_and_busy_or_pinned_ones_stay),
        TEST(chores_with_nothing_to_do_write_nothing),
        TEST(a_disk_with_too_little_free_is_left_alone),
        TEST(pins_outlast_pressure_restarts_and_the_ledger_until_forgotten),
        TEST(a_pin_that_cannot_fit_is_refused),
        TEST(a_records_pin_carries_over_to_its_successor),
        TEST(forgetting_takes_a_location_and_what_is_below_it),
        TEST(memory_keeps_to_its_limit_and_writes_nothing),
        TEST(upkeep_works_beside_a_mount_and_spares_what_is_not_its_own),
        TEST(upkeep_makes_no_folder),
        TEST_WITH("lru_survives_a_restart", what_was_read_again_survives_a_restart, "lru"),
        TEST_WITH("sieve_survives_a_restart", what_was_read_again_survives_a_restart, "sieve"),
        TEST_WITH("forgetting_in_memory", forgetting_takes_a_location_and_what_is_below_it, "yes"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
