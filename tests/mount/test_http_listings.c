/* Directory listings, from Debian's real servers and from the scripted one. */
#include "support/web.h"

#define WEBDAV_NGINX "dav_ext_methods PROPFIND OPTIONS;"
#define WEBDAV_LIGHTTPD "server.modules += (\"mod_webdav\")\nwebdav.activate = \"enable\""
#define LIGHTTPD_PAGES "server.modules += (\"mod_dirlisting\")\ndir-listing.activate = \"enable\""

static const struct server_kind {
    const char *name;
    struct server *(*start)(const char *folder, const char *config);
    const char *config;
    bool lists_dot_files;
} kinds[] = {
    {"nginx", nginx_start, "autoindex on;", false},
    {"nginx, rounded sizes", nginx_start, "autoindex on; autoindex_exact_size off;", false},
    {"nginx, JSON", nginx_start, "autoindex on; autoindex_format json;", false},
    {"nginx, gzip", nginx_start, "autoindex on; gzip on; gzip_types *; gzip_min_length 1;", false},
    {"nginx, WebDAV", nginx_start, WEBDAV_NGINX, false},
    {"Apache", apache_start, "Options Indexes", true},
    {"Apache, fancy", apache_start, "Options Indexes\nIndexOptions FancyIndexing", true},
    {"Apache, table", apache_start, "Options Indexes\nIndexOptions FancyIndexing HTMLTable", true},
    {"Apache, WebDAV", apache_start, "Options None\nDav On", true},
    {"Caddy", caddy_start, "", true},
    {"Caddy, HTML", caddy_start, "request_header Accept text/html", true},
    {"lighttpd", lighttpd_start, LIGHTTPD_PAGES, false},
    {"lighttpd, WebDAV", lighttpd_start, WEBDAV_LIGHTTPD, true},
    {"Python", python_server_start, "", true},
};

static void a_real_server_is_mirrored(void **state)
{
    const struct server_kind *kind = *state;
    const char *site = "www/pub 1";
    write_odd_names(site);
    write_text(str("%s/%0200d", site, 7), "a name that listings shorten");
    write_text(str("%s/empty", site), "");
    write_text(str("%s/page.html", site), "<title>Index of /</title><a href=empty>empty</a>");
    write_random(str("%s/large.bin", site), 2 * MIB + 5, 1);
    make_folder(str("%s/hollow", site));
    write_text("www/outside", "not a child");
    if (kind->lists_dot_files) {
        write_text(str("%s/.dot", site), "dot");
        write_text(str("%s/..two", site), "dots");
    }
    backdate("www");
    struct server *server = kind->start("www", kind->config);

    struct mounted *mount = mount_larder(str("%s/pub%%201/", server->url), "mnt");
    assert_same_tree(site, "mnt", COMPARE_CONTENT);
    assert_int_equal(stat_of("mnt/large.bin").st_mtime, stat_of("www/outside").st_mtime);
    assert_int_equal(read_errno("mnt/absent"), ENOENT);
    assert_string_equal(mount_log(mount), "");
    unmount(mount);

    /* As people type it, and straight to a file, with no listing on the way. */
    write_text(str("%s/.hidden", site), "hidden");
    backdate("www");
    mount_larder(str("%s/pub 1", server->url), "mnt", "--memory");
    assert_file_text("mnt/日本語/ü/a.txt", "日本語/ü/a.txt");
    assert_file_text("mnt/.hidden", "hidden");
    assert_string_equal(list_folder("mnt/d 1%#?"), "in+ner");
}

static void names_that_are_not_utf8_are_kept(void **state)
{
    static const char *const configs[] = {"autoindex on;", "autoindex on; autoindex_format json;",
                                          WEBDAV_NGINX};
    write_text("www/caf\xe9", "latin");
    write_text("www/line\nbreak", "two");
    write_text("www/z", "last");
    backdate("www");
    for (size_t i = 0; i < COUNT_OF(configs); i++) {
        struct mounted *mount = mount_larder(nginx_start("www", configs[i])->url, "mnt");
        assert_same_tree("www", "mnt", COMPARE_CONTENT);
        unmount(mount);
    }
}

static void exact_sizes_in_a_listing_cost_no_requests(void **state)
{
    for (int i = 1; i <= 12; i++)
        write_random(str("www/p%d", i), 1000 * (size_t)i, 1);
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt");
    origin_reset(origin);
    assert_string_equal(list_folder("mnt"), "p1|p2|p3|p4|p5|p6|p7|p8|p9|p10|p11|p12");
    for (int i = 1; i <= 12; i++)
        assert_int_equal(stat_of(str("mnt/p%d", i)).st_size, 1000 * i);
    assert_int_equal(origin_requests(origin, NULL), 1);
}

static void missing_sizes_are_asked_for_in_parallel(void **state)
{
    for (int i = 0; i < 8; i++)
        write_random(str("www/d/%d", i), 5000 + (size_t)i, 1);
    struct origin *origin = origin_start("www");
    origin_behave(origin, "no-sizes");
    mount_larder(origin_url(origin, "/"), "mnt");
    for (int i = 0; i < 8; i++)
        origin_hold(origin, str("/d/%d", i), HOLD_ANSWER);
    struct job *lister = job_start(ARGS("find", "mnt/d", "-type", "f", "-printf", "%s "), NULL);
    origin_await_held(origin, 8);
    origin_resume(origin);
    assert_string_equal(job_wait(lister).out, "5000 5001 5002 5003 5004 5005 5006 5007 ");
    assert_int_equal(origin_bytes(origin, NULL), 0);
}

