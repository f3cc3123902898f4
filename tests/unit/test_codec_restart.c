/* What reading a stream costs, in decoded bytes, with and without restart points. */
#include "base/cancel.h"
#include "codec/lookahead.h"
#include "support/decoding.h"

#include <isa-l/crc.h>

#define SIZE (24 * MIB + 12345)
#define GZIP "gzip -1 -n"
#define DEFLATE GZIP " | tail -c +11 | head -c -8"

/* Quick to pack, yet no two pages are alike. */
static struct blob sample(size_t length)
{
    struct blob blob = {scratch_alloc(length), length};
    for (size_t at = 0; at + 256 <= length; at += 4096)
        random_fill_text(blob.data + at, 256, at);
    return blob;
}

struct story {
    struct decoding *decoding;
    struct blob plain, packed;
    struct stream_spec spec;
};

static struct story begin(enum codec codec, const char *command, uint64_t cache_size)
{
    struct story story = {.decoding = decoding_start(cache_size), .plain = sample(SIZE)};
    story.packed = blob_through(command, story.plain);
    story.spec = (struct stream_spec){.codec = codec, .size = SIZE};
    story.decoding->refuses_offers = true;
    return story;
}

static struct story begin_member(void)
{
    struct story story = begin(CODEC_DEFLATE, DEFLATE, 256 * MIB);
    story.spec.has_crc = true;
    story.spec.crc = crc32_gzip_refl(0, story.plain.data, SIZE);
    return story;
}

static void scan(struct story *story)
{
    struct scanned seen = decoding_scan(story->decoding, story->spec.codec, story->packed, SIZE);
    assert_ok(seen.result, &seen.error);
    assert_int_equal(decoding_cost(story->decoding), SIZE);
}

static struct source *open_stream(struct story *story)
{
    return decoding_open(story->decoding, story->spec, story->packed);
}

static uint64_t cost_of_reading_at(struct story *story, struct source *stream, uint64_t offset)
{
    assert_source_holds(stream, story->plain, 100, offset);
    return decoding_cost(story->decoding);
}

static const struct restartable {
    const char *name;
    enum codec codec;
    const char *command;
} restartables[] = {
    {"gzip restarts", CODEC_GZIP, GZIP},
    {"gzip of many members restarts", CODEC_GZIP, "split -b 1000000 --filter='gzip -1'"},
    {"xz restarts", CODEC_XZ, "xz -0 -T2 --block-size=2500000"},
    {"joined xz restarts", CODEC_XZ, "split -b 3000000 --filter='xz -0 -T1'"},
    {"zstd restarts", CODEC_ZSTD, "pzstd -q -1 -p2 -c"},
    {"bzip2 restarts", CODEC_BZIP2, "bzip2 -1"},
    {"lzip restarts", CODEC_LZIP, "split -b 3000000 --filter='lzip -0'"},
    {"legacy lz4 restarts", CODEC_LZ4, "lz4 -l"},
};

static void a_scan_leaves_restart_points(void **state)
{
    const struct restartable *kind = *state;
    struct story story = begin(kind->codec, kind->command, 256 * MIB);
    scan(&story);
    assert_int_equal(story.decoding->last_record_flags & SOURCE_PRIVATE,
                     kind->codec == CODEC_GZIP ? SOURCE_PRIVATE : 0);
    story.decoding->record_calls = 0;
    AUTO_SOURCE struct source *stream = open_stream(&story);
    assert_int_equal(story.decoding->record_calls, 0);
    assert_in_range(cost_of_reading_at(&story, stream, 17 * MIB + 5), 1, 6 * MIB);
    for (uint64_t index = SIZE / CHUNK_SIZE; index--;)
        assert_source_holds(stream, story.plain, CHUNK_SIZE, index * CHUNK_SIZE);
}

