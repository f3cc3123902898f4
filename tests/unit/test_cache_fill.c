/* Fills, read-ahead and records, as the keeper's users see them. */
#include "base/cancel.h"
#include "support/rig.h"

struct reader {
    struct rig *rig;
    struct maker *maker;
    uint64_t offset;
    pthread_t thread;
    atomic_bool interrupted;
    int result;
};

static bool is_interrupted(void *arg)
{
    return ((struct reader *)arg)->interrupted;
}

static void *read_once(void *arg)
{
    struct reader *reader = arg;
    cancel_watch((struct cancel){is_interrupted, reader});
    reader->result = rig_read(reader->rig, reader->maker, 100, reader->offset);
    return NULL;
}

static struct reader *reader_start(struct rig *rig, struct maker *maker, uint64_t offset)
{
    struct reader *reader = scratch_alloc(sizeof *reader);
    *reader = (struct reader){.rig = rig, .maker = maker, .offset = offset};
    assert_int_equal(thread_start(&reader->thread, "reader", read_once, reader), 0);
    return reader;
}

static int reader_finish(struct reader *reader)
{
    pthread_join(reader->thread, NULL);
    return reader->result;
}

/* One reader is inside a fill of the first chunk, and another waits for it. */
struct race {
    struct rig *rig;
    struct maker *maker;
    struct reader *first, *second;
};

static struct race race_start(void)
{
    struct race race = {rig_open(rig_new(64 * MIB)), maker_new("/a", 3 * MIB, 0), NULL, NULL};
    race.maker->held = true;
    race.first = reader_start(race.rig, race.maker, 0);
    await(race.maker->running == 1);
    race.second = reader_start(race.rig, race.maker, 5000);
    await(rig_usage(race.rig).waiting == 1);
    return race;
}

static void concurrent_misses_share_one_fill(void **state)
{
    struct race race = race_start();
    race.maker->held = false;
    assert_int_equal(reader_finish(race.first), 0);
    assert_int_equal(reader_finish(race.second), 0);
    assert_true(is_cached(race.rig, race.maker));
    assert_int_equal(race.maker->fills, 1);
    assert_int_equal(rig_counter(race.rig, COUNT_MISSES), 2);
    assert_int_equal(rig_counter(race.rig, COUNT_HITS), 1);
}

static void a_failure_reaches_the_waiters_and_is_not_remembered(void **state)
{
    struct race race = race_start();
    race.maker->failure = -ESTALE;
    race.maker->held = false;
    assert_int_equal(reader_finish(race.first), -ESTALE);
    assert_int_equal(reader_finish(race.second), -ESTALE);
    race.maker->failure = 0;
    assert_false(is_cached(race.rig, race.maker));
    assert_int_equal(race.maker->fills, 2);
}

static void a_waiter_takes_over_from_an_interrupted_fill(void **state)
{
    struct race race = race_start();
    race.first->interrupted = true;
    assert_int_equal(reader_finish(race.first), -EINTR);
    await(race.maker->fills == 2);
    race.maker->held = false;
    assert_int_equal(reader_finish(race.second), 0);
}

static void a_waiter_can_be_interrupted_alone(void **state)
{
    struct race race = race_start();
    race.second->interrupted = true;
    assert_int_equal(reader_finish(race.second), -EINTR);
    race.maker->held = false;
    assert_int_equal(reader_finish(race.first), 0);
}

static void a_chunk_made_on_the_way_ends_the_fill_that_waits_for_it(void **state)
{
    struct race race = race_start();
    race.maker->from_the_start = true;
    assert_int_equal(rig_read(race.rig, race.maker, 100, 2 * MIB), 0);
    assert_int_equal(reader_finish(race.first), 0);
    assert_int_equal(reader_finish(race.second), 0);
    assert_reads_all(race.rig, race.maker);
    assert_int_equal(race.maker->fills, 2);
}

static void a_stalled_fill_delays_no_other_chunk(void **state)
{
    struct race race = race_start();
    assert_reads_all(race.rig, maker_new("/b", 2 * MIB, 0));
    race.maker->held = false;
    assert_int_equal(reader_finish(race.first) | reader_finish(race.second), 0);
}

