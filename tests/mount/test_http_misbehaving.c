/* Servers that misbehave, each in a way that has broken some other tool. */
#include "support/web.h"

#define SIZE (3 * MIB + 11)

static const char *site;
static const uint8_t *large;

static int make_site(void **state)
{
    if (scratch_setup(state))
        return -1;
    site = scratch_path("www");
    large = write_random("www/d/large", SIZE, 1);
    write_random("www/d/whole", MIB, 2);
    write_file("www/d/text", random_text(50000, 3), 50000);
    write_text("www/d/one", "1");
    write_text("www/d/empty", "");
    shell("gzip -k www/d/text; mkdir www/z; cd www/d; zip -q0 ../z/a.zip whole text;"
          "tar czf ../a.tgz text");
    backdate("www");
    return 0;
}

static void a_quirk_changes_no_byte(void **state)
{
    assert_int_equal(symlink(site, "www"), 0);
    struct origin *origin = origin_start(site);
    origin_behave(origin, *state);
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_int_equal(list_errno("mnt/d"), 0);
    assert_int_equal(read_part(open_for_test("mnt/d/large"), large, 5000, SIZE - 5000), 0);
    assert_same_tree("www/d", "mnt/d", COMPARE_CONTENT);
    assert_same_file("www/d/text", "mnt/a.tgz/text");
    assert_string_equal(mount_log(mount), "");
    /* A body that ends with its connection is believed when it comes twice. */
    assert_in_range(counter(mount, "origin_bytes"), SIZE + MIB,
                    strstr(*state, "close") ? 9 * MIB : 5 * MIB);

    mount_larder(origin_url(origin, "/z/a.zip"), "zip", "--memory");
    assert_same_file("www/d/whole", "zip/whole");
    assert_same_file("www/d/text", "zip/text");
}

static struct origin *mount_one_file(const char *quirks, uint8_t **bytes)
{
    *bytes = write_random("www/a", SIZE, 1);
    struct origin *origin = origin_start("www");
    origin_behave(origin, quirks);
    mount_larder(origin_url(origin, "/"), "mnt");
    return origin;
}

static void an_expired_signed_url_is_renewed(void **state)
{
    uint8_t *bytes;
    struct origin *origin = mount_one_file(*state, &bytes);
    int fd = open_for_test("mnt/a");
    assert_int_equal(read_part(fd, bytes, 4096, 0), 0);
    origin_reset(origin);
    assert_int_equal(read_part(fd, bytes, 4096, MIB + 8192), 0);
    assert_int_equal(origin_answers(origin, 302), 0);
    origin_expire(origin);
    assert_int_equal(read_part(fd, bytes, SIZE, 0), 0);
    assert_true(origin_answers(origin, 403) > 0);
}

static void a_cut_connection_is_resumed(void **state)
{
    uint8_t *bytes;
    struct origin *origin = mount_one_file("", &bytes);
    origin_cut(origin, "/a", MIB + 70000, 3);
    assert_file_holds("mnt/a", bytes, SIZE);
    assert_int_equal(origin_saw(origin, "bytes=1118576-"), 3);
    assert_int_equal(origin_bytes(origin, "/a"), SIZE);
}

static void a_cut_never_shortens_a_file(void **state)
{
    write_random("www/a.bin", SIZE, 1);
    struct origin *origin = origin_start("www");
    origin_behave(origin, *state);
    origin_cut(origin, "/a.bin", MIB + 70000, 1);
    mount_larder(origin_url(origin, "/a.bin"), "mnt");
    assert_same_file("www/a.bin", "mnt/a.bin");
}

static void endless_cuts_are_an_error(void **state)
{
    uint8_t *bytes;
    struct origin *origin = mount_one_file("", &bytes);
    origin_cut(origin, "/a", 70000, ALWAYS);
    assert_int_equal(read_errno("mnt/a"), EIO);
    assert_in_range(origin_gets(origin, "/a"), 2, 30);
    origin_heal(origin);
    assert_file_holds("mnt/a", bytes, SIZE);
}

