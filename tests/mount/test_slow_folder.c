/* A folder on another FUSE mount stands for NFS and SMB. That mount is a second Larder, which
 * copies nothing and trusts nothing, so its counters say what reached the origin. */
#include "support/harness.h"
#include "support/slow_origin.h"

#define SIZE (3 * MIB + 7)

static struct mounted *mount_share(void)
{
    return mount_larder("files", "share", "--depth", "0", "--ttl", "0", "--negative-ttl", "0",
                        "--memory");
}

static void files_are_copied_once(void **state)
{
    write_random("files/d/a", SIZE, 1);
    shell("tar cf files/a.tar -C files/d a");
    struct mounted *share = mount_share();
    struct mounted *mount = mount_larder("share", "mnt");
    assert_same_file("files/d/a", "mnt/d/a");
    assert_same_file("files/d/a", "mnt/a.tar/a");
    await_counter(mount, "cached_bytes", 2 * SIZE);
    unmount(mount);
    unmount(share);

    share = mount_share();
    mount_larder("share", "mnt", "--ttl", "0", "--stale", "0");
    assert_same_file("files/d/a", "mnt/d/a");
    assert_same_file("files/d/a", "mnt/a.tar/a");
    assert_int_equal(counter(share, "origin_bytes"), 0);
}

static void copy_decides_what_is_cached(void **state)
{
    static const struct {
        const char *source, *copy;
        bool cached;
    } cases[] = {
        {"share", "never", false},
        {"share", "auto", true},
        {"files", "auto", false},
        {"files", "always", true},
    };
    write_random("files/a", SIZE, 1);
    mount_share();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct mounted *mount = mount_larder(cases[i].source, "mnt", "--copy", cases[i].copy,
                                             "--cache-dir", str("cache%zu", i));
        assert_same_file("files/a", "mnt/a");
        assert_int_equal(counter(mount, "misses") > 0, cases[i].cached);
        unmount(mount);
        assert_int_equal(strtol(shell("du -sk cache%zu", i), NULL, 10) > 3000, cases[i].cached);
    }
}

static void a_change_shows_after_the_ttl(void **state)
{
    write_text("files/a", "old");
    mount_share();
    mount_larder("share", "mnt", "--ttl", "0", "--stale", "0");
    assert_file_text("mnt/a", "old");
    write_text("files/a", "new");
    write_text("files/b", "added");
    assert_file_text("mnt/a", "new");
    assert_string_equal(list_folder("mnt"), "a|b");
}

static void what_is_cached_is_served_while_the_share_is_away(void **state)
{
    write_random("files/d/a", SIZE, 1);
    write_text("files/d/unread", "text");
    struct mounted *share = mount_share();
    struct mounted *mount = mount_larder("share", "mnt", "--ttl", "0", "--stale", "0");
    assert_string_equal(list_folder("mnt/d"), "a|unread");
    assert_same_file("files/d/a", "mnt/d/a");
    mount_kill(share);

    assert_string_equal(list_folder("mnt/d"), "a|unread");
    assert_same_file("files/d/a", "mnt/d/a");
    assert_int_equal(read_errno("mnt/d/unread"), EIO);
    await_log(mount, "serving what is cached");

    mount_share();
    assert_file_text("mnt/d/unread", "text");
}

static void offline_needs_no_folder(void **state)
{
    write_random("files/d/a", SIZE, 1);
    write_text("files/d/unread", "text");
    struct mounted *mount = mount_larder("files", "mnt", "--copy", "always");
    assert_string_equal(list_folder("mnt/d"), "a|unread");
    assert_same_file("files/d/a", "mnt/d/a");
    unmount(mount);
    shell("mv files moved");

    mount = mount_larder("files", "mnt", "--offline");
    assert_string_equal(list_folder("mnt/d"), "a|unread");
    assert_same_file("moved/d/a", "mnt/d/a");
    assert_int_equal(read_errno("mnt/d/unread"), EIO);
    assert_int_equal(read_errno("mnt/d/absent"), ENOENT);
    await_log(mount, "d/unread: not in the cache, and --offline is set");
}

/* A share disowns an open file when another is renamed over it: with ESTALE, or with ENOENT. The
 * first getattr is the lookup that opens it. */
static void what_is_replaced_while_it_is_examined_is_found_again(void **state)
{
    static const int codes[] = {ESTALE, ENOENT};
    slow_origin_start("files", "share", 0);
    struct mounted *mount = mount_larder("share", "mnt");
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        write_text(str("files/%zu/listed", i), "text");
        slow_origin_rule("%d:1 getattr %zu/listed", codes[i], i);
        assert_string_equal(list_folder(str("mnt/%zu", i)), "listed");
        assert_true(slow_origin_count(str("getattr %zu/listed", i)) > 2);
    }
    write_text("files/folder/a", "text");
    slow_origin_rule("%d:0 readdir folder", ESTALE);
    assert_string_equal(list_folder("mnt/folder"), "a");
    assert_string_equal(mount_log(mount), "");

    write_text("files/broken/a", "text");
    slow_origin_rule("%d readdir broken", ESTALE);
    assert_int_equal(list_errno("mnt/broken"), ESTALE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(files_are_copied_once),
        TEST(copy_decides_what_is_cached),
        TEST(a_change_shows_after_the_ttl),
        TEST(what_is_cached_is_served_while_the_share_is_away),
        TEST(offline_needs_no_folder),
        TEST(what_is_replaced_while_it_is_examined_is_found_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
