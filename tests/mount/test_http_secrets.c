/* TLS, credentials, and where they must not turn up. */
#include "support/user.h"
#include "support/web.h"

#define SIZE (2 * MIB + 1)

static struct server *start_secure(void)
{
    write_random("www/d/a", SIZE, 1);
    backdate("www");
    return nginx_start_secure("www", "autoindex on;");
}

static const char *with_user(const char *url, const char *user)
{
    const char *host = strstr(url, "//") + 2;
    return str("%.*s%s@%s", (int)(host - url), url, user, host);
}

static const char *basic_header(void)
{
    return shell("printf 'Authorization: Basic %%s' $(printf %%s '%s' | base64)",
                 NGINX_USER ":" NGINX_PASSWORD);
}

static void write_netrc(const char *text)
{
    write_text(str("%s/.netrc", getenv("HOME")), text);
}

static void assert_reads_with(const char *url, struct server *server, const char *option,
                              const char *value)
{
    struct mounted *mount =
        mount_larder(url, "mnt", "--memory", "--cacert", server->cacert, option, value);
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    unmount(mount);
}

static void each_way_to_give_credentials_works(void **state)
{
    struct server *server = start_secure();
    assert_reads_with(with_user(server->url, NGINX_USER ":" NGINX_PASSWORD_IN_URL), server, NULL,
                      NULL);
    assert_reads_with(server->url, server, "--header", basic_header());
    write_text("headers", str("\xef\xbb\xbf# from a browser\r\nRange: bytes=0-0\r\n%s \r\n\r\n",
                              basic_header()));
    assert_reads_with(server->url, server, "--header-file", "headers");
    write_netrc("machine other login x password y\n"
                "machine 127.0.0.1 login " NGINX_USER " password " NGINX_PASSWORD "\n");
    assert_reads_with(server->url, server, NULL, NULL);
    assert_contains(nginx_log(server), "GET /d/a HTTP/2.0 206");
    assert_null(strstr(nginx_log(server), " 401 "));
}

static void wrong_credentials_are_named_as_the_cause(void **state)
{
    struct server *server = start_secure();
    for (const char *const *url = ARGS(server->url, with_user(server->url, "reader:guess")); *url;
         url++) {
        struct result result = mount_refused(*url, "mnt", "--cacert", server->cacert);
        assert_contains(expect_exit(result, 11).err, "401 Unauthorized");
        assert_null(strstr(result.err, "guess"));
    }
}

static void the_certificate_and_its_name_are_verified(void **state)
{
    struct server *server = start_secure();
    struct result result = expect_exit(mount_refused(server->url, "mnt"), 11);
    assert_contains(result.err, "certificate");
    assert_contains(result.err, "--cacert");
    result =
        mount_refused(str("https://localhost:%d", server->port), "mnt", "--cacert", server->cacert);
    assert_contains(expect_exit(result, 11).err, "host name");
    assert_string_equal(nginx_log(server), "");
}

static void an_ordinary_users_daemon_finds_a_relative_cacert(void **state)
{
    admit_users();
    struct server *server = start_secure();
    run_ok("cp", server->cacert, "ca.pem");
    shell("cp '" LARDER "' larder; chown %d . ca.pem", NOBODY);
    expect_exit(as_user("./larder", "--cache-dir", "cache", "--cacert", "ca.pem", "--header",
                        basic_header(), server->url, "mnt"),
                0);
    mount_adopt("mnt");
    expect_exit(as_user("sh", "-c", "seq 0 2 | xargs -P 3 -I N cmp -i NM www/d/a mnt/d/a"), 0);
}

