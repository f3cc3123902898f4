/* Stored members, whose CRC is checked as they are read. */
#include "archive/checked.h"
#include "cache/cache.h"
#include "support/harness.h"

#include <isa-l/crc.h>

#define PIECE (64 * KIB + 1)
#define PIECES 80
#define SIZE (PIECES * PIECE)

static struct error err;

struct world {
    struct source stored;
    struct context *context;
    struct cache *cache;
    uint8_t *bytes;
    uint32_t crc;
    _Atomic uint64_t bytes_read;
    struct source *checked;
};

static int counting_read(struct source *source, void *buffer, size_t length, uint64_t offset,
                         struct error *error)
{
    struct world *world = (struct world *)source;
    memcpy(buffer, world->bytes + offset, length);
    world->bytes_read += length;
    return 0;
}

static void end_world(void *arg)
{
    struct world *world = arg;
    source_unref(&world->checked);
    cache_close(world->cache);
    context_destroy(world->context);
}

static void reopen(struct world *world, uint32_t crc)
{
    source_unref(&world->checked);
    world->bytes_read = 0;
    assert_ok(checked_open(world->context, &world->stored, crc, &world->checked, &err), &err);
}

static struct world *make_world(void)
{
    static const struct source_ops ops = {.read = counting_read};
    struct world *world = scratch_alloc(sizeof *world);
    source_init(&world->stored, &ops, str("stored"), SIZE, 0);
    world->bytes = random_bytes(SIZE, 1);
    world->crc = crc32_gzip_refl(0, world->bytes, SIZE);
    world->context = context_create();
    world->context->settings.memory = true;
    defer(end_world, world);
    assert_ok(cache_open(world->context, NULL, &world->cache, &err), &err);
    reopen(world, world->crc);
    return world;
}

static int read_piece(struct world *world, size_t index)
{
    char piece[PIECE];
    return source_read(world->checked, piece, PIECE, index * PIECE, NULL);
}

static void reads_that_are_a_little_out_of_order_repeat_nothing(void **state)
{
    struct world *world = make_world();
    for (size_t i = 0; i < PIECES; i++)
        assert_int_equal(read_piece(world, i < PIECES - 4 ? i ^ 3 : i), 0);
    assert_true(checked_is_good(world->checked));
    assert_int_equal(world->bytes_read, SIZE);
}

static void the_end_waits_for_the_rest_only_once(void **state)
{
    struct world *world = make_world();
    assert_int_equal(read_piece(world, 7), 0);
    assert_int_equal(world->bytes_read, PIECE);
    assert_int_equal(read_piece(world, PIECES - 1), 0);
    assert_int_equal(world->bytes_read, SIZE);
    reopen(world, world->crc);
    assert_int_equal(read_piece(world, PIECES - 1), 0);
    assert_int_equal(world->bytes_read, PIECE);
}

static void a_mismatch_withholds_the_end_every_time(void **state)
{
    struct world *world = make_world();
    world->bytes[12345] ^= 1;
    for (int round = 0; round < 2; round++) {
        reopen(world, world->crc);
        assert_int_equal(read_piece(world, PIECES - 1), -EIO);
        assert_int_equal(read_piece(world, 0), -EIO);
        assert_false(checked_is_good(world->checked));
    }
}

static void read_at_random(void *arg, size_t index)
{
    struct world *world = arg;
    uint64_t seed = index + 1;
    for (int i = 0; i < 60; i++) {
        char some[PIECE];
        size_t length = 1 + random_below(&seed, PIECE);
        uint64_t offset = i == 59 ? SIZE - length : random_below(&seed, SIZE - length);
        if (source_read(world->checked, some, length, offset, NULL) ||
            memcmp(some, world->bytes + offset, length) != 0)
            scratch_complain("a read of sound data failed");
    }
}

static void scattered_reads_from_many_threads_add_up(void **state)
{
    struct world *world = make_world();
    pool_each(world->context->fetchers, 3, 4, read_at_random, world);
    assert_true(checked_is_good(world->checked));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(reads_that_are_a_little_out_of_order_repeat_nothing),
        TEST(the_end_waits_for_the_rest_only_once),
        TEST(a_mismatch_withholds_the_end_every_time),
        TEST(scattered_reads_from_many_threads_add_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
