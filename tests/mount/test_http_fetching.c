/* How much is fetched, and when. */
#include "support/web.h"

#include <signal.h>

static struct job *start_comparing(const char *name)
{
    return job_start(ARGS("cmp", str("www/%s", name), str("mnt/%s", name)), NULL);
}

static void one_member_of_a_large_zip_is_cheap(void **state)
{
    for (unsigned i = 0; i < 500; i++) {
        static char text[200000];
        random_fill(text, sizeof text, i);
        if (i == 251)
            random_fill_text(text, sizeof text / 8, i);
        write_file(str("tree/p%03u.jpg", i), text, sizeof text);
    }
    shell("mkdir www; cd tree; zip -q0 ../www/a.zip p[01]* p2[0-4]* p250*;"
          "zip -qg1 ../www/a.zip p251*; zip -qg0 ../www/a.zip p25[2-9]* p2[6-9]* p[34]*");
    backdate("www");
    struct server *server = nginx_start("www", "");
    struct traffic before = {0};
    /* One is deflated, and the other is stored across two chunks. */
    for (const char *const *name = ARGS("p251.jpg", "p005.jpg"); *name; name++) {
        struct mounted *mount = mount_larder(str("%s/a.zip", server->url), "mnt", "--memory");
        assert_same_file(str("tree/%s", *name), str("mnt/%s", *name));
        unmount(mount);
        struct traffic after = nginx_traffic(server);
        assert_in_range(after.requests - before.requests, 2, 10);
        assert_in_range(after.bytes - before.bytes, 180000, 6 * MIB);
        before = after;
    }
}

static void eight_readers_and_a_remount_download_once(void **state)
{
    const size_t size = 9 * MIB + 3;
    write_random("www/a.bin", size, 1);
    struct origin *origin = origin_start("www");
    origin_behave(origin, *state);
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    origin_hold(origin, "/a.bin", 4096);
    struct job *readers[8];
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        readers[i] = job_start(ARGS("cmp", "-i", str("%zuM", i), "www/a.bin", "mnt/a.bin"), NULL);
    origin_await_held(origin, 1);
    origin_resume(origin);
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        expect_exit(job_wait(readers[i]), 0);
    assert_int_equal(counter(mount, "origin_bytes"), size);
    unmount(mount);

    mount_larder(origin_url(origin, "/"), "mnt", ALWAYS_ASK);
    assert_same_file("www/a.bin", "mnt/a.bin");
    assert_int_equal(origin_bytes(origin, "/a.bin"), size);
}

static void a_reader_does_not_wait_for_the_whole_object(void **state)
{
    uint8_t *bytes = write_random("www/a.bin", 6 * MIB, 1);
    struct origin *origin = origin_start("www");
    origin_behave(origin, *state);
    origin_hold(origin, "/a.bin", MIB + 100000);
    mount_larder(origin_url(origin, "/"), "mnt");
    assert_int_equal(read_part(open_for_test("mnt/a.bin"), bytes, 100000, 0), 0);
    origin_resume(origin);
    assert_same_file("www/a.bin", "mnt/a.bin");
}

static void connections_are_kept_alive(void **state)
{
    for (int i = 0; i < 20; i++)
        write_random(str("www/%d/a", i), 3000, 1);
    backdate("www");
    struct server *server = nginx_start("www", "autoindex on;");
    mount_larder(server->url, "mnt");
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    struct traffic traffic = nginx_traffic(server);
    assert_in_range(traffic.requests, 40, 70);
    assert_int_equal(traffic.connections, 1);
}

static void sequential_reading_runs_ahead_on_several_connections(void **state)
{
    uint8_t *bytes = write_random("www/a.bin", 48 * MIB, 1);
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    origin_hold(origin, "/a.bin", 9 * MIB);
    assert_int_equal(read_part(open_for_test("mnt/a.bin"), bytes, 8 * MIB, 0), 0);
    /* One connection is stalled just ahead of the reader, and the others go past it. */
    origin_await_held(origin, 1);
    await_counter(mount, "origin_bytes", 16 * MIB);
    assert_in_range(origin_connections(origin), 2, 40);
    assert_in_range(origin_bytes(origin, NULL), 16 * MIB, (9 + 28) * MIB);
    origin_resume(origin);
    assert_same_file("www/a.bin", "mnt/a.bin");
    assert_int_equal(origin_bytes(origin, NULL), 48 * MIB);
}