static void credentials_do_not_follow_a_redirect_elsewhere(void **state)
{
    write_random("far/a", SIZE, 1);
    struct origin *near = origin_start("www"), *far = origin_start("far");
    origin_redirect(near, "/", origin_url(far, "/"));
    write_netrc("default login user password SECRET\n");
    const char *url = origin_url(near, "/?key=SECRET");
    for (const char *const *source = ARGS(url, with_user(url, "user:SECRET")); *source; source++) {
        struct mounted *mount = mount_larder(*source, "mnt", "--memory", "--header",
                                             "X-Token: SECRET", "--header", "Cookie: id=SECRET");
        assert_same_tree("far", "mnt", COMPARE_CONTENT);
        unmount(mount);
    }
    assert_int_equal(origin_saw(near, "X-Token: SECRET"), origin_requests(near, NULL));
    assert_int_equal(origin_saw(near, "Authorization"), origin_requests(near, NULL));
    assert_int_equal(origin_saw(far, "SECRET"), 0);
    assert_int_equal(origin_saw(far, "Authorization"), 0);
}

static void secrets_are_written_nowhere(void **state)
{
    write_random("www/d/a", SIZE, 1);
    write_text("www/bad", "text");
    shell("tar cf www/a.tar -C www d");
    struct origin *origin = origin_start("www");
    origin_redirect(origin, "/d/a", "/signed/SECRET/a");
    shell("mkdir -p www/signed/SECRET; cp -p www/d/a www/signed/SECRET");
    origin_fail(origin, "/bad", 403, NULL, ALWAYS);
    const char *url = with_user(origin_url(origin, "/?token=SECRET"), "user:SECRET");
    struct mounted *mount = mount_larder(url, "mnt", "-v", "--cold", scratch_path("cold"),
                                         "--header", "X-Token: SECRET");
    assert_same_file("www/d/a", "mnt/d/a");
    assert_same_file("www/d/a", "mnt/a.tar/d/a");
    assert_int_equal(read_errno("mnt/bad"), EACCES);
    assert_true(origin_saw(origin, "/a.tar?token=SECRET") > 0);
    origin_down(origin);
    assert_int_equal(read_errno("mnt/other"), EIO);

    shell("mkdir seen; grep -F $PWD/mnt /proc/mounts > seen/mounts; " LARDER
          " status mnt > seen/status; " LARDER " status --json mnt > seen/json; " LARDER
          " cache list --cache-dir cache > seen/list");
    unmount(mount);
    write_text("seen/log", mount_log(mount));
    assert_string_equal(shell("grep -L 127.0.0.1 seen/* || true"), "");
    const char *encoded = shell("printf user:SECRET | base64 | tr -d '=\\n'");
    expect_exit(run("grep", "-r", "-e", "SECRET", "-e", encoded, "seen", "cache", "cold"), 1);
}

static void different_credentials_share_nothing(void **state)
{
    write_text("www/a", "text");
    struct origin *origin = origin_start("www");
    const char *url = origin_url(origin, "/");
    const struct {
        const char *url, *header;
    } users[] = {
        {url, NULL},
        {with_user(url, "ann:1"), NULL},
        {with_user(url, "ann:2"), NULL},
        {with_user(url, "bob:1"), NULL},
        {url, "Authorization: Bearer 1"},
        {url, "Authorization: Bearer 2"},
        {origin_url(origin, "/?token=1"), NULL},
        {origin_url(origin, "/?token=2"), NULL},
    };
    for (uint64_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < COUNT_OF(users); i++) {
            struct mounted *mount =
                mount_larder(users[i].url, "mnt", "--ttl", "1h", "--cold", scratch_path("cold"),
                             users[i].header ? "--header" : NULL, users[i].header);
            assert_file_text("mnt/a", "text");
            unmount(mount);
            assert_int_equal(origin_gets(origin, "/a"), round ? COUNT_OF(users) : i + 1);
        }
    }
    write_netrc("machine 127.0.0.1 login eve password 1\n");
    expect_exit(mount_refused(url, "mnt", "--offline"), 11);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(each_way_to_give_credentials_works),
        TEST(wrong_credentials_are_named_as_the_cause),
        TEST(the_certificate_and_its_name_are_verified),
        TEST(an_ordinary_users_daemon_finds_a_relative_cacert),
        TEST(credentials_do_not_follow_a_redirect_elsewhere),
        TEST(secrets_are_written_nowhere),
        TEST(different_credentials_share_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
