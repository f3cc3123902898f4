/* When a server's answer is trusted, and what happens when it changes or the server is down. */
#include "support/web.h"

#define SIZE (4 * MIB + 9)

static void change_text(struct origin *origin, const char *path, const char *text)
{
    origin_change(origin, path, text, strlen(text));
}

static bool holds_text(const char *path, const char *text)
{
    return strcmp(run("cat", path).out, text) == 0;
}

static void within_the_ttl_nothing_is_asked(void **state)
{
    write_text("www/d/a", "old");
    struct origin *origin = origin_start("www");
    for (int round = 0; round < 2; round++) {
        struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", "--ttl", "1h");
        assert_string_equal(list_folder("mnt/d"), "a");
        assert_file_text("mnt/d/a", "old");
        if (round == 0)
            origin_reset(origin);
        change_text(origin, "/d/a", "newer");
        assert_file_text("mnt/d/a", "old");
        unmount(mount);
    }
    assert_int_equal(origin_requests(origin, NULL), 0);
}

static char *large_cache_files(void)
{
    return shell("find cache -type f -size +1000k -printf '%%p %%i\\n' | sort");
}

static void revalidation_moves_no_body(void **state)
{
    write_random("www/a", SIZE, 1);
    backdate("www");
    struct origin *origin = origin_start("www");
    origin_behave(origin, *state);
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK);
    assert_same_file("www/a", "mnt/a");
    unmount(mount);
    const char *before = large_cache_files();
    assert_non_null(strchr(before, '\n'));
    origin_reset(origin);

    mount = mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK);
    assert_same_file("www/a", "mnt/a");
    assert_true(origin_requests(origin, "/a") > 0);
    assert_int_equal(origin_answers(origin, 304) > 0, strcmp(*state, "no-etag") != 0);
    assert_int_equal(origin_bytes(origin, NULL), 0);
    unmount(mount);
    assert_string_equal(large_cache_files(), before);
}

static void after_the_ttl_changes_show(void **state)
{
    write_text("www/d/a", "old");
    write_text("www/d/gone", "x");
    write_text("www/d/turns", "a file");
    struct origin *origin = origin_start("www");
    origin_behave(origin, *state);
    mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK);
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    change_text(origin, "/d/a", "new");
    shell("rm www/d/gone www/d/turns");
    write_text("www/d/turns/into", "a folder");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    assert_int_equal(read_errno("mnt/d/gone"), ENOENT);
}

static void a_rewrite_within_one_second_shows(void **state)
{
    write_text("www/a", "000");
    struct server *server = nginx_start("www", "autoindex on;");
    mount_larder(server->url, "mnt", ALWAYS_ASK);
    for (int i = 1; i <= 2; i++) {
        write_text("www/a", str("%03d", i));
        assert_file_text("mnt/a", str("%03d", i));
    }
}

static void a_replaced_archive_is_read_anew(void **state)
{
    shell("mkdir www; echo 1 > one; echo 2 > two; zip -q www/a.zip one; zip -q b.zip two");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/a.zip"), "root", ALWAYS_ASK);
    mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK);
    assert_file_text("root/one", "1\n");
    assert_file_text("mnt/a.zip/one", "1\n");
    shell("mv b.zip www/a.zip");
    assert_file_text("root/two", "2\n");
    assert_string_equal(list_folder("root"), "two");
    assert_string_equal(list_folder("mnt/a.zip"), "two");
}

static void what_is_stale_is_served_at_once_and_refreshed_once(void **state)
{
    write_text("www/a", "old");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/a"), "mnt", "--ttl", "0", "--stale", "1h", "--timeout", "1h");
    origin_hold(origin, "/a", HOLD_ANSWER);
    /* A read starts no refresh while one from before the hold is still ending. */
    await(holds_text("mnt/a", "old") && origin_held(origin) > 0);
    change_text(origin, "/a", "newer");
    for (int i = 0; i < 20; i++)
        assert_file_text("mnt/a", "old");
    assert_int_equal(origin_held(origin), 1);
    origin_resume(origin);
    await(holds_text("mnt/a", "newer"));
}

static void a_refresh_invalidates_the_kernels_copy(void **state)
{
    write_text("www/d/a", "old");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt", "--ttl", "200ms", "--stale", "1h");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    change_text(origin, "/d/a", "new");
    change_text(origin, "/d/b", "added");
    await(holds_text("mnt/d/a", "new"));
    await(strcmp(list_folder("mnt/d"), "a|b") == 0);
}

static void refreshes_are_bounded_and_do_not_hold_up_unmounting(void **state)
{
    for (int i = 0; i < 30; i++)
        write_text(str("www/%d", i), "text");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    unmount(mount);
    origin_hold(origin, NULL, HOLD_ANSWER);
    mount = mount_larder(origin_url(origin, "/"), "mnt", "--ttl", "0", "--timeout", "1h");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    origin_await_held(origin, 4);
    assert_int_equal(origin_held(origin), 4);
    unmount(mount);
}