static void without_restart_points_the_scan_keeps_what_it_decodes(void **state)
{
    struct story story = begin(CODEC_ZSTD, "zstd -1", 256 * MIB);
    story.decoding->refuses_offers = false;
    scan(&story);
    AUTO_SOURCE struct source *stream = open_stream(&story);
    assert_source_holds(stream, story.plain, SIZE, 0);
    assert_int_equal(decoding_cost(story.decoding), 0);
}

static void a_stream_larger_than_the_cache_is_decoded_once(void **state)
{
    struct story story = begin(CODEC_ZSTD, "zstd -1", 16 * MIB);
    AUTO_SOURCE struct source *stream = open_stream(&story);
    for (uint64_t offset = 0; offset < SIZE; offset += 128 * KIB)
        assert_source_holds(stream, story.plain, min_u64(128 * KIB, SIZE - offset), offset);
    assert_int_equal(decoding_cost(story.decoding), SIZE);
}

static void lost_points_cost_only_time(void **state)
{
    struct story story = begin(CODEC_GZIP, GZIP, 256 * MIB);
    scan(&story);
    story.decoding->loses_records = true;
    AUTO_SOURCE struct source *stream = open_stream(&story);
    assert_int_equal(cost_of_reading_at(&story, stream, SIZE - 100), SIZE);
}

static void spoil_snapshots(struct blob record)
{
    memset(record.data + 1024, 0xff, record.length - 1024);
}

static void spoil_table(struct blob record)
{
    memset(record.data + 56, 0, 8);
}

static void spoilt_points_cost_only_time(void **state)
{
    void (*const ways[])(struct blob) = {spoil_snapshots, spoil_table};
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        struct story story = begin(CODEC_GZIP, GZIP, 256 * MIB);
        story.decoding->spoil = ways[i];
        scan(&story);
        story.decoding->spoil = NULL;
        AUTO_SOURCE struct source *stream = open_stream(&story);
        assert_int_equal(cost_of_reading_at(&story, stream, SIZE - 100), SIZE);
    }
}

static void a_member_collects_points_that_carry_its_crc(void **state)
{
    struct story story = begin_member();
    struct source *stream = open_stream(&story);
    assert_in_range(cost_of_reading_at(&story, stream, 13 * MIB), 14 * MIB, 16 * MIB);
    source_unref(&stream);

    stream = open_stream(&story);
    assert_int_equal(cost_of_reading_at(&story, stream, SIZE - 100), SIZE - 12 * MIB);
    source_unref(&stream);
}

static void a_wrong_crc_withholds_the_last_chunk(void **state)
{
    struct story story = begin_member();
    story.spec.crc ^= 1;
    struct source *stream = open_stream(&story);
    char byte;
    struct error err;
    assert_int_equal(source_read(stream, &byte, 1, SIZE - 1, &err), -EIO);
    assert_int_equal(err.kind, ERROR_DAMAGED);
    assert_contains(err.text, "CRC");
    assert_int_equal(decoding_cost(story.decoding), SIZE);

    assert_int_equal(source_read(stream, &byte, 1, SIZE - 1, &err), -EIO);
    assert_int_equal(cost_of_reading_at(&story, stream, 5 * MIB), 0);
    source_unref(&stream);

    stream = open_stream(&story);
    assert_int_equal(source_read(stream, &byte, 1, SIZE - 1, &err), -EIO);
    assert_in_range(decoding_cost(story.decoding), 1, SNAPSHOT_SPACING);
    source_unref(&stream);
}

static void a_wrong_size_fails_the_last_chunk(void **state)
{
    struct story story = begin(CODEC_DEFLATE, DEFLATE, 256 * MIB);
    for (int off_by = -1; off_by <= 1; off_by += 2) {
        story.spec.size = SIZE + off_by;
        AUTO_SOURCE struct source *stream = open_stream(&story);
        char byte;
        struct error err;
        assert_int_equal(source_read(stream, &byte, 1, stream->size - 1, &err), -EIO);
        assert_contains(err.text, off_by < 0 ? "longer than" : "ends after");
    }
}

