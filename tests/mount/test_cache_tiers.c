/* The stores through real mounts: memory, and a cold folder that is shared, slow, dead or rotten.
 * A "machine" is a mount with a cache folder of its own. */
#include "support/cache_sample.h"
#include "support/origin.h"
#include "support/slow_origin.h"

static struct mounted *machine(const char *source, const char *name, const char *cold)
{
    return mount_larder(source, name, "--cache-dir", str("%s-cache", name), "--cold", cold);
}

static uint64_t work_done(struct mounted *mount)
{
    return counter(mount, "decoded_bytes") + counter(mount, "scans");
}

static void memory_keeps_to_its_limit_and_writes_nothing(void **state)
{
    make_cache_sample();
    struct mounted *mount = mount_larder("a.zip", "mnt", "--memory", "--cache-size", "5M");
    assert_reads_afresh("mnt");
    assert_in_range(counter(mount, "cached_bytes"), MIB, 5 * MIB);
    assert_true(counter(mount, "evictions") > 0);
    unmount(mount);
    assert_string_equal(shell("find .. -name 'larder*' -o -name CACHEDIR.TAG"), "");
}

static void a_second_machine_fetches_no_body_and_scans_nothing(void **state)
{
    write_file("tree/large.txt", random_text(3 * MIB, 1), 3 * MIB);
    write_text("tree/small.txt", "small");
    shell("mkdir www; cp -r tree www/plain; cd tree; zip -q -1 ../www/a.zip *;"
          "tar c * | gzip -1 >../www/a.tar.gz; tar c * | xz -0 >../www/a.tar.xz;"
          "bsdtar cf ../www/a.7z --format 7zip --options compression-level=1 *");
    const char *folders[] = {"plain", "a.zip", "a.tar.gz", "a.tar.xz", "a.7z"};
    struct origin *origin = origin_start("www");
    struct mounted *mount = machine(origin_url(origin, "/"), "first", "cold");
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        assert_reads_afresh(str("first/%s", folders[i]));
    unmount(mount);
    origin_reset(origin);

    mount = machine(origin_url(origin, "/"), "second", "cold");
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        assert_reads_afresh(str("second/%s", folders[i]));
    assert_int_equal(origin_bytes(origin, NULL), 0);
    assert_int_equal(work_done(mount), 0);
    unmount(mount);

    /* What it read has been promoted. */
    mount = mount_larder(origin_url(origin, "/"), "second", "--cache-dir", "second-cache");
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        assert_reads_afresh(str("second/%s", folders[i]));
    assert_int_equal(origin_bytes(origin, NULL) + work_done(mount), 0);
}

static void machines_write_to_one_network_folder_at_once(void **state)
{
    make_cache_sample();
    slow_origin_start("server", "share", 1);
    struct mounted *mounts[3];
    struct job *readers[COUNT_OF(mounts)];
    for (size_t i = 0; i < COUNT_OF(mounts); i++)
        mounts[i] = machine("a.zip", str("m%zu", i), "share/cold");
    for (size_t i = 0; i < COUNT_OF(mounts); i++)
        readers[i] = job_start(ARGS("diff", "-r", "tree", mounts[i]->point), NULL);
    for (size_t i = 0; i < COUNT_OF(mounts); i++) {
        expect_exit(job_wait(readers[i]), 0);
        unmount(mounts[i]);
    }
    assert_string_equal(shell("find server -name '*.tmp'"), "");
    assert_contains(run_ok(LARDER, "cache", "verify", "--cache-dir", "share/cold"), "Removed 0 ");
    struct mounted *late = machine("a.zip", "late", "share/cold");
    assert_reads_afresh("late");
    assert_int_equal(work_done(late), 0);
}

static void a_cold_folder_that_fails_costs_a_warning(void **state)
{
    make_cache_sample();
    slow_origin_start("server", "share", 0);
    slow_origin_rule("%d * *", EIO);
    struct mounted *mount = machine("a.zip", "mnt", "share/cold");
    assert_reads_afresh("mnt");
    await_log(mount, "cannot read from the cold tier");
    await_log(mount, "cannot write to the cold tier");
}

static void a_cold_folder_that_hangs_stops_no_mount_read_or_unmount(void **state)
{
    make_cache_sample();
    slow_origin_start("server", "share", 0);
    slow_origin_rule("hold * *cold*");
    struct mounted *mount = machine("a.zip", "mnt", "share/cold");
    assert_reads_afresh("mnt");
    await_log(mount, "it is too slow");
    run_ok(LARDER, "unmount", "mnt");
    assert_contains(mount_log(mount), "some entries were not written");
    slow_origin_no_rule();
    expect_exit(mount_wait_exit(mount), 0);
}

static void a_rotten_cold_folder_is_mended(void **state)
{
    make_cache_sample();
    struct mounted *mount = machine("a.zip", "first", "cold");
    assert_reads_afresh("first");
    unmount(mount);
    for (char *rest = shell("find cold/*/ -type f"), *path; *(path = strsep(&rest, "\n"));)
        flip_byte(path, -1);
    mount = machine("a.zip", "second", "cold");
    assert_reads_afresh("second");
    assert_int_equal(counter(mount, "cold_hits"), 0);
    unmount(mount);
    mount = machine("a.zip", "third", "cold");
    assert_reads_afresh("third");
    assert_int_equal(work_done(mount), 0);
}

static void decrypted_bytes_reach_neither_tier(void **state)
{
    need_program("7z");
    shell("mkdir tree www; for i in $(seq 40000); do echo telltale $i; done >tree/small.txt;"
          "cat tree/small.txt{,,,,,} >tree/large.txt; echo sesame >password; cd tree;"
          "zip -q -1 -P sesame ../www/a.zip *; 7z a -bso0 -mx1 -psesame ../www/a.7z *;"
          "cp small.txt ../telltale; 7z a -bso0 -mx1 -mhe -psesame ../www/names.7z ../telltale");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", "--cold", "cold",
                                         "--password-file", "password");
    assert_reads_afresh("mnt/a.zip");
    assert_reads_afresh("mnt/a.7z");
    assert_same_file("telltale", "mnt/names.7z/telltale");
    assert_contains(expect_exit(run_larder("warm", "--pin", "mnt/a.zip"), ERROR_CACHE).err,
                    "--memory");
    unmount(mount);
    assert_true(disk_usage("cold") > 100 * KIB); /* the archives as they came */
    expect_exit(
        run("grep", "-rqaP", "t\\x00?e\\x00?l\\x00?l\\x00?t\\x00?a|sesame", "cache", "cold"), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(memory_keeps_to_its_limit_and_writes_nothing),
        TEST(a_second_machine_fetches_no_body_and_scans_nothing),
        TEST(machines_write_to_one_network_folder_at_once),
        TEST(a_cold_folder_that_fails_costs_a_warning),
        TEST(a_cold_folder_that_hangs_stops_no_mount_read_or_unmount),
        TEST(a_rotten_cold_folder_is_mended),
        TEST(decrypted_bytes_reach_neither_tier),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
