/* RAR, 7z and xar archives that are damaged, cut off, or ask for too much. */
#include "support/packers.h"

#define MARK "the middle file starts here"

/* "a" and "c" stand on either side of "bad". */
static void pack_three(const char *recipe, size_t size)
{
    write_page("tree/a", 5000, 1);
    write_page("tree/bad", size, 2);
    shell("printf '%s' | dd of=tree/bad conv=notrunc status=none", MARK);
    write_page("tree/c", 5000, 3);
    pack("a.cbr", recipe);
}

/* Twice, since the cache must not turn it good. */
static void expect_one_bad_member(const char *cause)
{
    for (int round = 0; round < 2; round++) {
        struct mounted *mount = mount_larder("a.cbr", "mnt");
        assert_contains(expect_exit(run("tail", "-c1", "mnt/bad"), 1).err, "Input/output error");
        assert_same_file("tree/c", "mnt/c");
        assert_same_file("tree/a", "mnt/a");
        assert_int_equal(read_errno("mnt/bad"), EIO);
        await_log(mount, "bad: ");
        if (cause)
            await_log(mount, cause);
        unmount(mount);
    }
}

static void a_damaged_member_fails_alone(void **state)
{
    pack_three(*state, 5000);
    expect_one_bad_member(NULL);
}

static void so_does_one_of_several_chunks(void **state)
{
    pack_three(*state, 2 * MIB + 5000);
    expect_one_bad_member("checksum");
}

struct refusal {
    const char *recipe, *cause;
};

static void a_member_that_cannot_be_decoded_fails_alone(void **state)
{
    const struct refusal *refusal = *state;
    pack_three(refusal->recipe, 5000);
    expect_one_bad_member(refusal->cause);
}

static void damage_in_a_solid_block_spares_what_is_before_it(void **state)
{
    write_page("tree/1", 2 * MIB + 5000, 1);
    write_random("tree/2", 20000, 2);
    for (int i = 3; i < 9; i++)
        write_page(str("tree/%d", i), MIB, 2);
    pack("a.cbr", *state);
    struct mounted *mount = mount_larder("a.cbr", "mnt");
    for (int i = 8; i > 1; i--) {
        int code = read_errno(str("mnt/%d", i));
        if (code || i == 2)
            assert_int_equal(code, EIO);
        else
            assert_same_file(str("tree/%d", i), str("mnt/%d", i));
    }
    assert_same_file("tree/1", "mnt/1");
    /* The chunk with the damage is never stored, but is not made again for each later member. */
    assert_in_range(counter(mount, "decoded_bytes"), 2 * MIB, 9 * MIB);
}

static void one_that_is_cut_off_shows_what_is_whole(void **state)
{
    write_random("tree/1", 5000, 1);
    write_random("tree/2", 50000, 2);
    pack("a.cbr", *state);
    shell("truncate -s -20000 a.cbr; rm tree/2");
    for (int round = 0; round < 2; round++) {
        struct mounted *mount = mount_larder("a.cbr", "mnt");
        assert_same_tree("tree", "mnt", COMPARE_CONTENT);
        await_log(mount, "cut off");
        unmount(mount);
    }
}

static void a_damaged_header_ends_the_listing_with_a_warning(void **state)
{
    write_text("tree/first", "whole");
    write_text("tree/second", "lost");
    pack("a.cbr", str("%s; flip_after second 0", (char *)*state));
    struct mounted *mount = mount_larder("a.cbr", "mnt");
    assert_string_equal(list_folder("mnt"), "first");
    await_log(mount, "is damaged");
}

static void with_nothing_whole_it_is_refused(void **state)
{
    const struct refusal *refusal = *state;
    write_random("tree/file", 5000, 1);
    make_folder("folder");
    pack("folder/a.cbr", refusal->recipe);
    assert_contains(expect_exit(mount_refused("folder/a.cbr", "mnt"), 31).err, refusal->cause);
    struct mounted *mount = mount_larder("folder", "mnt");
    assert_int_equal(list_errno("mnt/a.cbr"), EIO);
    await_log(mount, refusal->cause);
}

static void past_a_limit_it_is_refused(void **state)
{
    const struct refusal *refusal = *state;
    write_page("tree/file", 100, 1);
    pack("a", refusal->recipe);
    need_fuse();
    struct result result = shell_try(CAPS "; '%s' --cache-dir cache a mnt", LARDER);
    assert_contains(expect_exit(result, 11).err, refusal->cause);
}