static void a_stall_times_out(void **state)
{
    write_random("www/a.bin", 100000, 1);
    struct origin *origin = origin_start("www");
    const char *url = origin_url(origin, "/a.bin");
    unmount(mount_larder(url, "mnt")); /* so that only the read is under the short timeout */
    struct mounted *mount = mount_larder(url, "mnt", "--timeout", "1s", "--ttl", "1h");
    origin_hold(origin, "/a.bin", 4096);
    assert_int_equal(read_errno("mnt/a.bin"), EIO);
    assert_contains(mount_log(mount), "no progress for 1s (--timeout)");
    assert_contains(run_ok(LARDER, "status", "mnt"), "timed out");
    /* The kernel asks again when its read-ahead fails, and that must not double the wait. */
    assert_int_equal(counter(mount, "origin_requests"), 1);
    origin_resume(origin);
    await(read_errno("mnt/a.bin") == 0);
    assert_same_file("www/a.bin", "mnt/a.bin");
}

static void retry_after_is_obeyed(void **state)
{
    uint8_t *bytes;
    struct origin *origin = mount_one_file("", &bytes);
    int fd = open_for_test("mnt/a");
    for (int status = 429, chunk = 0; chunk < 2; status = 503, chunk++) {
        origin_fail(origin, "/a", status, "Retry-After: 1", 1);
        int64_t start = clock_now();
        assert_int_equal(read_part(fd, bytes, 4096, (uint64_t)chunk * 2 * MIB), 0);
        assert_true(clock_now() - start >= SECOND);
        assert_int_equal(origin_answers(origin, status), 1);
    }
}

static void a_wait_longer_than_the_timeout_is_not_made(void **state)
{
    write_text("www/a", "text");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    origin_fail(origin, "/a", 503, "Retry-After: 3600", ALWAYS);
    assert_int_equal(read_errno("mnt/a"), EIO);
    assert_int_equal(origin_requests(origin, "/a"), 1);
    assert_contains(mount_log(mount), "503 Service Unavailable");
}

static void a_limit_on_connections_fails_no_read(void **state)
{
    write_random("www/a", 24 * MIB, 1);
    shell("cd www; ln a b");
    backdate("www");
    struct server *server =
        nginx_start("www", str("autoindex on; limit_rate 10m; %s", (const char *)*state));
    struct mounted *mount = mount_larder(server->url, "mnt");
    struct job *other = job_start(ARGS("cmp", "www/b", "mnt/b"), NULL);
    assert_same_file("www/a", "mnt/a");
    expect_exit(job_wait(other), 0);
    assert_string_equal(mount_log(mount), "");
    assert_contains(nginx_log(server), strstr(*state, "429") ? " 429 " : " 503 ");
}

static void a_file_that_is_always_refused_fails_beside_a_stalled_one(void **state)
{
    write_random("www/stalled", 100000, 1);
    write_text("www/refused", "never");
    write_text("www/served", "text");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt");
    assert_string_equal(list_folder("mnt"), "refused|served|stalled");
    origin_hold(origin, "/stalled", 4096);
    struct job *reader = job_start(ARGS("cmp", "www/stalled", "mnt/stalled"), NULL);
    origin_await_held(origin, 1);
    origin_fail(origin, "/refused", 503, NULL, ALWAYS);
    assert_int_equal(read_errno("mnt/refused"), EIO);
    assert_in_range(origin_answers(origin, 503), 6, 20);
    assert_file_text("mnt/served", "text");
    origin_resume(origin);
    expect_exit(job_wait(reader), 0);
}

static void bytes_left_on_a_connection_fail_no_read(void **state)
{
    write_text("www/.unlisted", "found by HEAD");
    struct origin *origin = origin_start("www");
    origin_behave(origin, "late-body no-sizes");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_file_text("mnt/.unlisted", "found by HEAD");
    assert_string_equal(mount_log(mount), ""); /* the kernel's second try would hide a failure */
    assert_true(origin_gets(origin, "/.unlisted") > 1);
}

static void an_error_page_is_never_data(void **state)
{
    static const int statuses[] = {200, 204, 206, 301, 304, 400, 401, 403, 416, 500, 503};
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        write_random(str("www/%d", statuses[i]), MIB + 8192, i);
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt");
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        const char *path = str("/%d", statuses[i]);
        uint8_t *bytes = read_file(str("www%s", path), NULL);
        int fd = open_for_test(str("mnt%s", path));
        assert_int_equal(read_part(fd, bytes, 4096, 0), 0);
        origin_fail(origin, path, statuses[i], "Retry-After: 60", ALWAYS);
        assert_int_not_equal(read_part(fd, bytes, 4096, MIB), 0);
        origin_heal(origin);
        assert_same_file(str("www%s", path), str("mnt%s", path));
    }
}

