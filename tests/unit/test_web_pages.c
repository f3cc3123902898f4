/* Listings as odd servers and people write them, and the URLs in them. Real servers' pages are
 * read in mount/test_http_listings.c. */
#include "origin/page.h"
#include "origin/s3_page.h"
#include "origin/url.h"
#include "support/harness.h"

#include <inttypes.h>

#define FOLDER "http://host/pub/"

/* "name=size", "name" if the size is not known, or "name/"; joined by "|". */
static const char *summary(struct listing *listing)
{
    const char *text = "";
    for (size_t i = 0; i < listing->count; i++) {
        const struct item *item = &listing->items[i];
        const char *size = item->size == SIZE_UNKNOWN ? "" : str("=%" PRIu64, item->size);
        text = str("%s%s%s%s", text, i ? "|" : "", item->name, S_ISDIR(item->mode) ? "/" : size);
    }
    listing_free(listing);
    return text;
}

static const char *read_with(__typeof__(page_read) *reader, const void *page, size_t length)
{
    AUTO_BYTES struct bytes body = {0};
    bytes_add(&body, page, length);
    struct listing listing = {0};
    struct error err;
    int result = reader(FOLDER, &body, &listing, &err);
    const char *text = summary(&listing);
    return result < 0 ? str("%s", err.text) : result == PAGE_OTHER ? "no listing" : text;
}

static const char *entries(const char *page)
{
    return read_with(page_read, page, strlen(page));
}

static const char *dav_entries(const char *page)
{
    return read_with(page_read_dav, page, strlen(page));
}

static void only_direct_children_are_kept_once(void **state)
{
    assert_string_equal(
        entries("<a href=a>1</a><A HREF='./a'>2</A><a href=/pub/b/>3</a><a href=b/c>4</a>"
                "<a href=//HOST:80/pub/d#top>5</a><a href=http://other/pub/e>6</a><a href=../>7</a>"
                "<a href='?C=N;O=D'>8</a><a href=/public/f>9</a><a href=mailto:g>10</a>"
                "<a href=%2e%2e>11</a><a href=h%2Fi>12</a><a href=j%00>13</a><a href=%2541>14</a>"
                "<a href='k&amp;l+m'>15</a><!-- <a href=n> --><script>'<a href=o>'</script>"),
        "%41|a|b/|d|k&l+m");
}

static void only_exact_sizes_are_believed(void **state)
{
    assert_string_equal(entries("<pre><a href=a>a</a> 01-May-2024 12:00 123\n"
                                "<a href=b>b</a> 01-May-2024 12:00 12K\n"
                                "<a href=c>c</a> 2024-05-01 12:00 1.5M\n"
                                "<a href=d>d</a> 2024-05-01 12:00 1,234\n"
                                "<a href=e>e</a> 2024-05-01 12:00 12 KB\n"
                                "<a href=f>f</a> 42\n</pre>"
                                "<pre><a href=g>g</a> 01-May-2024 12:00 12"),
                        "a=123|b|c|d|e|f|g");
}

static void a_page_may_be_saved_in_any_unicode_form(void **state)
{
    static const char *const forms[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};
    static const char *const pages[] = {
        "<pre>\r\n<a href=\"café\">x</a> 01-May-2024 12:00 7\r\n</pre>",
        "[\r\n{\"name\": \"café\", \"type\": \"file\", \"size\": 7}\r\n]\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(forms) * COUNT_OF(pages); i++) {
        bool needs_mark = strstr(forms[i / 2], "32");
        for (const char *const *mark = ARGS("\xef\xbb\xbf", needs_mark ? NULL : ""); *mark;
             mark++) {
            struct result saved = run_args(ARGS("iconv", "-f", "UTF-8", "-t", forms[i / 2]),
                                           str("%s%s", *mark, pages[i % 2]));
            assert_string_equal(read_with(page_read, saved.out, saved.out_length), "café=7");
        }
    }
}

static void a_declared_encoding_is_followed(void **state)
{
    assert_string_equal(entries("<meta charset='windows-1252'><a href='caf\xe9'>x</a>"), "café");
    assert_string_equal(entries("<meta charset=windows-1252><a href='café'>x</a>"), "café");
    assert_string_equal(entries("<meta charset=utf-8><a href='caf\xe9'>x</a>"), "caf\xe9");
    for (const char *const *form = ARGS("GBK", "UTF-16", "ISO-8859-1"); *form; form++) {
        struct result saved =
            run_args(ARGS("iconv", "-f", "UTF-8", "-t", *form),
                     str("<?xml version='1.0' encoding='%s'?><multistatus><response>"
                         "<href>café</href></response></multistatus>",
                         *form));
        assert_string_equal(read_with(page_read_dav, saved.out, saved.out_length), "café");
    }
}