static void fills_nest_in_a_cache_with_room_for_nothing(void **state)
{
    struct rig *rig = rig_open(rig_new(0));
    struct maker *lower = maker_new("/a", 5 * MIB + 7, 0);
    struct maker *upper = maker_new("/a\nupper", 5 * MIB + 7, 0);
    AUTO_SOURCE struct source *cached = NULL;
    assert_int_equal(rig->keeper->wrap(rig->keeper, &lower->source, &cached, NULL), 0);
    upper->beneath = cached;
    assert_reads_all(rig, upper);
    assert_int_equal(upper->fills, 6);
    assert_int_equal(lower->fills, 6);
    assert_string_equal(list_folder(RIG_ENTRIES), "");
}

static void a_flaw_fails_only_its_own_bytes_and_is_not_stored(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    struct maker *maker = maker_new("/a", MIB, 0);
    maker->flawed = 0;
    assert_int_equal(rig_read(rig, maker, KIB, 0), 0);
    assert_int_equal(rig_read(rig, maker, KIB + 1, 0), -EILSEQ);
    assert_int_equal(rig_read(rig, maker, 1, 2 * KIB - 1), -EILSEQ);
    assert_int_equal(rig_read(rig, maker, KIB, 2 * KIB), 0);
    assert_int_equal(rig_tend(rig, maker, TEND_PIN), -EILSEQ);
    assert_int_equal(rig_usage(rig).entries, 0);
    assert_int_equal(maker->fills, 1);
}

static void reading_past_a_short_chunk_is_an_error(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    struct maker *maker = maker_new("/a", 2 * MIB, 0);
    maker->halved = 0;
    assert_int_equal(rig_read(rig, maker, MIB / 2, 0), 0);
    assert_int_equal(rig_read(rig, maker, 2, MIB / 2 - 1), -EIO);
    assert_int_equal(rig_read(rig, maker, 1, MIB - 1), -EIO);
    assert_int_equal(rig_tend(rig, maker, TEND_PIN), 0);
}

static void secrets_reach_no_disk(void **state)
{
    struct rig *rig = rig_new(64 * MIB);
    rig_set(&rig->settings->cold, scratch_path("cold"));
    struct maker *maker = maker_new("/a", 4 * MIB, SOURCE_SECRET);
    assert_reads_all(rig_open(rig), maker);
    save_text(rig, "/a\nnames", SOURCE_SECRET, "hush");
    assert_string_equal(load_text(rig, "/a\nnames", SOURCE_SECRET), "hush");
    assert_int_equal(rig_tend(rig, maker, TEND_PIN), -ENOTSUP);
    rig_close(rig);
    assert_int_equal(maker->fills, 4);
    assert_string_equal(list_folder(RIG_ENTRIES), "");
    assert_false(exists("cold"));
}

static void lent_bytes_outlast_eviction(void **state)
{
    struct rig *rig = rig_open(rig_new(3 * MIB));
    struct maker *maker = maker_new("/a", 2 * MIB, 0);
    assert_reads_all(rig, maker);
    struct source *source;
    struct span span;
    assert_int_equal(rig->keeper->wrap(rig->keeper, &maker->source, &source, NULL), 0);
    assert_int_equal(source_borrow(source, MIB, 100, &span, NULL), 0);
    source_unref(&source);
    assert_int_equal(cache_forget(rig->cache, "/a", NULL), 0);
    assert_reads_all(rig, maker_new("/b", 4 * MIB, 0));
    assert_int_equal(span.length, MIB - 100);
    char *expected = scratch_alloc(span.length);
    maker_bytes(maker, expected, span.length, 100);
    assert_memory_equal(span.data, expected, span.length);
    span_release(&span);
}

static void read_chunks(struct rig *rig, struct maker *maker, uint64_t first, uint64_t count)
{
    /* Backwards within each chunk, which is worse than the kernel ever reorders. */
    for (uint64_t index = first; index < first + count; index++)
        for (uint64_t end = CHUNK_SIZE; end; end -= 128 * KIB)
            assert_int_equal(rig_read(rig, maker, 128 * KIB, index * MIB + end - 128 * KIB), 0);
}

