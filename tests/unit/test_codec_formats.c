/* Every format, as its own tool writes it: whole, joined, cut off and damaged. */
#include "codec/relay.h"
#include "support/decoding.h"

#define RAW_DEFLATE "gzip -n | tail -c +11 | head -c -8"
#define ZIP_LZMA "lzma -0 >a; printf '\\11\\24\\5\\0'; head -c 5 a; tail -c +14 a"

enum trait {
    JOINS = 1 << 0,    /* two files may be concatenated */
    CHECKED = 1 << 1,  /* it has a checksum */
    ENDS = 1 << 2,     /* it marks its end */
    LENIENT = 1 << 3,  /* its tool ignores other bytes after it */
    NO_MAGIC = 1 << 4, /* it occurs only in zips */
    USUAL = JOINS | CHECKED | ENDS,
};

static const struct variant {
    const char *name;
    enum codec codec;
    const char *command;
    unsigned traits;
} variants[] = {
    {"gzip", CODEC_GZIP, "gzip -1 -c plain", USUAL | LENIENT},
    {"xz", CODEC_XZ, "xz -0 -T1", USUAL},
    {"xz in blocks", CODEC_XZ, "xz -0 -T2 --block-size=300000", USUAL},
    {"xz, filtered", CODEC_XZ, "xz -T1 --block-size=700000 -Csha256 --x86 --lzma2=preset=0", USUAL},
    {"zstd", CODEC_ZSTD, "zstd -q -1 -c plain", USUAL},
    {"zstd --long", CODEC_ZSTD, "zstd -q -1 --long=28", USUAL},
    {"pzstd", CODEC_ZSTD, "pzstd -q -1 -p2 -c", USUAL},
    {"bzip2", CODEC_BZIP2, "bzip2 -1", USUAL | LENIENT},
    {"lz4", CODEC_LZ4, "lz4 -q -B4 -BD", USUAL},
    {"lz4, legacy", CODEC_LZ4, "lz4 -q -l", JOINS | ENDS},
    {"lzip", CODEC_LZIP, "lzip -0 -b 100000", USUAL | LENIENT},
    {"lzma", CODEC_LZMA, "lzma -0", ENDS},
    {"compress", CODEC_COMPRESS, "compress -f", 0},
    {"compress -b 10", CODEC_COMPRESS, "compress -f -b 10", 0},
    {"deflate", CODEC_DEFLATE, RAW_DEFLATE, NO_MAGIC | ENDS},
    {"zip's LZMA", CODEC_ZIP_LZMA, ZIP_LZMA, NO_MAGIC | ENDS},
};

static void assert_equal(struct blob actual, struct blob expected)
{
    assert_int_equal(actual.length, expected.length);
    assert_true(actual.data ? memcmp(actual.data, expected.data, expected.length) == 0
                            : !expected.length);
}

static struct scanned assert_scans(struct decoding *decoding, enum codec codec, struct blob packed,
                                   struct blob plain)
{
    struct scanned seen = decoding_scan(decoding, codec, packed, plain.length);
    assert_ok(seen.result, &seen.error);
    assert_false(seen.cut_off);
    assert_equal(seen.plain, plain);
    return seen;
}

static struct blob zeros(size_t length)
{
    return (struct blob){scratch_alloc(length), length};
}

static void reads_every_way(void **state)
{
    const struct variant *variant = *state;
    struct decoding *decoding = decoding_start(64 * MIB);
    decoding->refuses_offers = true;
    struct blob plain = blob_join(blob_of_text(1200000, 1), zeros(1000000));
    plain = blob_join(plain, (struct blob){random_bytes(150001, 2), 150001});
    struct blob packed = blob_through(variant->command, plain);
    assert_int_equal(all_codecs.sniff(packed.data, 4096),
                     variant->traits & NO_MAGIC ? CODEC_NONE : variant->codec);

    assert_false(assert_scans(decoding, variant->codec, packed, plain).stray_tail);
    assert_int_equal(decoding_cost(decoding), plain.length);

    struct stream_spec spec = {.codec = variant->codec, .size = plain.length};
    AUTO_SOURCE struct source *stream = decoding_open(decoding, spec, packed);
    assert_source_holds(stream, plain, 1000, plain.length - 1000);
    assert_source_holds(stream, plain, plain.length, 0);

    struct blob out = zeros(plain.length);
    struct error err;
    assert_ok(all_codecs.decode(decoding->context, variant->codec, packed.data, packed.length,
                                out.data, out.length, &err),
              &err);
    assert_equal(out, plain);
}