static void a_login_page_is_never_data(void **state)
{
    write_text("www/d/read", "cached");
    write_text("www/d/unread", "not cached");
    write_text("form", "<title>Sign in</title><form><a href=/help>Help</a></form>");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK);
    assert_string_equal(list_folder("mnt/d"), "read|unread");
    assert_file_text("mnt/d/read", "cached");
    origin_page(origin, "/login", "text/html", "form");
    origin_redirect(origin, "/d/", "/login?next=");
    assert_string_equal(list_folder("mnt/d"), "read|unread");
    assert_file_text("mnt/d/read", "cached");
    assert_int_equal(read_errno("mnt/d/unread"), EACCES);
    assert_int_equal(read_errno("mnt/d/unknown"), EACCES);
    assert_contains(mount_log(mount), "perhaps to log in");
}

static void ten_redirects_are_followed_and_no_more(void **state)
{
    write_text("www/end/a.txt", "arrived");
    struct origin *origin = origin_start("www");
    for (int i = 1; i <= 11; i++)
        origin_redirect(origin, str("/%d/", i), i == 1 ? "/end/" : str("/%d/", i - 1));
    mount_larder(origin_url(origin, "/10/a.txt"), "mnt");
    assert_file_text("mnt/a.txt", "arrived");
    struct result result = mount_refused(origin_url(origin, "/11/a.txt"), "other");
    assert_contains(expect_exit(result, 11).err, "redirects more than 10 times");
}

static void only_http_and_https_are_followed(void **state)
{
    write_text("private/a.txt", "local");
    struct origin *origin = origin_start("www");
    const char *const *targets =
        ARGS(str("file://%s/", scratch_path("private")), str("ftp://127.0.0.1:%d/", origin->port));
    for (; *targets; targets++) {
        origin_redirect(origin, "/", *targets);
        struct result result = mount_refused(origin_url(origin, "/a.txt"), "mnt");
        assert_contains(expect_exit(result, 11).err, "not an http or https URL");
    }
    assert_int_equal(origin_connections(origin), 2);
}

int main(void)
{
    static const char *const quirks[] = {
        "no-range",
        "false-range",
        "strict-range",
        "refuse-range",
        "wrong-range",
        "wrong-total",
        "short-range",
        "range-as-200",
        "bare-range",
        "head-403",
        "head-405",
        "head-zero",
        "no-length",
        "close",
        "no-etag",
        "no-etag no-date",
        "no-etag date-now",
        "weak-etag",
        "weak-etag no-date",
        "gzip",
        "gzip-get",
        "gzip-label",
        "signed head-403",
        "no-slash no-sizes",
        "head-405 no-range no-length no-etag no-date no-sizes",
    };
    struct CMUnitTest quirky[COUNT_OF(quirks)];
    for (size_t i = 0; i < COUNT_OF(quirks); i++)
        quirky[i] = TEST_WITH(quirks[i], a_quirk_changes_no_byte, quirks[i]);
    const struct CMUnitTest tests[] = {
        WITH_QUIRKS(an_expired_signed_url_is_renewed, "signed"),
        WITH_QUIRKS(an_expired_signed_url_is_renewed, "signed head-403"),
        TEST(a_cut_connection_is_resumed),
        WITH_QUIRKS(a_cut_never_shortens_a_file, "no-range"),
        WITH_QUIRKS(a_cut_never_shortens_a_file, "no-range no-length"),
        WITH_QUIRKS(a_cut_never_shortens_a_file, "no-range close"),
        WITH_QUIRKS(a_cut_never_shortens_a_file, "gzip"),
        WITH_QUIRKS(a_cut_never_shortens_a_file, "gzip close"),
        TEST(endless_cuts_are_an_error),
        TEST(a_stall_times_out),
        TEST(retry_after_is_obeyed),
        TEST(a_wait_longer_than_the_timeout_is_not_made),
        TEST_WITH("one connection, then 503", a_limit_on_connections_fails_no_read,
                  "limit_conn clients 1;"),
        TEST_WITH("two connections, then 429", a_limit_on_connections_fails_no_read,
                  "limit_conn clients 2; limit_conn_status 429;"),
        TEST(a_file_that_is_always_refused_fails_beside_a_stalled_one),
        TEST(bytes_left_on_a_connection_fail_no_read),
        TEST(an_error_page_is_never_data),
        TEST(a_login_page_is_never_data),
        TEST(ten_redirects_are_followed_and_no_more),
        TEST(only_http_and_https_are_followed),
    };
    return cmocka_run_group_tests(quirky, make_site, scratch_teardown) +
           cmocka_run_group_tests(tests, NULL, NULL);
}