#define REFUSAL(function, recipe, cause)                                                           \
    TEST_WITH(#function ": " recipe, function, (&(struct refusal){recipe, cause}))

/* Only "bad" gets these switches. */
#define BAD_7Z(switches) "sevenzip -m0=Copy a c; sevenzip -mhc=off bad " switches "; "
#define FLIP "flip_after 'the middle' 100"

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(a_damaged_member_fails_alone, "rar4 --damage bad"),
        TEST_ON(a_damaged_member_fails_alone, "rar4 --damage bad --compress"),
        TEST_ON(a_damaged_member_fails_alone, "rar4 --damage bad --compress --solid"),
        TEST_ON(a_damaged_member_fails_alone, "rar4 --garble bad --compress"),
        TEST_ON(a_damaged_member_fails_alone, "rar5 --damage bad"),
        TEST_ON(a_damaged_member_fails_alone, "rar5 --damage bad --blake2"),
        TEST_ON(a_damaged_member_fails_alone, "rar5 --damage bad --compress"),
        TEST_ON(a_damaged_member_fails_alone, "rar5 --damage bad --compress --solid"),
        TEST_ON(a_damaged_member_fails_alone, "rar5 --garble bad --compress"),
        TEST_ON(a_damaged_member_fails_alone, "sevenzip -m0=Copy; " FLIP),
        TEST_ON(a_damaged_member_fails_alone, "sevenzip -m0=Copy -ms=on; " FLIP),
        TEST_ON(a_damaged_member_fails_alone, "sevenzip bad; sevenzip a c; flip_after 7z 200"),
        TEST_ON(a_damaged_member_fails_alone,
                "with_bsdtar --format xar --options compression=none; " FLIP),
        TEST_ON(so_does_one_of_several_chunks, "rar4 --damage bad"),
        TEST_ON(so_does_one_of_several_chunks, "rar4 --damage bad --compress --solid"),
        TEST_ON(so_does_one_of_several_chunks, "rar5 --damage bad --compress --solid"),
        TEST_ON(so_does_one_of_several_chunks, "sevenzip -m0=Copy; " FLIP),
        REFUSAL(a_member_that_cannot_be_decoded_fails_alone, "rar4 --unknown-method bad",
                "RAR compression 9.9"),
        REFUSAL(a_member_that_cannot_be_decoded_fails_alone, "rar5 --compress --unknown-method bad",
                "RAR compression 5.9"),
        REFUSAL(a_member_that_cannot_be_decoded_fails_alone,
                BAD_7Z("-m0=Deflate") "patch_7z 03040108 0404f71101", "Zstandard"),
        REFUSAL(a_member_that_cannot_be_decoded_fails_alone,
                BAD_7Z("-m0=Deflate") "patch_7z 03040108 037f0102", "method 7F0102"),
        REFUSAL(a_member_that_cannot_be_decoded_fails_alone,
                BAD_7Z("-m0=PPMd:o=6:mem=64k") "patch_7z 050600000100 0506000000f0",
                "3840 MiB of memory, past the limit"),
        TEST_ON(damage_in_a_solid_block_spares_what_is_before_it,
                "rar4 --compress --solid --garble 2"),
        TEST_ON(damage_in_a_solid_block_spares_what_is_before_it,
                "rar5 --compress --solid --garble 2"),
        TEST_ON(damage_in_a_solid_block_spares_what_is_before_it, "sevenzip; flip_after 7z 15000"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "rar4"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "rar4 --compress --solid"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "rar5"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "rar5 --compress --solid"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "with_bsdtar --format xar"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "with_bsdtar --format ar"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "with_cpio -H newc >$out"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "with_cpio -H odc | gzip >$out"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "iso -R -no-pad"),
        TEST_ON(one_that_is_cut_off_shows_what_is_whole, "rpm w1.gzdio"),
        TEST_ON(a_damaged_header_ends_the_listing_with_a_warning, "rar4"),
        TEST_ON(a_damaged_header_ends_the_listing_with_a_warning, "rar5"),
        REFUSAL(with_nothing_whole_it_is_refused, "rar4; truncate -s 100 $out", "cut off"),
        REFUSAL(with_nothing_whole_it_is_refused, "rar5; truncate -s 100 $out", "cut off"),
        REFUSAL(with_nothing_whole_it_is_refused, "sevenzip; truncate -s -9 $out", "cut off"),
        REFUSAL(with_nothing_whole_it_is_refused, "sevenzip; flip_after 7z 13", "start header"),
        REFUSAL(with_nothing_whole_it_is_refused, "sevenzip -mhc=off; patch_7z 010406 017f06",
                "malformed"),
        REFUSAL(with_nothing_whole_it_is_refused, "rpm w1.gzdio; truncate -s 999 $out", "cut off"),
        REFUSAL(past_a_limit_it_is_refused, "sevenzip -mhc=off; patch_7z 00000501 000005f000000040",
                "limit of 16000000"),
        /* The packed header of one stored stream, which claims 1 GiB. */
        REFUSAL(past_a_limit_it_is_refused,
                "sevenzip -mhc=off; patch_7z 010406 170600010901000"
                "70b01000101000cf0000000400000",
                "header of 1024 MiB is past the limit"),
        REFUSAL(past_a_limit_it_is_refused, "with_bsdtar --format xar; flip_after xar! 20",
                "past the limit of 512"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