static void reading_in_sequence_widens_to_sixteen_chunks_ahead(void **state)
{
    struct rig *rig = rig_open(rig_new(GIB));
    struct maker *maker = maker_new("/a", 100 * MIB, SOURCE_REMOTE);
    unsigned fills_after[] = {1, 2, 3 + 4, 4 + 8, 5 + 12, 6 + 16, 7 + 16};
    for (size_t i = 0; i < COUNT_OF(fills_after); i++) {
        read_chunks(rig, maker, i, 1);
        rig_settle(rig);
        assert_int_equal(maker->fills, fills_after[i]);
    }
    assert_int_equal(rig_counter(rig, COUNT_MISSES), 3);
}

/* On a busy machine, read-ahead may get its turn after the reader has passed, and the chunks that
 * it was to fill have come and gone. */
static void late_read_ahead_repeats_nothing(void **state)
{
    struct rig *rig = rig_new(36 * MIB);
    rig->settings->memory = true;
    rig_set(&rig->settings->policy, "lru");
    rig_open(rig);
    struct context *context = rig->context;
    pool_destroy(context->decoders);
    context->decoders = pool_create("test", 1, 64);
    struct maker *obstacle = maker_new("/obstacle", 1, 0);
    obstacle->held = true;
    assert_int_equal(rig_tend(rig, obstacle, TEND_PREFETCH), 0);
    await(obstacle->running == 1);

    struct maker *maker = maker_new("/a", 50 * MIB, strcmp(*state, "serial") ? 0 : SOURCE_SERIAL);
    read_chunks(rig, maker, 0, 50);
    cache_flush(rig->cache);
    obstacle->held = false;
    rig_settle(rig);
    assert_int_equal(maker->fills, 50);
}

static void two_readers_of_one_source_each_get_their_own_read_ahead(void **state)
{
    struct rig *rig = rig_open(rig_new(GIB));
    struct maker *maker = maker_new("/a", 100 * MIB, SOURCE_REMOTE);
    for (uint64_t i = 0; i < 3; i++) {
        read_chunks(rig, maker, i, 1);
        read_chunks(rig, maker, 50 + i, 1);
    }
    rig_settle(rig);
    assert_int_equal(maker->fills, 2 * (3 + 4));
}

static void picking_a_member_or_reading_at_random_fetches_nothing_more(void **state)
{
    struct rig *rig = rig_open(rig_new(GIB));
    struct maker *zip = maker_new("/zip", 100 * MIB, SOURCE_REMOTE);
    assert_int_equal(rig_read(rig, zip, 4 * KIB, 0), 0);
    read_chunks(rig, zip, 98, 2);
    read_chunks(rig, zip, 40, 2);
    rig_settle(rig);
    assert_int_equal(zip->fills, 5);

    struct maker *other = maker_new("/other", 20 * MIB, 0);
    uint64_t seed = 1;
    for (int i = 0; i < 150; i++)
        assert_int_equal(rig_read(rig, other, 4 * KIB, random_below(&seed, 10 * MIB - 4 * KIB)), 0);
    rig_settle(rig);
    assert_int_equal(other->fills, 10);
}

static void prefetching_keeps_to_one_budget_and_never_blocks(void **state)
{
    struct rig *rig = rig_open(rig_new(48 * MIB));
    struct maker *first = maker_new("/a", 40 * MIB, SOURCE_REMOTE);
    struct maker *second = maker_new("/b", 40 * MIB, SOURCE_REMOTE);
    first->held = true;
    assert_int_equal(rig_tend(rig, first, TEND_PREFETCH), 0);
    assert_int_equal(rig_tend(rig, second, TEND_PREFETCH), 0);
    await(first->running == 4);
    first->held = false;
    rig_settle(rig);
    assert_int_equal(first->fills + second->fills, 4);
}

static void a_serial_source_is_filled_one_chunk_at_a_time(void **state)
{
    struct rig *rig = rig_open(rig_new(96 * MIB));
    struct maker *maker = maker_new("/a", 12 * MIB, SOURCE_REMOTE | SOURCE_SERIAL);
    assert_int_equal(rig_tend(rig, maker, TEND_PREFETCH), 0);
    rig_settle(rig);
    assert_int_equal(maker->fills, 8);
    assert_int_equal(rig_tend(rig, maker, TEND_WARM), 0);
    assert_int_equal(maker->fills, 12);
    assert_int_equal(maker->most_running, 1);
}