static void handles_edges(void **state)
{
    const struct variant *variant = *state;
    struct decoding *decoding = decoding_start(64 * MIB);
    struct blob plain = blob_of_text(3000, 3);
    struct blob packed = blob_through(variant->command, plain);
    struct blob empty = blob_through(variant->command, zeros(0));
    assert_scans(decoding, variant->codec, empty, zeros(0));

    struct error err;
    assert_true(all_codecs.decode(decoding->context, variant->codec, packed.data, packed.length,
                                  zeros(3001).data, 3001, &err) < 0);
    assert_int_equal(err.kind, ERROR_DAMAGED);
    if (variant->codec != CODEC_ZIP_LZMA) {
        assert_true(all_codecs.decode(decoding->context, variant->codec, packed.data, packed.length,
                                      zeros(2999).data, 2999, &err) < 0);
        assert_contains(err.text, "longer than its stated size");
    }
    if (!(variant->traits & JOINS))
        return;

    struct blob joined = blob_join(blob_join(packed, empty), packed);
    struct blob padded = blob_join(joined, zeros(10240));
    assert_false(
        assert_scans(decoding, variant->codec, padded, blob_join(plain, plain)).stray_tail);

    struct blob signed_file = blob_join(packed, (struct blob){(uint8_t *)"a signature here", 16});
    if (variant->traits & LENIENT)
        assert_true(assert_scans(decoding, variant->codec, signed_file, plain).stray_tail);
    else
        assert_int_equal(decoding_scan(decoding, variant->codec, signed_file, 3000).result, -EIO);
}

static void notices_every_cut_and_flip(void **state)
{
    const struct variant *variant = *state;
    struct decoding *decoding = decoding_start(64 * MIB);
    decoding->refuses_offers = true;
    struct blob plain = blob_of_text(200, 4);
    struct blob packed = blob_through(variant->command, plain);
    /* After a frame that says nothing, or a magic number with no blocks, a stream may end. */
    size_t first = strcmp(variant->name, "pzstd") == 0 ? 13 : variant->codec == CODEC_LZ4 ? 5 : 0;
    for (size_t length = first; length < packed.length; length++) {
        struct scanned seen =
            decoding_scan(decoding, variant->codec, (struct blob){packed.data, length}, 200);
        assert_ok(seen.result, &seen.error);
        assert_memory_equal(seen.plain.data, plain.data, seen.plain.length);
        if (variant->traits & ENDS && !seen.cut_off)
            fail_msg("a cut after %zu of %zu bytes went unnoticed", length, packed.length);
    }
    for (size_t at = 0; variant->traits & CHECKED && at < packed.length; at++) {
        packed.data[at] ^= 0x10;
        struct scanned seen = decoding_scan(decoding, variant->codec, packed, 100000);
        if (!seen.result && !seen.cut_off)
            assert_equal(seen.plain, plain);
        packed.data[at] ^= 0x10;
    }
}

static void gzip_headers_may_hold_anything(void **state)
{
    struct blob plain = blob_of_text(100, 5);
    static const char header[] = "\x1f\x8b\x08\x1e\0\0\0\0\0\3"
                                 "\3\0abc"
                                 "name\0comment\0\x12\x34";
    struct blob packed = blob_join((struct blob){(uint8_t *)header, sizeof header - 1},
                                   blob_through("gzip -n | tail -c +11", plain));
    assert_scans(decoding_start(8 * MIB), CODEC_GZIP, packed, plain);
}

static void a_wrong_gzip_trailer_is_named(void **state)
{
    struct decoding *decoding = decoding_start(8 * MIB);
    struct blob packed = blob_through("gzip", blob_of_text(100, 6));
    packed.data[packed.length - 1] ^= 1;
    assert_contains(decoding_scan(decoding, CODEC_GZIP, packed, 100).error.text, "its length");
    packed.data[packed.length - 5] ^= 1;
    assert_contains(decoding_scan(decoding, CODEC_GZIP, packed, 100).error.text, "its checksum");
}

static void skippable_frames_do_not_hide_the_format(void **state)
{
    struct decoding *decoding = decoding_start(8 * MIB);
    struct blob plain = blob_of_text(100, 7);
    struct blob skippable = {(uint8_t *)"\x5a\x2a\x4d\x18\3\0\0\0xyz", 11};
    const char *const commands[] = {[CODEC_ZSTD] = "zstd", [CODEC_LZ4] = "lz4"};
    for (enum codec codec = CODEC_ZSTD; codec <= CODEC_LZ4; codec += CODEC_LZ4 - CODEC_ZSTD) {
        struct blob packed = blob_join(skippable, blob_through(commands[codec], plain));
        packed = blob_join(packed, skippable);
        assert_int_equal(all_codecs.sniff(packed.data, packed.length), codec);
        assert_scans(decoding, codec, packed, plain);
    }
}