static void forgetting_drops_the_points_too(void **state)
{
    struct story story = begin(CODEC_GZIP, GZIP, 256 * MIB);
    scan(&story);
    struct source *stream = open_stream(&story);
    struct error err;
    assert_ok(source_tend(stream, TEND_PIN, 100, SIZE - 100, &err), &err);
    assert_in_range(decoding_cost(story.decoding), 1, SNAPSHOT_SPACING);
    assert_ok(source_tend(stream, TEND_FORGET, SIZE, 0, &err), &err);
    source_unref(&stream);

    stream = open_stream(&story);
    assert_int_equal(cost_of_reading_at(&story, stream, SIZE - 100), SIZE);
    source_unref(&stream);
}

static void pinned_points_outlast_a_flood(void **state)
{
    struct story story = begin(CODEC_GZIP, GZIP, 8 * MIB);
    scan(&story);
    struct source *stream = open_stream(&story);
    struct error err;
    assert_ok(source_tend(stream, TEND_PIN, 100, 0, &err), &err);
    source_unref(&stream);

    struct keeper *keeper = story.decoding->real;
    for (int i = 0; i < 400; i++) {
        const char *key = str("/flood\n%d", i % 200);
        AUTO_SOURCE struct source *record = NULL;
        struct iovec part = {story.plain.data, 64 * KIB};
        assert_ok(keeper->save(keeper, key, 0, &part, 1, NULL, &err), &err);
        if (keeper->load(keeper, key, 0, &record))
            assert_source_holds(record, story.plain, 100, 0);
    }
    decoding_cost(story.decoding);
    stream = open_stream(&story);
    assert_in_range(cost_of_reading_at(&story, stream, SIZE - 100), 1, SNAPSHOT_SPACING);
    source_unref(&stream);
}

static void points_are_thinned_to_stay_within_bounds(void **state)
{
    struct decoding *decoding = decoding_start(64 * MIB);
    struct points *points = points_create(decoding->context, &gzip_decoder, "/long\n1", 0);
    struct bytes snapshot = {.data = (char *)random_bytes(30000, 1), .length = 30000};
    for (uint64_t at = SNAPSHOT_SPACING; at <= 14 * GIB; at += SNAPSHOT_SPACING)
        points_add(points, &(struct point){.decoded = at}, &snapshot);
    points_save(points, true);
    assert_in_range(decoding->last_record_size, 4 * MIB, 8 * MIB + 64 * KIB);
    for (uint64_t at = GIB - 1; at < 14 * GIB; at += GIB)
        assert_in_range(at - points_before(points, at), 0, 64 * MIB);
    points_destroy(points);
}

static void other_cores_join_in_only_when_it_is_read_through(void **state)
{
    struct decoding *decoding = decoding_start(64 * MIB);
    struct points *points = points_create(decoding->context, &xz_decoder, "/blocks\n1", 0);
    for (uint64_t block = 1; block < 40; block++)
        points_add(points, &(struct point){.decoded = block * 24 * MIB}, &(struct bytes){0});
    struct lookahead ahead;
    lookahead_init(&ahead, points, 40 * (24 * MIB), 10 * GIB);
    ahead.helpers = 1;
    struct stretch stretch = {0};
    for (uint64_t i = 1; i < 100; i++) {
        lookahead_miss(&ahead, i * 397 % 960);
        assert_false(lookahead_take(&ahead, &stretch));
    }
    for (uint64_t block = 2; block < 8; block += 2) {
        for (uint64_t index = block * 24; index < block * 24 + 24; index++)
            lookahead_miss(&ahead, index);
        assert_true(lookahead_take(&ahead, &stretch));
        assert_int_equal(stretch.first, block * 24 + 24);
        assert_int_equal(stretch.end, block * 24 + 48);
        assert_false(lookahead_take(&ahead, &stretch));
        lookahead_done(&ahead);
    }
    lookahead_destroy(&ahead);
    points_destroy(points);
}

struct reading {
    struct source *stream;
    struct blob plain;
    uint64_t seed;
};

