/* The Deflate64 decoder, on what 7-Zip writes and on what it never does. */
#include "codec/decoder.h"
#include "support/harness.h"

#define SIZE (600 * KIB)

static struct error err;

static void destroy_context(void *context)
{
    context_destroy(context);
}

static void destroy_decoder(void *decoder)
{
    decoder_destroy(decoder);
}

static struct decoder *start_at(const void *packed, size_t length, struct point point)
{
    struct context *context = context_create();
    defer(destroy_context, context);
    struct feed feed;
    feed_from_memory(&feed, packed, length);
    struct decoder *decoder = decoder_create(&deflate64_decoder, context, &feed, SIZE);
    defer(destroy_decoder, decoder);
    assert_ok(decoder_start(decoder, &point, &err), &err);
    return decoder;
}

/* Text, then noise that makes stored blocks, then matches from further back than deflate allows. */
static uint8_t *pack(uint8_t **plain, size_t *length)
{
    *plain = (uint8_t *)random_text(SIZE, 1);
    random_fill(*plain + 200 * KIB, 200 * KIB, 2);
    for (size_t at = 400 * KIB; at < SIZE; at++)
        (*plain)[at] = (*plain)[at - 60000];
    write_file("plain", *plain, SIZE);
    shell("7z a -mm=Deflate64 a.zip plain");
    uint8_t *zip = read_file("a.zip", NULL);
    *length = load_le32(zip + 18);
    assert_in_range(*length, 200 * KIB, 350 * KIB);
    return zip + 30 + load_le16(zip + 26) + load_le16(zip + 28);
}

static void it_resumes_from_a_snapshot_anywhere(void **state)
{
    size_t length;
    uint8_t *plain, *packed = pack(&plain, &length), *made = scratch_alloc(SIZE);
    struct decoder *decoder = start_at(packed, length, (struct point){0});
    for (uint64_t done = 0, seed = 1; done < SIZE; done = decoder->point.decoded) {
        struct output out = {made + done, min_u64(1 + random_below(&seed, 20000), SIZE - done)};
        assert_int_equal(decoder_run(decoder, &out, &err), 0);
        AUTO_BYTES struct bytes snapshot = {0};
        decoder_snapshot(decoder, &snapshot);
        decoder = start_at(packed, length, decoder->point);
        assert_true(deflate64_decoder.restore(decoder, snapshot.data, snapshot.length));
    }
    assert_ok(decoder_finish(decoder, &err), &err);
    assert_memory_equal(made, plain, SIZE);
}

static void a_stream_that_is_cut_off_gives_only_right_bytes(void **state)
{
    size_t length;
    uint8_t *plain, *packed = pack(&plain, &length), *made = scratch_alloc(SIZE + 1);
    for (size_t kept = 0; kept < length; kept += 1 + kept / 4) {
        struct output out = {made, SIZE + 1};
        assert_int_equal(decoder_run(start_at(packed, kept, (struct point){0}), &out, &err),
                         DECODE_CUT_OFF);
        assert_memory_equal(made, plain, (size_t)(out.at - made));
    }
}

/* `bits` in the order of reading, with spaces between the fields. */
static int decode_bits(const char *bits, struct output *out)
{
    uint8_t *packed = scratch_alloc(strlen(bits));
    size_t count = 0;
    for (; *bits; bits++) {
        packed[count / 8] |= (uint8_t)((*bits == '1') << count % 8);
        count += *bits != ' ';
    }
    return decoder_run(start_at(packed, divide_up(count, 8), (struct point){0}), out, &err);
}

static void the_last_length_code_takes_sixteen_bits(void **state)
{
    uint8_t *made = scratch_alloc(SIZE);
    struct output out = {made, SIZE};
    /* A final fixed block; "a"; code 285 and all ones; distance 1; the end. */
    assert_int_equal(decode_bits("1 10 10010001 11000101 1111111111111111 00000 0000000", &out),
                     DECODE_END);
    assert_int_equal(out.at - made, 1 + 65538);
    assert_int_equal(strspn((char *)made, "a"), 1 + 65538);
}

static void a_match_from_before_the_start_is_damage(void **state)
{
    struct output out = {scratch_alloc(SIZE), SIZE};
    assert_int_equal(decode_bits("1 10 10010001 0000001 00001 0000000", &out), -EIO);
    assert_int_equal(err.kind, ERROR_DAMAGED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(it_resumes_from_a_snapshot_anywhere),
        TEST(a_stream_that_is_cut_off_gives_only_right_bytes),
        TEST(the_last_length_code_takes_sixteen_bits),
        TEST(a_match_from_before_the_start_is_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