static void a_kernels_lz4_ends_with_its_size(void **state)
{
    struct blob plain = blob_of_text(100, 8);
    struct blob packed = blob_through("lz4 -l; printf 'd\\0\\0\\0'", plain);
    assert_scans(decoding_start(8 * MIB), CODEC_LZ4, packed, plain);
}

static void text_is_not_taken_for_a_stream(void **state)
{
    const char *const texts[] = {"BZh9 is how bzip2 starts", "LZIP is a compressor", "]\n", ""};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_int_equal(all_codecs.sniff(texts[i], strlen(texts[i])), CODEC_NONE);
    assert_int_equal(all_codecs.sniff(zeros(512).data, 512), CODEC_NONE);
}

static void a_lost_xz_block_is_noticed(void **state)
{
    struct blob plain = {random_bytes(400000, 9), 400000};
    blob_through("xz -0 -T2 --block-size=100000", plain);
    shell("set -- $(xz -lvv --robot packed | awk '$1 == \"block\" {print $5}');"
          "head -c $2 packed >less; tail -c +$(($3 + 1)) packed >>less");
    struct blob less;
    less.data = read_file("less", &less.length);
    struct scanned seen = decoding_scan(decoding_start(8 * MIB), CODEC_XZ, less, plain.length);
    assert_int_equal(seen.error.kind, ERROR_DAMAGED);
    assert_contains(seen.error.text, "invalid index");
}

static void a_huge_window_is_refused(void **state)
{
    struct decoding *decoding = decoding_start(8 * MIB);
    struct blob plain = blob_of_text(100, 10);
    struct blob lzma = blob_through("lzma -0", plain);
    memcpy(lzma.data + 1, (uint8_t[]){0, 0, 0, 0xc0}, 4);
    assert_contains(decoding_scan(decoding, CODEC_LZMA, lzma, 100).error.text,
                    "needs 3072 MiB of memory, and the limit is 2064 MiB");

    struct blob zstd = blob_through("cat | zstd", plain);
    zstd.data[5] = (31 - 10) << 3;
    assert_scans(decoding, CODEC_ZSTD, zstd, plain);
    zstd.data[5] = (32 - 10) << 3;
    assert_contains(decoding_scan(decoding, CODEC_ZSTD, zstd, 100).error.text, "needs 4096 MiB");
}

/* Is right only now and then, as if a mark occurred inside a block. */
static bool skip_badly(struct feed *feed, struct point *point)
{
    bool found = (bzip2_decoder.skip)(feed, point);
    point->packed -= point->tally % 2 * 1000;
    return found;
}

static void a_wrong_guess_at_a_boundary_changes_nothing(void **state)
{
    struct decoding *decoding = decoding_start(8 * MIB);
    struct blob plain = {random_bytes(1000000, 11), 1000000};
    struct decoder_type type = bzip2_decoder;
    type.skip = skip_badly;
    struct relay *relay =
        relay_create(decoding->context, &type, blob_source(blob_through("bzip2 -1", plain)));
    AUTO_BYTES struct bytes seen = {0};
    struct piece *piece;
    int status;
    while (!(status = relay_next(relay, &piece, NULL))) {
        bytes_add(&seen, piece->buffer, piece->length);
        relay_return(relay, piece);
    }
    relay_destroy(relay);
    assert_int_equal(status, DECODE_END);
    assert_equal((struct blob){(uint8_t *)seen.data, seen.length}, plain);
}

int main(void)
{
    const struct CMUnitTest singles[] = {
        TEST(gzip_headers_may_hold_anything),
        TEST(a_wrong_gzip_trailer_is_named),
        TEST(skippable_frames_do_not_hide_the_format),
        TEST(a_kernels_lz4_ends_with_its_size),
        TEST(text_is_not_taken_for_a_stream),
        TEST(a_lost_xz_block_is_noticed),
        TEST(a_huge_window_is_refused),
        TEST(a_wrong_guess_at_a_boundary_changes_nothing),
    };
    struct CMUnitTest tests[3 * COUNT_OF(variants)];
    for (size_t i = 0; i < COUNT_OF(variants); i++) {
        tests[3 * i] = TEST_WITH(variants[i].name, reads_every_way, &variants[i]);
        tests[3 * i + 1] = TEST_WITH(variants[i].name, handles_edges, &variants[i]);
        tests[3 * i + 2] = TEST_WITH(variants[i].name, notices_every_cut_and_flip, &variants[i]);
    }
    return cmocka_run_group_tests(tests, NULL, NULL) + cmocka_run_group_tests(singles, NULL, NULL);
}