static void read_ahead_starts_at_once_in_a_plain_file(void **state)
{
    uint8_t *bytes = write_random("www/a.bin", 16 * MIB, 1);
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    int fd = open_for_test("mnt/a.bin");
    assert_int_equal(read_part(fd, bytes, MIB, 0), 0);
    await_counter(mount, "origin_bytes", 5 * MIB);
    assert_in_range(origin_gets(origin, "/a.bin"), 5, 6); /* the kernel may read a chunk more */
}

static void the_cover_of_a_comic_starts_no_read_ahead(void **state)
{
    for (unsigned i = 0; i < 10; i++)
        write_random(str("tree/p%u.jpg", i), 1500 * KIB, i);
    shell("mkdir www; cd tree; zip -q0 ../www/a.cbz *");
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_same_file("tree/p0.jpg", "mnt/a.cbz/p0.jpg");
    unmount(mount);
    assert_in_range(origin_bytes(origin, NULL), 1500 * KIB, 4 * MIB);
}

static void read_ahead_stays_narrow_while_chunks_come_slowly(void **state)
{
    uint8_t *bytes = write_random("www/a.bin", 48 * MIB, 1);
    struct origin *origin = origin_start("www");
    origin_behave(origin, "slow");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_int_equal(read_part(open_for_test("mnt/a.bin"), bytes, 12 * MIB, 0), 0);
    await_counter(mount, "origin_bytes", 20 * MIB);
    assert_in_range(origin_gets(origin, "/a.bin"), 20, 12 + 16 + 2);
}

static void random_reading_fetches_only_its_chunks(void **state)
{
    uint8_t *bytes = write_random("www/a.bin", 32 * MIB, 1);
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    int fd = open_for_test("mnt/a.bin");
    static const unsigned chunks[] = {0, 17, 5, 6, 7, 8, 29, 11, 23, 2};
    for (size_t i = 0; i < COUNT_OF(chunks); i++)
        assert_int_equal(read_part(fd, bytes, 4096, chunks[i] * MIB + 300 * KIB), 0);
    assert_int_equal(counter(mount, "origin_bytes"), COUNT_OF(chunks) * MIB);
    assert_int_equal(origin_gets(origin, "/a.bin"), COUNT_OF(chunks));
}

static void readers_share_the_room_for_read_ahead(void **state)
{
    write_random("www/0", 40 * MIB, 1);
    shell("cd www; ln 0 1; ln 0 2");
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt", "--cache-size", "80M");
    struct job *readers[] = {start_comparing("0"), start_comparing("1"), start_comparing("2")};
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        expect_exit(job_wait(readers[i]), 0);
    assert_in_range(origin_bytes(origin, NULL), 120 * MIB, 132 * MIB);
}

static struct origin *mount_small_files(int count)
{
    for (int i = 0; i < count; i++)
        write_random(str("www/p%d", i), 20000, (uint64_t)i);
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt");
    assert_int_equal(list_errno("mnt"), 0);
    return origin;
}

static void the_next_files_are_on_their_way(void **state)
{
    struct origin *origin = mount_small_files(100);
    for (int i = 0; i < 5; i++)
        assert_same_file(str("www/p%d", i), str("mnt/p%d", i));
    await(origin_gets(origin, "/p5") && origin_gets(origin, "/p9"));
    assert_int_equal(origin_requests(origin, "/p40"), 0);
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
    assert_int_equal(origin_bytes(origin, NULL), 100 * 20000);
}

static void files_read_out_of_turn_bring_no_others(void **state)
{
    struct origin *origin = mount_small_files(100);
    for (int i = 0; i < 20; i++)
        assert_same_file(str("www/p%d", i * 37 % 100), str("mnt/p%d", i * 37 % 100));
    assert_int_equal(origin_bytes(origin, NULL), 20 * 20000);
}

