/* S3 as a source and as the cold tier, against one real server that checks signatures. */
#include "support/s3.h"
#include "support/web.h"

#define SIZE (3 * MIB + 5)
#define MANY 1010

static const char *endpoint, *bucket;

static int start_server(void **state)
{
    if (scratch_setup(state))
        return -1;
    bucket = scratch_path("buckets/data");
    write_odd_names("buckets/data/pre fix+é");
    write_random("buckets/data/pre fix+é/large.bin", SIZE, 1);
    write_text("buckets/data/pre fix+é/empty", "");
    write_text("buckets/data/pre fix+é-not/a", "shares the prefix's letters");
    shell("cd buckets/data; mkdir zips; cd pre*é; zip -q0 '../zips/a+b c.zip' large.bin");
    for (int i = 0; i < MANY; i++)
        write_text(str("buckets/data/many/k +é%d", i), "x");
    make_folder("buckets/cold");
    endpoint = s3_start("buckets");
    return 0;
}

static void a_prefix_is_mirrored(void **state)
{
    s3_use(endpoint, true);
    struct mounted *mount = mount_larder("s3://data/pre fix+é", "mnt");
    assert_same_tree(str("%s/pre fix+é", bucket), "mnt", COMPARE_CONTENT);
    assert_int_equal(read_errno("mnt/absent"), ENOENT);
    assert_string_equal(mount_log(mount), "");
    unmount(mount);

    mount = mount_larder("s3://data/pre fix+é/", "mnt", ALWAYS_ASK);
    assert_same_tree(str("%s/pre fix+é", bucket), "mnt", COMPARE_CONTENT);
    assert_int_equal(counter(mount, "origin_bytes"), 0);
}

static void a_long_listing_is_paged(void **state)
{
    s3_use(endpoint, true);
    struct mounted *mount = mount_larder("s3://data", "mnt");
    assert_string_equal(list_folder("mnt"), "many|pre fix+é|pre fix+é-not|zips");
    assert_string_equal(shell("find mnt/many -size 1c -printf '%%f\\n'"),
                        shell("seq -f 'k +é%%g' 0 %d", MANY - 1));
    assert_in_range(counter(mount, "origin_requests"), 3, 5);
}

static void a_key_may_be_a_file_or_an_archive(void **state)
{
    s3_use(endpoint, true);
    const char *large = str("%s/pre fix+é/large.bin", bucket);
    mount_larder("s3://data/zips/a+b c.zip", "zip");
    assert_same_file(large, "zip/large.bin");
    mount_larder("s3://data/pre fix+é/large.bin", "file");
    assert_same_file(large, "file/large.bin");
    mount_larder("s3://data", "mnt");
    assert_same_file(large, "mnt/zips/a+b c.zip/large.bin");
}

static void refusals_name_their_cause(void **state)
{
    s3_use(endpoint, true);
    assert_contains(expect_exit(mount_refused("s3://data/none", "mnt"), 11).err, "no such");
    assert_contains(expect_exit(mount_refused("s3://none", "mnt"), 11).err, "no such");
    setenv("AWS_SECRET_ACCESS_KEY", "wrong", 1);
    assert_contains(expect_exit(mount_refused("s3://data/zips", "mnt"), 11).err,
                    "SignatureDoesNotMatch");
    unsetenv("AWS_SECRET_ACCESS_KEY");
    assert_contains(expect_exit(mount_refused("s3://data", "mnt"), 2).err, "secret access key");
}

static void keys_come_from_the_credentials_file(void **state)
{
    s3_use(endpoint, false);
    write_text(str("%s/.aws/credentials", getenv("HOME")),
               "\xef\xbb\xbf[default]\r\naws_access_key_id = " S3_KEY_ID "\r\n"
               "aws_secret_access_key = " S3_SECRET "\r\n\r\n"
               "[old]\r\naws_access_key_id=" S3_KEY_ID "\r\naws_secret_access_key=expired\r\n");
    struct mounted *mount = mount_larder("s3://data/pre fix+é-not", "mnt", "-v");
    assert_file_text("mnt/a", "shares the prefix's letters");
    write_text("status", run_ok(LARDER, "status", "--json", "mnt"));
    unmount(mount);
    write_text("log", mount_log(mount));
    expect_exit(run("grep", "-rF", "-e", S3_SECRET, "-e", "Signature=", "log", "status", "cache"),
                1);

    /* What the first profile cached does not let the second in. */
    setenv("AWS_PROFILE", "old", 1);
    assert_contains(expect_exit(mount_refused("s3://data/pre fix+é-not", "mnt"), 11).err, "403");
}