static void not_found_is_trusted_for_the_negative_ttl(void **state)
{
    struct origin *origin = origin_start("www");
    for (int round = 0; round < 2; round++) {
        struct mounted *mount =
            mount_larder(origin_url(origin, "/"), "mnt", "--negative-ttl", "1h");
        assert_int_equal(read_errno("mnt/.late"), ENOENT);
        if (round == 0)
            origin_reset(origin);
        change_text(origin, "/.late", "here");
        assert_int_equal(read_errno("mnt/.late"), ENOENT);
        unmount(mount);
    }
    assert_int_equal(origin_requests(origin, NULL), 0);
    mount_larder(origin_url(origin, "/"), "mnt", "--negative-ttl", "0");
    assert_file_text("mnt/.late", "here");
}

static void only_404_and_410_mean_absent(void **state)
{
    static const int answers[][2] = {{404, ENOENT}, {410, ENOENT}, {400, EIO}, {401, EACCES},
                                     {403, EACCES}, {451, EIO},    {500, EIO}, {204, EIO}};
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt", "--negative-ttl", "1h");
    for (size_t i = 0; i < COUNT_OF(answers); i++) {
        const char *path = str("/%d", answers[i][0]);
        change_text(origin, path, "here");
        origin_fail(origin, path, answers[i][0], NULL, ALWAYS);
        assert_int_equal(read_errno(str("mnt%s", path)), answers[i][1]);
        origin_heal(origin);
        assert_int_equal(read_errno(str("mnt%s", path)), answers[i][1] == ENOENT ? ENOENT : 0);
    }
}

/* Reads all but "unread", and leaves it mounted. */
static struct mounted *fill_cache(struct origin **origin)
{
    write_random("www/d/a", SIZE, 1);
    write_text("www/unread", "text");
    shell("tar czf www/a.tgz -C www/d a");
    *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(*origin, "/"), "mnt", ALWAYS_ASK);
    assert_same_tree("www/d", "mnt/d", COMPARE_CONTENT);
    assert_same_tree("www/d", "mnt/a.tgz", COMPARE_CONTENT);
    assert_string_equal(list_folder("mnt"), "a.tgz|d|unread");
    return mount;
}

static void assert_cache_serves(void)
{
    assert_string_equal(list_folder("mnt"), "a.tgz|d|unread");
    assert_string_equal(list_folder("mnt/d"), "a");
    assert_same_file("www/d/a", "mnt/d/a");
    assert_same_file("www/d/a", "mnt/a.tgz/a");
    assert_int_equal(read_errno("mnt/unread"), EIO);
}

static void the_cache_serves_while_the_origin_is_down(void **state)
{
    struct origin *origin;
    struct mounted *mount = fill_cache(&origin);
    origin_down(origin);
    assert_cache_serves();
    assert_contains(mount_log(mount), "serving what is cached");
    unmount(mount);

    mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK);
    assert_cache_serves();
    assert_int_equal(read_errno("mnt/unknown"), EIO);
    origin_up(origin);
    assert_file_text("mnt/unread", "text");
    change_text(origin, "/unread", "changed");
    await(holds_text("mnt/unread", "changed"));
}

static void an_origin_that_is_down_is_waited_for_once(void **state)
{
    struct origin *origin;
    unmount(fill_cache(&origin));
    origin_down(origin);
    struct mounted *mount =
        mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK, "--timeout", "1h");
    origin_hold(origin, NULL, HOLD_ANSWER);
    origin_up(origin);
    run_ok("cmp", "www/d/a", "mnt/d/a");
    assert_string_equal(strchrnul(mount_log(mount), '\n'), "\n");
}

static void the_cache_serves_while_the_origin_hangs(void **state)
{
    struct origin *origin;
    unmount(fill_cache(&origin));
    origin_hold(origin, NULL, HOLD_ANSWER);
    mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK, "--timeout", "500ms");
    assert_cache_serves();
}

static void offline_never_contacts_the_origin(void **state)
{
    struct origin *origin;
    unmount(fill_cache(&origin));
    origin_reset(origin);
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK, "--offline");
    assert_cache_serves();
    assert_contains(mount_log(mount), "--offline");
    assert_int_equal(read_errno("mnt/unknown"), ENOENT);
    struct result result = mount_refused(origin_url(origin, "/other/"), "other", "--offline");
    assert_contains(expect_exit(result, 11).err, "--offline");
    assert_int_equal(origin_connections(origin), 0);
}

