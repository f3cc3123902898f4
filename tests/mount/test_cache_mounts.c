/* The cache through real mounts: what lasts, what is shared, and what it survives. */
#include "cache/files.h"
#include "support/cache_sample.h"
#include "support/readers.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/mount.h>

static void a_remount_decodes_nothing(void **state)
{
    make_cache_sample();
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_reads_afresh("mnt");
    unmount(mount);
    mount = mount_larder("a.zip", "mnt");
    assert_reads_afresh("mnt");
    assert_int_equal(counter(mount, "decoded_bytes") + counter(mount, "scans"), 0);
    assert_int_equal(counter(mount, "misses"), 0);
    assert_true(counter(mount, "cached_bytes") > SAMPLE_SIZE);
}

static void two_mounts_share_one_limit(void **state)
{
    make_cache_sample();
    run_ok("cp", "a.zip", "b.zip");
    struct mounted *first = mount_larder("a.zip", "a", "--cache-size", "5M", "--policy", "lru");
    struct mounted *second = mount_larder("b.zip", "b", "--cache-size", "5M");
    struct job *readers[] = {job_start(ARGS("diff", "-r", "tree", "a"), NULL),
                             job_start(ARGS("diff", "-r", "tree", "b"), NULL)};
    /* A walk of a changing folder could count a victim and its successor, so both are stopped. A
     * thread that waits in the kernel for a stopped one never stops, and then there is no walk. */
    pid_t pids[] = {first->daemon->pid, second->daemon->pid};
    for (int walks = 0; !walks || job_running(readers[0]) || job_running(readers[1]);) {
        struct result stopping =
            shell_try("kill -STOP %d %d; for try in {1..100}; do "
                      "grep -hs ^State /proc/{%d,%d}/task/*/status >states || continue; "
                      "grep -qv stop states || exit 0; done; exit 1",
                      pids[0], pids[1], pids[0], pids[1]);
        uint64_t used = stopping.code == 0 ? disk_usage("cache") : 0;
        shell("kill -CONT %d %d; sleep 0.01", pids[0], pids[1]);
        assert_in_range(used, 0, 5 * MIB);
        walks += stopping.code == 0;
    }
    expect_exit(job_wait(readers[0]), 0);
    expect_exit(job_wait(readers[1]), 0);
    assert_true(counter(first, "evictions") + counter(second, "evictions") > 0);
}

static void a_killed_mount_leaves_no_lock_and_no_leak(void **state)
{
    make_cache_sample();
    uint64_t seed = random_seed(1);
    for (int round = 0; round < 8; round++) {
        struct mounted *mount = mount_larder("a.zip", "mnt", "--cache-size", "5M");
        struct job *reader = job_start(ARGS("diff", "-r", "tree", "mnt"), NULL);
        nanosleep(&(struct timespec){.tv_nsec = (long)random_below(&seed, 60 * MILLISECOND)}, NULL);
        kill(mount->daemon->pid, SIGKILL);
        job_wait(reader);
        mount_kill(mount);
        assert_in_range(disk_usage("cache"), 0, 5 * MIB);
    }
    struct mounted *mount = mount_larder("a.zip", "mnt", "--cache-size", "5M");
    assert_reads_afresh("mnt");
    await(!strstr(list_folder(RIG_ENTRIES), ".tmp"));
    unmount(mount);
    assert_in_range(disk_usage("cache"), 2 * MIB, 5 * MIB);
}

static void harm_to_the_cache_costs_only_time(void **state)
{
    const char *harms[] = {
        "for f in cache/*/* " RIG_LEDGER "; do printf rot | dd of=$f bs=1 conv=notrunc status=none "
        "seek=$(($(stat -c %s $f) * 9 / 10)); done",
        "truncate -c -s 5000 cache/*/*",
        "truncate -c -s 0 cache/*/* " RIG_LEDGER,
        "rm -f cache/*/*",
        "rm -rf cache",
    };
    make_cache_sample();
    for (size_t i = 0; i < COUNT_OF(harms); i++) {
        struct mounted *mount = mount_larder("a.zip", "mnt");
        assert_reads_afresh("mnt");
        await(shell_try("%s", harms[i]).code == 0);
        assert_reads_afresh("mnt");
        unmount(mount);
        shell_try("%s", harms[i]);
    }
    mount_larder("a.zip", "mnt");
    assert_reads_afresh("mnt");
}

static void detach_disk(void *path)
{
    umount2(path, MNT_DETACH);
}

static void mount_disk(const char *options)
{
    make_folder("disk");
    if (mount("tmpfs", "disk", "tmpfs", 0, options) != 0)
        cannot_run("mounting a tmpfs needs root");
    defer(detach_disk, scratch_path("disk"));
}

static struct mounted *mount_on_disk(const char *min_free)
{
    return mount_larder("a.zip", "mnt", "--cache-dir", "disk/cache", "--min-free", min_free);
}

static void a_small_disk_is_used_as_far_as_it_goes(void **state)
{
    make_cache_sample();
    mount_disk(*state ? *state : "size=4m");
    struct mounted *mount = mount_on_disk("0");
    assert_reads_afresh("mnt");
    assert_in_range(counter(mount, "decoded_bytes"), 1, 2 * SAMPLE_SIZE);
    assert_true(counter(mount, "evictions") > 0);
}