static void without_keys_requests_go_unsigned_to_the_endpoint_alone(void **state)
{
    write_text("www/public/a.txt", "open to all");
    struct origin *origin = origin_start("www");
    s3_use(origin_url(origin, ""), false);
    struct mounted *mount = mount_larder("s3://public/a.txt", "mnt");
    assert_file_text("mnt/a.txt", "open to all");
    assert_int_equal(origin_saw(origin, "Authorization"), 0);
    assert_int_equal(counter(mount, "origin_requests"), origin_requests(origin, "/public/a.txt"));
}

static void a_session_token_and_the_right_region_are_sent(void **state)
{
    write_text("www/data/a.txt", "text");
    struct origin *origin = origin_start("www");
    s3_use(origin_url(origin, ""), true);
    setenv("AWS_SESSION_TOKEN", "token", 1);
    setenv("AWS_REGION", "eu-west-1", 1);
    origin_fail(origin, NULL, 400, "x-amz-bucket-region: eu-north-1", 1);
    mount_larder("s3://data/a.txt", "mnt");
    assert_file_text("mnt/a.txt", "text");
    assert_int_equal(origin_saw(origin, "/eu-west-1/s3/aws4_request"), 1);
    assert_int_equal(origin_saw(origin, "/eu-north-1/s3/aws4_request"), 2);
    assert_int_equal(origin_saw(origin, "x-amz-security-token:"), 3);
}

static struct origin *start_site(void)
{
    write_random("www/a.bin", SIZE, 1);
    write_file("tree/text", random_text(SIZE, 2), SIZE);
    shell("tar czf www/a.tar.gz -C tree text; zip -qj www/a.zip tree/text");
    return origin_start("www");
}

static void read_site(void)
{
    assert_same_file("www/a.bin", "mnt/a.bin");
    assert_same_tree("tree", "mnt/a.tar.gz", COMPARE_CONTENT);
    assert_same_tree("tree", "mnt/a.zip", COMPARE_CONTENT);
}

static void a_second_machine_is_served_by_the_bucket(void **state)
{
    s3_use(endpoint, true);
    struct origin *origin = start_site();
    const char *url = origin_url(origin, "/"), *cold = "s3://cold/team é+1";
    struct mounted *mount = mount_larder(url, "mnt", "--cold", cold, "--cache-dir", "first");
    read_site();
    assert_int_equal(counter(mount, "scans"), 2);
    unmount(mount);
    assert_string_equal(mount_log(mount), "");
    origin_reset(origin);

    mount = mount_larder(url, "mnt", "--cold", cold, "--cache-dir", "second");
    read_site();
    assert_int_equal(origin_bytes(origin, NULL), 0);
    assert_int_equal(counter(mount, "scans"), 0);
    assert_true(counter(mount, "cold_hits") >= 6);
    assert_int_equal(counter(mount, "cold_writes"), 0);
}

static void a_bad_bucket_costs_speed_only(void **state)
{
    struct origin *origin = start_site(), *broken = origin_start("nothing");
    s3_use(origin_url(broken, ""), true);
    if (strcmp(*state, "dead") == 0) {
        origin_down(broken);
    } else if (strcmp(*state, "stalled") == 0) {
        origin_hold(broken, NULL, HOLD_ANSWER);
    } else if (strcmp(*state, "corrupt") == 0) {
        origin_fail(broken, NULL, 200, NULL, ALWAYS);
    } else {
        s3_use(endpoint, true);
        setenv("AWS_SECRET_ACCESS_KEY", "wrong", 1);
    }
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt", "--cold", "s3://cold");
    read_site();
    await_log(mount, "cold tier");
    assert_int_equal(counter(mount, "cold_hits"), 0);
    origin_resume(broken);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_prefix_is_mirrored),
        TEST(a_long_listing_is_paged),
        TEST(a_key_may_be_a_file_or_an_archive),
        TEST(refusals_name_their_cause),
        TEST(keys_come_from_the_credentials_file),
        TEST(without_keys_requests_go_unsigned_to_the_endpoint_alone),
        TEST(a_session_token_and_the_right_region_are_sent),
        TEST(a_second_machine_is_served_by_the_bucket),
        TEST_WITH("a dead bucket", a_bad_bucket_costs_speed_only, "dead"),
        TEST_WITH("a stalled bucket", a_bad_bucket_costs_speed_only, "stalled"),
        TEST_WITH("a corrupt bucket", a_bad_bucket_costs_speed_only, "corrupt"),
        TEST_WITH("a bucket that refuses the keys", a_bad_bucket_costs_speed_only, "refusing"),
    };
    return cmocka_run_group_tests(tests, start_server, scratch_teardown);
}