static void an_offered_stream_keeps_its_start(void **state)
{
    struct rig *rig = rig_open(rig_new(8 * MIB));
    struct maker *maker = maker_new("/a", 20 * MIB, 0);
    uint64_t taken = 0;
    for (bool more = true; more; taken += more) {
        struct chunk_data data = {.index = taken, .buffer = chunk_buffer_get(), .length = MIB};
        maker_bytes(maker, data.buffer, MIB, taken * MIB);
        more = rig->keeper->offer(rig->keeper, maker->source.key, 0, &data);
    }
    assert_int_equal(taken, 7);
    assert_int_equal(rig_read(rig, maker, 7 * MIB, 0), 0);
    assert_int_equal(maker->fills, 0);
}

static void records_are_joined_replaced_kept_and_dropped(void **state)
{
    struct rig *rig = rig_open(rig_new(8 * MIB));
    char *text = random_text(3000, 1);
    struct iovec parts[] = {{text, 1}, {NULL, 0}, {text + 1, 1500}, {text + 1501, 1499}};
    struct source *held;
    assert_int_equal(rig->keeper->save(rig->keeper, "k", 0, parts, 4, &held, NULL), 0);
    assert_string_equal(load_text(rig, "k", 0), text);
    save_text(rig, "k", 0, "newer");
    char piece[700];
    assert_int_equal(source_read(held, piece, sizeof piece, 2300, NULL), 0);
    assert_memory_equal(piece, text + 2300, sizeof piece);
    source_unref(&held);
    rig_close(rig);
    assert_string_equal(load_text(rig_open(rig), "k", 0), "newer");
    rig->keeper->drop(rig->keeper, "k");
    assert_false(rig->keeper->load(rig->keeper, "k", 0, &held));
    assert_int_equal(rig->keeper->save(rig->keeper, "empty", 0, NULL, 0, NULL, NULL), 0);
    assert_true(rig->keeper->load(rig->keeper, "empty", 0, &held));
    assert_int_equal(held->size, 0);
    source_unref(&held);
}

static void a_record_too_large_to_keep_is_given_back_and_hides_the_old_one(void **state)
{
    struct rig *rig = rig_open(rig_new(MIB));
    save_text(rig, "k", 0, "old");
    struct iovec part = {scratch_alloc(17 * MIB), 17 * MIB};
    AUTO_SOURCE struct source *held = NULL;
    assert_int_equal(rig->keeper->save(rig->keeper, "k", 0, &part, 1, &held, NULL), 0);
    assert_int_equal(held->size, 17 * MIB);
    assert_string_equal(load_text(rig, "k", 0), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(concurrent_misses_share_one_fill),
        TEST(a_failure_reaches_the_waiters_and_is_not_remembered),
        TEST(a_waiter_takes_over_from_an_interrupted_fill),
        TEST(a_waiter_can_be_interrupted_alone),
        TEST(a_chunk_made_on_the_way_ends_the_fill_that_waits_for_it),
        TEST(a_stalled_fill_delays_no_other_chunk),
        TEST(fills_nest_in_a_cache_with_room_for_nothing),
        TEST(a_flaw_fails_only_its_own_bytes_and_is_not_stored),
        TEST(reading_past_a_short_chunk_is_an_error),
        TEST(secrets_reach_no_disk),
        TEST(lent_bytes_outlast_eviction),
        TEST(reading_in_sequence_widens_to_sixteen_chunks_ahead),
        TEST_ON(late_read_ahead_repeats_nothing, "serial"),
        TEST_ON(late_read_ahead_repeats_nothing, "parallel"),
        TEST(two_readers_of_one_source_each_get_their_own_read_ahead),
        TEST(picking_a_member_or_reading_at_random_fetches_nothing_more),
        TEST(prefetching_keeps_to_one_budget_and_never_blocks),
        TEST(a_serial_source_is_filled_one_chunk_at_a_time),
        TEST(an_offered_stream_keeps_its_start),
        TEST(records_are_joined_replaced_kept_and_dropped),
        TEST(a_record_too_large_to_keep_is_given_back_and_hides_the_old_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