static void a_failed_size_request_hides_no_file(void **state)
{
    write_text("www/bad", "eleven long");
    write_text("www/good", "four");
    struct origin *origin = origin_start("www");
    origin_behave(origin, "no-sizes");
    origin_fail(origin, "/bad", 507, NULL, ALWAYS);
    mount_larder(origin_url(origin, "/"), "mnt");
    assert_string_equal(list_folder("mnt"), "bad|good");
    assert_int_equal(read_errno("mnt/bad"), EIO);
    assert_file_text("mnt/good", "four");
    origin_heal(origin);
    assert_int_equal(stat_of("mnt/bad").st_size, 11);
    assert_file_text("mnt/bad", "eleven long");
}

static void links_are_resolved_against_the_final_url(void **state)
{
    write_text("www/v2/a", "a");
    write_text("www/v2/sub/b", "b");
    struct origin *origin = origin_start("www");
    origin_redirect(origin, "/latest", "/v2");
    mount_larder(origin_url(origin, "/latest/"), "mnt");
    assert_same_tree("www/v2", "mnt", COMPARE_CONTENT);
}

static void a_folder_that_cannot_be_listed_still_has_files(void **state)
{
    write_text("www/closed/a", "a");
    backdate("www");
    struct server *server = nginx_start("www", "location = / { autoindex on; }");
    mount_larder(server->url, "mnt");
    assert_file_text("mnt/closed/a", "a");
    assert_int_equal(list_errno("mnt/closed"), EACCES);
}

static void archives_open_as_directories_unless_depth_is_0(void **state)
{
    write_text("tree/p1.txt", "page");
    make_folder("www");
    shell("cd tree; zip -q '../www/Vol 1.CBZ' p1.txt; tar czf ../www/a.tar.gz p1.txt");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_string_equal(shell("stat -c %%F mnt/*"), "directory\ndirectory\n");
    assert_int_equal(origin_bytes(origin, NULL), 0);
    assert_same_tree("tree", "mnt/Vol 1.CBZ", COMPARE_CONTENT);
    assert_same_tree("tree", "mnt/a.tar.gz", COMPARE_CONTENT);
    unmount(mount);
    mount_larder(origin_url(origin, "/"), "mnt", "--depth", "0");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
}

static void a_url_may_name_a_file_or_an_archive(void **state)
{
    write_text("www/tree/a b.txt", "text");
    write_text("www/notes", "no archive");
    shell("cd www/tree; zip -q ../a.zip *; cp ../a.zip ../download");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/tree/a%20b.txt?x=1"), "file");
    assert_same_tree("www/tree", "file", COMPARE_CONTENT);
    mount_larder(origin_url(origin, "/a.zip"), "zip");
    assert_same_tree("www/tree", "zip", COMPARE_CONTENT);
    mount_larder(origin_url(origin, "/download"), "nameless");
    assert_same_tree("www/tree", "nameless", COMPARE_CONTENT);
    mount_larder(origin_url(origin, "/notes"), "plain");
    assert_file_text("plain/notes", "no archive");
}

static void a_source_that_is_not_there_is_refused(void **state)
{
    struct origin *origin = origin_start("www");
    struct result result = expect_exit(mount_refused(origin_url(origin, "/a.zip"), "mnt"), 11);
    assert_contains(result.err, "/a.zip");
    result = expect_exit(mount_refused("http://127.0.0.1:99999/", "mnt"), 11);
    assert_contains(result.err, "malformed");
    origin_down(origin);
    result = expect_exit(mount_refused(origin_url(origin, "/"), "mnt"), 11);
    assert_contains(result.err, "connect");
}

static void a_listing_past_the_limit_is_refused(void **state)
{
    write_text("www/huge/a", "a");
    shell("truncate -s 129M www/huge/index.html");
    backdate("www");
    struct server *server = nginx_start("www", "autoindex on;");
    struct mounted *mount = mount_larder(server->url, "mnt");
    assert_int_equal(list_errno("mnt/huge"), EIO);
    assert_contains(mount_log(mount), "the listing is too long");
    assert_file_text("mnt/huge/a", "a");
}

static void a_page_that_is_no_listing_is_not_an_empty_folder(void **state)
{
    write_text("www/d/a", "a");
    write_text("portal", "<html><body>Please log in to use this network.</body></html>");
    struct origin *origin = origin_start("www");
    origin_page(origin, "/d/", "text/html", "portal");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_int_equal(list_errno("mnt/d"), EIO);
    assert_contains(mount_log(mount), "not a listing");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(names_that_are_not_utf8_are_kept),
        TEST(exact_sizes_in_a_listing_cost_no_requests),
        TEST(missing_sizes_are_asked_for_in_parallel),
        TEST(a_failed_size_request_hides_no_file),
        TEST(links_are_resolved_against_the_final_url),
        TEST(a_folder_that_cannot_be_listed_still_has_files),
        TEST(archives_open_as_directories_unless_depth_is_0),
        TEST(a_url_may_name_a_file_or_an_archive),
        TEST(a_source_that_is_not_there_is_refused),
        TEST(a_listing_past_the_limit_is_refused),
        TEST(a_page_that_is_no_listing_is_not_an_empty_folder),
    };
    struct CMUnitTest servers[COUNT_OF(kinds)];
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        servers[i] = TEST_WITH(kinds[i].name, a_real_server_is_mirrored, &kinds[i]);
    return cmocka_run_group_tests(servers, NULL, NULL) + cmocka_run_group_tests(tests, NULL, NULL);
}