static void a_blocked_reader_can_be_interrupted(void **state)
{
    write_random("www/d/a", 100000, 1);
    struct origin *origin = origin_start("www");
    mount_larder(origin_url(origin, "/"), "mnt", "--timeout", "1h");
    static const struct {
        const char *program, *path, *held;
        int64_t offset;
    } waits[] = {
        {"ls", "mnt/d/", "/d/", HOLD_ANSWER},
        {"cat", "mnt/d/a", "/d/a", HOLD_ANSWER},
        {"cat", "mnt/d/a", "/d/a", 4096},
    };
    for (size_t i = 0; i < COUNT_OF(waits); i++) {
        origin_hold(origin, waits[i].held, waits[i].offset);
        struct job *reader = job_start(ARGS(waits[i].program, waits[i].path), NULL);
        origin_await_held(origin, 1);
        expect_exit(job_stop(reader, SIGINT), 128 + SIGINT);
        origin_resume(origin);
        await(origin_held(origin) == 0);
    }
    assert_same_tree("www", "mnt", COMPARE_CONTENT);
}

static void a_hundred_blocked_readers_do_not_delay_a_hit(void **state)
{
    struct job *readers[100];
    write_random("www/hit", 2 * MIB, 1);
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        write_random(str("www/%zu", i), 10000, i);
    struct origin *origin = origin_start("www");
    struct mounted *mount = mount_larder(origin_url(origin, "/"), "mnt");
    assert_same_file("www/hit", "mnt/hit");
    unmount(mount);

    /* A new mount, so that the hit is Larder's and not the kernel's. */
    mount = mount_larder(origin_url(origin, "/"), "mnt", "--timeout", "1h", "--ttl", "1h");
    origin_hold(origin, NULL, *(int *)*state);
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        readers[i] = start_comparing(str("%zu", i));
    origin_await_held(origin, COUNT_OF(readers));
    expect_exit(job_wait(start_comparing("hit")), 0);
    assert_true(counter(mount, "hits") > 0);
    origin_resume(origin);
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        expect_exit(job_wait(readers[i]), 0);
}

static void the_proxy_variables_are_followed(void **state)
{
    write_text("www/a", "through the proxy");
    struct origin *proxy = origin_start("www"), *direct = origin_start("other");
    setenv("http_proxy", origin_url(proxy, ""), 1);
    unsetenv("no_proxy");
    unsetenv("NO_PROXY");
    mount_larder(origin_url(direct, "/"), "mnt");
    assert_file_text("mnt/a", "through the proxy");
    assert_int_equal(origin_requests(direct, NULL), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(one_member_of_a_large_zip_is_cheap),
        TEST_WITH("eight readers, ranges", eight_readers_and_a_remount_download_once, ""),
        TEST_WITH("eight readers, no ranges", eight_readers_and_a_remount_download_once,
                  "no-range"),
        TEST_WITH("first bytes, ranges", a_reader_does_not_wait_for_the_whole_object, ""),
        TEST_WITH("first bytes, no ranges", a_reader_does_not_wait_for_the_whole_object,
                  "no-range"),
        TEST(connections_are_kept_alive),
        TEST(sequential_reading_runs_ahead_on_several_connections),
        TEST(read_ahead_starts_at_once_in_a_plain_file),
        TEST(the_cover_of_a_comic_starts_no_read_ahead),
        TEST(read_ahead_stays_narrow_while_chunks_come_slowly),
        TEST(random_reading_fetches_only_its_chunks),
        TEST(readers_share_the_room_for_read_ahead),
        TEST(the_next_files_are_on_their_way),
        TEST(files_read_out_of_turn_bring_no_others),
        TEST(a_blocked_reader_can_be_interrupted),
        TEST_WITH("100 blocked before the answer", a_hundred_blocked_readers_do_not_delay_a_hit,
                  &(int){HOLD_ANSWER}),
        TEST_WITH("100 blocked in the body", a_hundred_blocked_readers_do_not_delay_a_hit,
                  &(int){4096}),
        TEST(the_proxy_variables_are_followed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