static void a_full_disk_fails_no_read_and_is_used_once_it_has_room(void **state)
{
    make_cache_sample();
    mount_disk("size=8m");
    make_folder("disk/cache");
    shell_try("cat /dev/zero >disk/filler");
    struct mounted *mount = mount_on_disk("0");
    assert_file_holds("mnt/0.txt", read_file("tree/0.txt", NULL), SAMPLE_FILE_SIZE);
    await_log(mount, "no space for the cache");
    assert_int_equal(unlink("disk/filler"), 0);
    assert_reads_afresh("mnt");
    await_counter(mount, "cached_bytes", MIB);
}

static void min_free_is_left_free(void **state)
{
    make_cache_sample();
    mount_disk("size=12m");
    struct mounted *mount = mount_on_disk("6M");
    assert_reads_afresh("mnt");
    unmount(mount);
    assert_in_range(disk_usage("disk"), 2 * MIB, 6 * MIB);
}

static bool put_an_entry(void *arg, uint64_t *seed)
{
    static char zeros[MIB];
    struct store *store = arg;
    struct draft draft = {.name = entry_name("key", random_below(seed, UINT32_MAX)),
                          .parts = &(struct iovec){zeros, sizeof zeros},
                          .count = 1,
                          .unread = true};
    struct entry *kept;
    int result = store->ops->put(store, &draft, &kept);
    uint64_t shortfall = disk_shortfall(file_store_of(store)->folder.entries, 6 * MIB, 0);
    if ((result == 0 || result == -ENOSPC) && !shortfall)
        return true;
    scratch_complain("a put gave %d, and left %" PRIu64 " bytes too few", result, shortfall);
    return false;
}

static void writers_at_once_leave_min_free_free(void **state)
{
    mount_disk("size=16m");
    struct rig *rig = rig_new(GIB);
    rig_set(&rig->settings->cache_dir, "disk/cache");
    rig->settings->min_free = 6 * MIB;
    struct store *store;
    assert_int_equal(file_store_open(rig->context, &policy_lru, &store, NULL), 0);
    readers_wait(readers_start(8, 50, random_seed(1), put_an_entry, store));
    store->ops->destroy(store);
    assert_in_range(disk_usage("disk"), MIB, 10 * MIB);
}

static void a_read_only_cache_serves_what_it_has(void **state)
{
    make_cache_sample();
    mount_disk("size=32m");
    struct mounted *first = mount_on_disk("0");
    assert_reads_afresh("mnt");
    unmount(first);
    flip_byte(shell("printf %%s \"$(ls -S disk/cache/*/*-1 | sed -n 1p)\""), -1);
    assert_int_equal(mount(NULL, "disk", NULL, MS_REMOUNT | MS_RDONLY, NULL), 0);
    struct mounted *second = mount_on_disk("0");
    assert_reads_afresh("mnt");
    assert_in_range(counter(second, "decoded_bytes"), 1, 2 * SAMPLE_FILE_SIZE);
    await_log(second, "Read-only file system");
    expect_exit(mount_refused("a.zip", "other", "--cache-dir", "disk/new"), ERROR_CACHE);
}

static void what_is_idle_goes_unless_pinned(void **state)
{
    make_cache_sample();
    struct mounted *mount = mount_larder("a.zip", "mnt", "--max-idle", "300ms");
    run_ok(LARDER, "warm", "--pin", "mnt/0.txt");
    assert_reads_afresh("mnt");
    uint64_t pinned = counter(mount, "pinned_bytes");
    assert_in_range(pinned, SAMPLE_FILE_SIZE, 2 * SAMPLE_FILE_SIZE);
    await(counter(mount, "cached_bytes") == pinned);
    assert_in_range(disk_usage("cache"), SAMPLE_FILE_SIZE, 2 * SAMPLE_FILE_SIZE);
    assert_reads_afresh("mnt");
}

static void chores_beside_a_reader_harm_nothing(void **state)
{
    const char *others[] = {"cache/dirty/0123456789abcdef-0", "cache/dirty/a/note", "cache/mine"};
    const char *chores[] = {"clear", "verify", "prune", "list"};
    make_cache_sample();
    for (size_t i = 0; i < COUNT_OF(others); i++)
        write_text(others[i], "mine");
    struct mounted *mount = mount_larder("a.zip", "mnt", "--cache-size", "5M");
    struct job *reader = job_start(ARGS("diff", "-r", "tree", "mnt"), NULL);
    for (size_t i = 0; i < COUNT_OF(chores) || job_running(reader); i++)
        run_ok(LARDER, "cache", chores[i % COUNT_OF(chores)], "--cache-dir", "cache");
    expect_exit(job_wait(reader), 0);
    assert_reads_afresh("mnt");
    unmount(mount);
    assert_in_range(disk_usage("cache") - disk_usage("cache/dirty"), MIB, 5 * MIB);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_file_text(others[i], "mine");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_remount_decodes_nothing),
        TEST(two_mounts_share_one_limit),
        TEST(a_killed_mount_leaves_no_lock_and_no_leak),
        TEST(harm_to_the_cache_costs_only_time),
        TEST(a_small_disk_is_used_as_far_as_it_goes),
        TEST(a_full_disk_fails_no_read_and_is_used_once_it_has_room),
        TEST(min_free_is_left_free),
        TEST(writers_at_once_leave_min_free_free),
        TEST(a_read_only_cache_serves_what_it_has),
        TEST(what_is_idle_goes_unless_pinned),
        TEST(chores_beside_a_reader_harm_nothing),
        TEST_WITH("a_disk_with_few_inodes_is_used_too", a_small_disk_is_used_as_far_as_it_goes,
                  "nr_inodes=9"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