static void a_cut_off_listing_is_an_error(void **state)
{
    assert_contains(entries("[{\"name\":\"a\",\"type\":\"file\"},{\"name\":\"b\",\"ty"), "cut off");
    assert_contains(dav_entries("<multistatus><response><href>a</href></response>"), "cut off");
    assert_string_equal(entries("{\"error\": \"no\"}"), "no listing");
    assert_string_equal(entries("[1, 2]"), "no listing");
}

static void a_long_page_loses_no_entry(void **state)
{
    AUTO_BYTES struct bytes body = {0};
    bytes_add_text(&body, "<pre>");
    for (int i = 0; i < 20000; i++)
        bytes_printf(&body, "<a href=\"%05d漫&amp;%.*s\">é</a> 01-May-2024 12:00 %d\r\n", i, i % 7,
                     "xxxxxxx", i);
    bytes_add_text(&body, "</pre>");
    struct listing listing = {0};
    struct error err;
    assert_ok(page_read(FOLDER, &body, &listing, &err), &err);
    assert_int_equal(listing.count, 20000);
    for (int i = 0; i < 20000; i++) {
        assert_string_equal(listing.items[i].name, str("%05d漫&%.*s", i, i % 7, "xxxxxxx"));
        assert_int_equal(listing.items[i].size, i);
    }
    listing_free(&listing);
}

static void endless_nesting_is_refused(void **state)
{
    AUTO_BYTES struct bytes body = {0};
    for (int i = 0; i < 2000000; i++)
        bytes_add_text(&body, i < 1000000 ? "<b>" : "</i>");
    assert_contains(entries(body.data), "nests more than 512");
}

static void entities_of_a_document_are_never_expanded(void **state)
{
    assert_contains(dav_entries("<!DOCTYPE m [<!ENTITY e 'ha'>]><multistatus><response>"
                                "<href>&e;</href></response></multistatus>"),
                    "DOCTYPE");
}

static void webdav_behind_a_proxy_may_name_another_host(void **state)
{
    assert_string_equal(
        dav_entries("<d:multistatus xmlns:d='DAV:'><d:response><d:href>http://inner/pub/a%20b"
                    "</d:href><d:propstat><d:prop><d:getcontentlength>5</d:getcontentlength>"
                    "</d:prop></d:propstat></d:response><d:response><d:href>/pub/gone</d:href>"
                    "<d:status>HTTP/1.1 404 Not Found</d:status></d:response></d:multistatus>"),
        "a b=5");
}

static void s3_keys_that_are_no_names_are_left_out(void **state)
{
    AUTO_BYTES struct bytes body = {0};
    bytes_add_text(&body, "<ListBucketResult><EncodingType>url</EncodingType>");
    for (const char *const *key = ARGS("p/", "p/a+b%2B", "p/..", "q/c"); *key; key++)
        bytes_printf(&body, "<Contents><Key>%s</Key><Size>1</Size></Contents>", *key);
    bytes_add_text(&body, "<CommonPrefixes><Prefix>p//</Prefix></CommonPrefixes>"
                          "<CommonPrefixes><Prefix>p/d/</Prefix></CommonPrefixes>"
                          "</ListBucketResult>");
    struct listing listing = {0};
    struct s3_page page;
    struct error err;
    assert_ok(s3_page_read(&body, "p/", &listing, &page, &err), &err);
    assert_string_equal(summary(&listing), "a b+=1|d/");
    assert_null(page.next);
}

static void links_resolve_to_one_normal_form(void **state)
{
    static const char *const cases[][2] = {
        {"g", "http://a/b/c/g"},
        {"./g/", "http://a/b/c/g/"},
        {"../../../g", "http://a/g"},
        {"?y", "http://a/b/c/d?y"},
        {"#s", "http://a/b/c/d?q"},
        {"..", "http://a/b/"},
        {"//g", "http://g/"},
        {"HTTPS://u:p@G:443/é x\r\n", "https://g/%C3%A9%20x%0D%0A"},
        {"http://[::1]:8080/100%", "http://[::1]:8080/100%25"},
        {"http://g\\h/", "refused"},
        {"http://g:0/", "refused"},
        {"file:///g", "refused"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_FREE char *url = NULL;
        int result = url_resolve("http://a/b/c/d?q", cases[i][0], &url);
        assert_string_equal(result ? "refused" : url, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(only_direct_children_are_kept_once),
        TEST(only_exact_sizes_are_believed),
        TEST(a_page_may_be_saved_in_any_unicode_form),
        TEST(a_declared_encoding_is_followed),
        TEST(a_cut_off_listing_is_an_error),
        TEST(a_long_page_loses_no_entry),
        TEST(endless_nesting_is_refused),
        TEST(entities_of_a_document_are_never_expanded),
        TEST(webdav_behind_a_proxy_may_name_another_host),
        TEST(s3_keys_that_are_no_names_are_left_out),
        TEST(links_resolve_to_one_normal_form),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