static void warm_prepares_for_offline_and_forget_undoes_it(void **state)
{
    write_random("www/d/e/a", SIZE, 1);
    write_text("www/d/empty", "");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    run_ok(LARDER, "warm", "--pin", "mnt");
    unmount(mount);
    mount = mount_larder(origin_url(origin, "/"), "mnt", "--offline");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    unmount(mount);

    mount_larder(origin_url(origin, "/"), "mnt", "--ttl", "1h");
    change_text(origin, "/d/empty", "filled");
    run_ok(LARDER, "forget", "mnt/d");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    assert_int_equal(origin_bytes(origin, "/d/e/a"), 2 * SIZE);
}

static void a_reader_never_gets_two_versions(void **state)
{
    uint8_t *old = write_random("www/a", SIZE, 1), *new = random_bytes(SIZE, 2);
    backdate("www");
    struct origin *origin = origin_start("www");
    origin_behave(origin, *state);
    mount_larder(origin_url(origin, "/"), "mnt", "--ttl", "1h");
    int fd = open_for_test("mnt/a");
    assert_int_equal(read_part(fd, old, 4096, 0), 0);
    origin_change(origin, "/a", new, SIZE);
    int outcome = read_part(fd, old, SIZE, 0);
    assert_true(outcome == 0 || outcome == ESTALE);
    if (outcome)
        assert_file_holds("mnt/a", new, SIZE);
    assert_int_equal(read_part(fd, old, 4096, 0), 0);
}

static void a_change_between_a_cut_and_its_resumption_is_noticed(void **state)
{
    write_random("www/a", 500000, 1);
    uint8_t *new = random_bytes(500000, 2);
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt");
    origin_hold(origin, "/a", 100000);
    origin_cut(origin, "/a", 100000, 1);
    struct job *reader = job_start(ARGS("env", "LC_ALL=C", "cat", "mnt/a"), NULL);
    origin_await_held(origin, 1);
    origin_change(origin, "/a", new, 500000);
    origin_resume(origin);
    struct result result = expect_exit(job_wait(reader), 1);
    assert_contains(result.err, "Stale file handle");
    assert_int_equal(result.out_length, 0);
    assert_file_holds("mnt/a", new, 500000);
}

static void a_file_removed_under_a_reader_is_stale(void **state)
{
    uint8_t *bytes = write_random("www/a", SIZE, 1);
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt", "--ttl", "1h");
    int fd = open_for_test("mnt/a");
    assert_int_equal(read_part(fd, bytes, 4096, 0), 0);
    shell("rm www/a");
    assert_int_equal(read_part(fd, bytes, 4096, 3 * MIB), ESTALE);
    assert_int_equal(read_errno("mnt/a"), ENOENT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(within_the_ttl_nothing_is_asked),
        WITH_QUIRKS(revalidation_moves_no_body, ""),
        WITH_QUIRKS(revalidation_moves_no_body, "no-etag"),
        WITH_QUIRKS(revalidation_moves_no_body, "weak-etag"),
        WITH_QUIRKS(revalidation_moves_no_body, "head-403"),
        WITH_QUIRKS(revalidation_moves_no_body, "no-length"),
        WITH_QUIRKS(after_the_ttl_changes_show, ""),
        WITH_QUIRKS(after_the_ttl_changes_show, "no-sizes"),
        WITH_QUIRKS(after_the_ttl_changes_show, "no-slash"),
        WITH_QUIRKS(after_the_ttl_changes_show, "no-etag no-date"),
        TEST(a_rewrite_within_one_second_shows),
        TEST(a_replaced_archive_is_read_anew),
        TEST(what_is_stale_is_served_at_once_and_refreshed_once),
        TEST(a_refresh_invalidates_the_kernels_copy),
        TEST(refreshes_are_bounded_and_do_not_hold_up_unmounting),
        TEST(not_found_is_trusted_for_the_negative_ttl),
        TEST(only_404_and_410_mean_absent),
        TEST(the_cache_serves_while_the_origin_is_down),
        TEST(an_origin_that_is_down_is_waited_for_once),
        TEST(the_cache_serves_while_the_origin_hangs),
        TEST(offline_never_contacts_the_origin),
        TEST(warm_prepares_for_offline_and_forget_undoes_it),
        WITH_QUIRKS(a_reader_never_gets_two_versions, ""),
        WITH_QUIRKS(a_reader_never_gets_two_versions, "no-etag"),
        WITH_QUIRKS(a_reader_never_gets_two_versions, "weak-etag"),
        WITH_QUIRKS(a_reader_never_gets_two_versions, "bare-range"),
        WITH_QUIRKS(a_reader_never_gets_two_versions, "no-range"),
        WITH_QUIRKS(a_reader_never_gets_two_versions, "signed"),
        WITH_QUIRKS(a_reader_never_gets_two_versions, "no-etag no-date"),
        TEST(a_change_between_a_cut_and_its_resumption_is_noticed),
        TEST(a_file_removed_under_a_reader_is_stale),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
