/* warm and forget. */
#include "support/harness.h"

#include "support/origin.h"
#include "support/terminal.h"

#include <signal.h>

static void make_texts(const char *folder, int count)
{
    for (int i = 0; i < count; i++)
        write_file(str("%s/d%d/f%d.txt", folder, i % 3, i), random_text(MIB, (uint64_t)i), MIB);
}

static void warmed_data_is_on_disk_and_reads_offline(void **state)
{
    make_texts("tree", 3);
    write_random("www/deep/er/a.bin", 9 * MIB + 1, 1);
    write_text("www/empty", "");
    shell("cd tree && zip -qr1 ../www/deep/v.cbz .");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_string_equal(run_ok(LARDER, "warm", "mnt"), "Warmed mnt: 5 files, 12.0 MiB\n");
    assert_int_equal(origin_bytes(origin, "/deep/er/a.bin"), 9 * MIB + 1);
    mount_kill(mount);

    origin_down(origin);
    mount = mount_larder(origin_url(origin, "/"), "mnt", "--offline");
    assert_string_equal(list_folder("mnt"), "deep|empty");
    assert_same_file("www/deep/er/a.bin", "mnt/deep/er/a.bin");
    assert_same_tree("tree", "mnt/deep/v.cbz", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
}

static void files_are_fetched_in_parallel(void **state)
{
    for (int i = 0; i < 12; i++)
        write_random(str("www/%d.bin", i), 8 * KIB, 1);
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt");
    origin_hold(origin, NULL, 4096);
    struct job *warming = job_start(ARGS(LARDER, "warm", "mnt"), NULL);
    origin_await_held(origin, 8);
    origin_resume(origin);
    assert_string_equal(expect_exit(job_wait(warming), 0).err, "");
}

static void a_solid_archive_is_decoded_once(void **state)
{
    need_program("7z");
    make_texts("tree", 30);
    shell("cd tree && 7z a -ms=on -mx=1 -m0=lzma ../a.7z .");
    struct mounted *mount = mount_larder("a.7z", "mnt");
    run_ok(LARDER, "warm", "mnt");
    assert_int_equal(counter(mount, "decoded_bytes"), 30 * MIB);
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "decoded_bytes"), 30 * MIB);
}

static void data_that_cannot_fit_is_reported(void **state)
{
    make_texts("www", 24);
    shell("cd www && zip -qr1 ../a.zip . && tar cf ../a.tar .");
    mount_larder("a.zip", "zip", "--cache-size", "8M");
    assert_contains(expect_exit(run_larder("warm", "zip"), 1).err,
                    "24.0 MiB of data cannot fit in a cache of 8.0 MiB");
    assert_contains(expect_exit(run_larder("warm", "--pin", "zip"), 1).err, "cannot fit");
    run_ok(LARDER, "forget", "zip");

    /* What is read in place needs no room, and what is far away is not downloaded in vain. */
    mount_larder("a.tar", "tar", "--cache-size", "8M");
    assert_contains(run_ok(LARDER, "warm", "tar"), "24 files");
    assert_contains(run_ok(LARDER, "warm", "--pin", "tar"), "24.0 MiB (what is read in place");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "far", "--cache-size", "8M");
    assert_contains(expect_exit(run_larder("warm", "far"), 1).err, "cannot fit");
    assert_int_equal(origin_bytes(origin, NULL), 0);
}

static void a_disk_without_room_is_reported(void **state)
{
    make_texts("tree", 4);
    shell("cd tree && zip -qr1 ../a.zip .");
    mount_larder("a.zip", "mnt", "--min-free", "100000T");
    assert_contains(expect_exit(run_larder("warm", "mnt"), 1).err, "--min-free");
}

static void a_pin_lasts_until_it_is_forgotten(void **state)
{
    write_random("www/kept.bin", 2 * MIB, 1);
    write_random("www/flood.bin", 32 * MIB, 2);
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", "--cache-size", "12M");
    assert_string_equal(run_ok(LARDER, "warm", "--pin", "mnt/kept.bin"),
                        "Pinned mnt/kept.bin: 1 file, 2.0 MiB\n");
    assert_true(counter(mount, "pinned_bytes") >= 2 * MIB);
    unmount(mount);

    mount = mount_larder(origin_url(origin, "/"), "mnt", "--cache-size", "12M");
    assert_same_file("www/flood.bin", "mnt/flood.bin");
    assert_same_file("www/kept.bin", "mnt/kept.bin");
    assert_int_equal(origin_bytes(origin, "/kept.bin"), 2 * MIB);

    assert_string_equal(run_ok(LARDER, "forget", "mnt/kept.bin"), "");
    assert_true(counter(mount, "pinned_bytes") < MIB);
    assert_same_file("www/kept.bin", "mnt/kept.bin");
    assert_int_equal(origin_bytes(origin, "/kept.bin"), 4 * MIB);
}

static void forget_shows_a_change_at_once(void **state)
{
    write_text("www/docs/a.txt", "one");
    write_text("www/other.txt", "other");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt", "--ttl", "1h");
    assert_string_equal(shell("cat mnt/docs/* mnt/other.txt"), "oneother");
    origin_change(origin, "/docs/a.txt", "three", 5);
    write_text("www/docs/b.txt", "new");
    assert_string_equal(shell("cat mnt/docs/*"), "one");
    run_ok(LARDER, "forget", "mnt/docs");
    assert_string_equal(shell("cat mnt/docs/* mnt/other.txt"), "threenewother");
    assert_int_equal(origin_bytes(origin, "/other.txt"), 5);
}

static void a_damaged_archive_does_not_stop_the_rest(void **state)
{
    make_texts("tree", 2);
    shell("mkdir shelf && cd tree && zip -qr1 ../shelf/z.cbz .");
    write_text("shelf/a.cbz", "no archive at all");
    struct mounted *mount = mount_larder("shelf", "mnt");
    assert_contains(expect_exit(run_larder("warm", "mnt"), 30).err,
                    "a.cbz: not an archive of any known format; the rest was warmed");
    assert_int_equal(counter(mount, "decoded_bytes"), 2 * MIB);
}

static void a_terminal_shows_a_bar_and_ctrl_c_stops_the_daemon_too(void **state)
{
    write_random("www/a.bin", 20 * MIB, 1);
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", "--timeout", "1h");
    origin_hold(origin, "/a.bin", 10 * MIB + 5);
    struct terminal *terminal = terminal_start("'" LARDER "' warm mnt");
    terminal_await(terminal, "Warming  40% [########------------] 8.0 MiB of 20.0 MiB");
    terminal_type(terminal, "\x03");
    expect_exit(job_wait(terminal->job), 128 + SIGINT);
    await(shell_try("grep -qx larder-warm /proc/%d/task/*/comm", mount->daemon->pid).code == 1);
    origin_resume(origin);
    unmount(mount);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(warmed_data_is_on_disk_and_reads_offline),
        TEST(files_are_fetched_in_parallel),
        TEST(a_solid_archive_is_decoded_once),
        TEST(data_that_cannot_fit_is_reported),
        TEST(a_disk_without_room_is_reported),
        TEST(a_pin_lasts_until_it_is_forgotten),
        TEST(forget_shows_a_change_at_once),
        TEST(a_damaged_archive_does_not_stop_the_rest),
        TEST(a_terminal_shows_a_bar_and_ctrl_c_stops_the_daemon_too),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