static void *read_at_random(void *arg)
{
    struct reading *reading = arg;
    char buffer[5000];
    for (int i = 0; i < 12; i++) {
        uint64_t offset = random_below(&reading->seed, SIZE - sizeof buffer);
        struct error err;
        if (source_read(reading->stream, buffer, sizeof buffer, offset, &err))
            scratch_complain("%s", err.text);
        else if (memcmp(buffer, reading->plain.data + offset, sizeof buffer) != 0)
            scratch_complain("wrong bytes");
    }
    return NULL;
}

static void many_readers_share_a_small_cache(void **state)
{
    const struct restartable *kind = *state;
    struct story story = begin(kind->codec, kind->command, 8 * MIB);
    AUTO_SOURCE struct source *stream = open_stream(&story);
    uint64_t seed = random_seed(12);
    struct reading readings[4];
    pthread_t threads[COUNT_OF(readings)];
    for (size_t i = 0; i < COUNT_OF(readings); i++) {
        readings[i] = (struct reading){stream, story.plain, seed + i};
        assert_int_equal(thread_start(&threads[i], "reader", read_at_random, &readings[i]), 0);
    }
    for (size_t i = 0; i < COUNT_OF(readings); i++)
        pthread_join(threads[i], NULL);
    assert_true(decoding_cost(story.decoding) > 0);
}

static bool has_decoded_plenty(void *arg)
{
    struct decoding *decoding = arg;
    return counters_get(&decoding->context->counters, COUNT_DECODED_BYTES) > 64 * MIB;
}

static void a_scan_that_would_never_end_is_cancelled(void **state)
{
    struct decoding *decoding = decoding_start(16 * MIB);
    /* A frame of blocks that each repeat one byte 128 Ki times: 32 GiB from 1 MiB. */
    struct blob bomb = {scratch_alloc(6 + MIB), 6 + MIB};
    memcpy(bomb.data, "\x28\xb5\x2f\xfd\x00\x38", 6);
    for (size_t at = 6; at < bomb.length; at += 4)
        memcpy(bomb.data + at, (uint8_t[]){0x02, 0x00, 0x10, 'x'}, 4);
    struct cancel before = cancel_watch((struct cancel){has_decoded_plenty, decoding});
    struct scanned seen = decoding_scan(decoding, CODEC_ZSTD, bomb, 80 * MIB);
    cancel_watch(before);
    assert_int_equal(seen.result, -EINTR);
    assert_in_range(decoding_cost(decoding), 64 * MIB, 80 * MIB);
}

int main(void)
{
    struct CMUnitTest each[COUNT_OF(restartables)];
    for (size_t i = 0; i < COUNT_OF(restartables); i++)
        each[i] = TEST_WITH(restartables[i].name, a_scan_leaves_restart_points, &restartables[i]);
    const struct CMUnitTest tests[] = {
        TEST(without_restart_points_the_scan_keeps_what_it_decodes),
        TEST(a_stream_larger_than_the_cache_is_decoded_once),
        TEST(lost_points_cost_only_time),
        TEST(spoilt_points_cost_only_time),
        TEST(a_member_collects_points_that_carry_its_crc),
        TEST(a_wrong_crc_withholds_the_last_chunk),
        TEST(a_wrong_size_fails_the_last_chunk),
        TEST(forgetting_drops_the_points_too),
        TEST(pinned_points_outlast_a_flood),
        TEST(points_are_thinned_to_stay_within_bounds),
        TEST(other_cores_join_in_only_when_it_is_read_through),
        TEST_WITH("many readers of gzip", many_readers_share_a_small_cache, &restartables[0]),
        TEST_WITH("many readers of xz", many_readers_share_a_small_cache, &restartables[2]),
        TEST(a_scan_that_would_never_end_is_cancelled),
    };
    return cmocka_run_group_tests(each, NULL, NULL) + cmocka_run_group_tests(tests, NULL, NULL);
}
