/* liblarder on archives and folders, its examples, and what its two files export. */
#include "support/harness.h"

#include "support/library.h"

#include <pthread.h>
#include <stdio.h>

static uint8_t *make_comic(void)
{
    uint8_t *large = write_random("pages/p10.jpg", 3 * MIB + 5, 1);
    write_text("pages/p2.jpg", "second");
    write_text("pages/extra/p1.jpg", "first");
    shell("cd pages && ln -s p2.jpg zlink && chmod 640 p2.jpg && touch -d @1700000000 p2.jpg");
    shell("tar czf comic.tgz -C pages . && cd pages && zip -qr ../comic.cbz . -x zlink");
    return large;
}

static void an_archive_is_read_by_path(void **state)
{
    const uint8_t *large = make_comic();
    struct larder *larder = library_open("comic.tgz", NULL);
    assert_string_equal(library_list(larder, "/"), "extra/|p2.jpg 6|p10.jpg 3145733|zlink 6");
    assert_string_equal(library_text(larder, "/extra//p1.jpg"), "first");

    struct larder_stat stat;
    assert_int_equal(larder_stat(larder, "p2.jpg", &stat), 0);
    assert_int_equal(stat.mode, S_IFREG | 0640);
    assert_int_equal(stat.mtime, 1700000000);

    char buffer[64];
    assert_int_equal(larder_read(larder, "p10.jpg", buffer, sizeof buffer, 3 * MIB - 5), 10);
    assert_memory_equal(buffer, large + 3 * MIB - 5, 10);
    assert_int_equal(larder_read(larder, "p10.jpg", buffer, sizeof buffer, UINT64_MAX), 0);
    assert_int_equal(larder_readlink(larder, "zlink", buffer, 7), 6);
    assert_string_equal(buffer, "p2.jpg");
    assert_int_equal(larder_readlink(larder, "zlink", buffer, 6), -ERANGE);
    assert_int_equal(larder_readlink(larder, "p2.jpg", buffer, 7), -EINVAL);
    assert_int_equal(larder_read(larder, "zlink", buffer, 1, 0), -ELOOP);
    assert_int_equal(larder_read(larder, "extra", buffer, 1, 0), -EISDIR);
    assert_int_equal(larder_list(larder, "p2.jpg", NULL, NULL), -ENOTDIR);
    assert_int_equal(larder_stat(larder, "absent.jpg", &stat), -ENOENT);
    assert_contains(larder_error(), "absent.jpg");
}

static int count_to_300(void *arg, const char *name, const struct larder_stat *stat)
{
    int *count = arg;
    return strtol(name, NULL, 10) != ++*count ? -1 : *count == 300 ? 7 : 0;
}

static void a_long_listing_is_in_order_and_can_be_ended(void **state)
{
    shell("mkdir many && cd many && touch {1..400}");
    int count = 0;
    assert_int_equal(larder_list(library_open("many", NULL), "", count_to_300, &count), 7);
    assert_int_equal(count, 300);
}

static void failures_have_a_kind_and_a_cause(void **state)
{
    struct larder *larder;
    assert_int_equal(larder_open("absent\n.zip", NULL, &larder), -ENOENT);
    assert_null(larder);
    assert_int_equal(larder_error_kind(), LARDER_ERROR_SOURCE);
    assert_contains(larder_error(), "absent\\x0a.zip");

    struct larder_config config = {.size = sizeof config, .options = ARGS("cache_size=lots")};
    assert_int_equal(larder_open(".", &config, &larder), -EINVAL);
    assert_int_equal(larder_error_kind(), LARDER_ERROR_USAGE);
    config.options = ARGS("rw");
    assert_int_equal(larder_open(".", &config, &larder), -EINVAL);
    assert_contains(larder_error(), "does not apply to the library");

    shell("echo secret > a.txt && zip -qP sesame a.zip a.txt");
    assert_int_equal(larder_open("a.zip", NULL, &larder), -EACCES);
    assert_int_equal(larder_error_kind(), LARDER_ERROR_NEED_PASSWORD);
    config = (struct larder_config){.size = sizeof config, .passwords = ARGS("no", "sesame")};
    assert_int_equal(larder_open("a.zip", &config, &larder), 0);
    assert_string_equal(library_text(larder, "a.txt"), "secret\n");
    assert_int_equal(larder_close(larder), 0);
}

static void structures_of_other_releases_are_understood(void **state)
{
    make_folder("empty");
    struct larder *larder;
    struct larder_config older = {.size = offsetof(struct larder_config, passwords)};
    memset(&older.passwords, 0xff, sizeof older - older.size);
    assert_int_equal(larder_open("empty", &older, &larder), 0);
    assert_int_equal(larder_close(larder), 0);

    struct {
        struct larder_config config;
        size_t novelty;
    } newer = {.config.size = sizeof newer};
    assert_int_equal(larder_open("empty", &newer.config, &larder), 0);
    assert_int_equal(larder_close(larder), 0);
    newer.novelty = 1;
    assert_int_equal(larder_open("empty", &newer.config, &larder), -E2BIG);
    newer.config.size = 0;
    assert_int_equal(larder_open("empty", &newer.config, &larder), -EINVAL);
}

static void a_map_is_in_place_and_outlives_eviction_and_change(void **state)
{
    const uint8_t *bytes = write_random("www/a.bin", 24 * MIB, 2);
    struct larder *larder = library_open("www", ARGS("copy=always", "cache_size=8M", "ttl=0"));
    struct larder_file *file;
    struct larder_map first, again, joined, partial;
    assert_int_equal(larder_file_open(larder, "a.bin", &file), 0);
    assert_int_equal(larder_file_stat(file)->size, 24 * MIB);
    assert_int_equal(larder_map(file, 100, 4096, 0, &first), 0);
    assert_int_equal(larder_map(file, MIB - 10, 20, LARDER_MAP_PARTIAL, &partial), 0);
    assert_int_equal(partial.length, 10);
    assert_int_equal(larder_map(file, MIB - 10, 20, LARDER_MAP_PARTIAL, &again), 0);
    assert_ptr_equal(again.data, partial.data);
    larder_unmap(&again);

    assert_int_equal(larder_map(file, 5, SIZE_MAX, 0, &joined), 0);
    assert_int_equal(joined.length, 24 * MIB - 5);
    assert_int_equal(larder_map(file, 24 * MIB, 1, 0, &again), 0);
    assert_int_equal(again.length, 0);
    larder_unmap(&again);
    assert_int_equal(larder_map(file, 0, 1, 2, &again), -EINVAL);
    larder_file_close(file);
    await(library_statistic(larder, "evictions") > 0);

    write_text("www/a.bin", "changed");
    assert_int_equal(larder_clear(larder), 0);
    assert_string_equal(library_text(larder, "a.bin"), "changed");
    assert_memory_equal(first.data, bytes + 100, 4096);
    assert_memory_equal(partial.data, bytes + MIB - 10, 10);
    assert_true(memcmp(joined.data, bytes + 5, joined.length) == 0);
    larder_unmap(&first);
    larder_unmap(&first);
    larder_unmap(&partial);
    larder_unmap(&joined);
}

struct reader {
    struct larder_file *file;
    const uint8_t *expected;
    uint64_t seed;
};

static void *read_at_random(void *arg)
{
    struct reader *reader = arg;
    for (int i = 0; i < 2000; i++) {
        char buffer[4096];
        uint64_t offset = random_below(&reader->seed, 3 * MIB - sizeof buffer);
        if (larder_file_read(reader->file, buffer, sizeof buffer, offset) != sizeof buffer ||
            memcmp(buffer, reader->expected + offset, sizeof buffer) != 0)
            scratch_complain("wrong bytes at %zu: %s", (size_t)offset, larder_error());
    }
    return NULL;
}

static void threads_share_a_file_and_the_work(void **state)
{
    const uint8_t *large = make_comic();
    struct larder *larder = library_open("pages", ARGS("copy=always", "memory"));
    struct larder_file *file;
    assert_int_equal(larder_file_open(larder, "p10.jpg", &file), 0);
    struct reader readers[4];
    pthread_t threads[COUNT_OF(readers)];
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        readers[i] = (struct reader){file, large, i + 1};
        assert_int_equal(pthread_create(&threads[i], NULL, read_at_random, &readers[i]), 0);
    }
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        pthread_join(threads[i], NULL);
    larder_file_close(file);
    assert_true(library_statistic(larder, "hits") > 7000);
    assert_in_range(library_statistic(larder, "origin_bytes"), 3 * MIB, 3 * MIB + 4 * KIB);
    assert_false(exists(str("%s/.cache/larder", getenv("HOME"))));
}

static void a_path_follows_an_archive_that_is_replaced(void **state)
{
    const char *pack =
        "mkdir -p shelf && echo -n %s > a.txt && tar czf new a.txt && mv new shelf/a.tgz";
    shell(pack, "one");
    struct larder *eager[] = {library_open("shelf/a.tgz", ARGS("ttl=0")),
                              library_open("shelf", ARGS("ttl=0"))};
    struct larder *trusting[] = {library_open("shelf/a.tgz", ARGS("ttl=1h")),
                                 library_open("shelf", ARGS("ttl=1h"))};
    const char *paths[] = {"a.txt", "a.tgz/a.txt"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        assert_string_equal(library_text(eager[i], paths[i]), "one");
        assert_string_equal(library_text(trusting[i], paths[i]), "one");
    }
    shell(pack, "two");
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        assert_string_equal(library_text(eager[i], paths[i]), "two");
        assert_int_equal(larder_forget(trusting[i], ""), 0);
        assert_string_equal(library_text(trusting[i], paths[i]), "two");
    }
}

#define MANY_FILES 5000

static void *read_many_paths(void *arg)
{
    for (int i = 0; i < MANY_FILES; i++) {
        char path[16], text[16] = "";
        int number = i % 3 ? i : i % 30;
        snprintf(path, sizeof path, "%d", number);
        if (larder_read(arg, path, text, sizeof text - 1, 0) < 0 || strcmp(text, path) != 0)
            scratch_complain("%s holds '%s': %s", path, text, larder_error());
    }
    return NULL;
}

static void threads_read_by_path_while_another_forgets(void **state)
{
    run_ok("python3", "-c",
           "import sys, zipfile\n"
           "with zipfile.ZipFile('many.zip', 'w', zipfile.ZIP_DEFLATED) as z:\n"
           "    for i in range(int(sys.argv[1])): z.writestr(str(i), str(i))",
           str("%d", MANY_FILES));
    struct larder *larder = library_open("many.zip", NULL);
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, read_many_paths, larder), 0);
    for (int i = 0; i < 10; i++)
        if (larder_forget(larder, i % 2 ? "" : "3") < 0)
            scratch_complain("%s", larder_error());
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
}

static void clear_empties_the_cache_of_every_source(void **state)
{
    make_comic();
    struct larder *larder = library_open("comic.tgz", NULL);
    assert_string_equal(library_text(larder, "p2.jpg"), "second");
    library_close(larder);
    larder = library_open("pages/extra", NULL);
    assert_true(library_statistic(larder, "cached_bytes") > MIB);
    assert_int_equal(larder_clear(larder), 0);
    assert_int_equal(library_statistic(larder, "cached_entries"), 0);
    uint64_t value;
    for (size_t i = 0; larder_statistic_name(i); i++)
        assert_int_equal(larder_statistic(larder, larder_statistic_name(i), &value), 0);
    assert_int_equal(larder_statistic(larder, "luck", &value), -ENOENT);
    assert_int_equal(library_statistic(library_open("comic.tgz", NULL), "scans"), 1);
}

static void the_examples_run(void **state)
{
    const uint8_t *large = make_comic();
    const char *read_page = BUILD_DIR "/examples/read_page";
    assert_string_equal(run_ok(read_page, "comic.cbz", "1"), "first");
    struct result third = expect_exit(run(read_page, "comic.cbz", "3"), 0);
    assert_int_equal(third.out_length, 3 * MIB + 5);
    assert_true(memcmp(third.out, large, third.out_length) == 0);
    assert_string_equal(expect_exit(run(read_page, "comic.cbz", "4"), 1).err,
                        "read_page: there is no such page\n");
    assert_contains(expect_exit(run(read_page, "absent.cbz", "1"), 1).err, "absent.cbz");

    const char *own_origin = BUILD_DIR "/examples/own_origin";
    assert_string_equal(run_ok(own_origin), "All is well.\n13 bytes came from the origin.\n");
    assert_string_equal(run_ok(own_origin), "All is well.\n0 bytes came from the origin.\n");
}

/* Some of the libraries that decode these would complain by themselves. */
static void damage_prints_nothing(void **state)
{
    need_program("7z");
    shell("mkdir pages && seq 30000 > pages/1 && seq 5 40000 > pages/2 && "
          "zip -qj a.zip pages/2 && 7z a a.7z ./pages/2 && tar cJf a.txz -C pages 2");
    const char *rar = "python3 '" TESTS_DIR "/fixtures/rar.py' %s pages %s --compress --solid %s 1";
    shell(rar, "rar4", "crc.rar", "--damage");
    shell(rar, "rar4", "garbled.rar", "--garble");
    shell(rar, "rar5", "five.rar", "--garble");
    const char *archives[] = {"a.zip", "a.7z", "a.txz", "crc.rar", "garbled.rar", "five.rar"};
    for (size_t i = 0; i < COUNT_OF(archives); i++) {
        if (archives[i][0] == 'a')
            flip_byte(archives[i], 1000);
        const char *said =
            expect_exit(run(BUILD_DIR "/examples/read_page", archives[i], "1"), 1).err;
        if (strstr(said, "read_page: ") != said || strchr(said, '\n')[1])
            fail_msg("%s printed: %s", archives[i], said);
    }
}

static void the_libraries_export_the_header_and_need_no_fuse(void **state)
{
    const char *declared = shell("grep -E '^[a-z]' '" TESTS_DIR "/../include/larder.h' | "
                                 "grep -oE 'larder_[a-z_]+\\(' | tr -d '(' | sort");
    assert_contains(declared, "larder_version\n");
    const char *names = "awk '$2 ~ /^[B-Z]$/ { sub(/@.*/, \"\", $3); print $3 }' | sort";
    assert_string_equal(shell("nm -D --defined-only '" BUILD_DIR "/liblarder.so' | %s", names),
                        declared);
    assert_string_equal(shell("nm -g --defined-only '" BUILD_DIR "/liblarder.a' | %s", names),
                        declared);
    const char *needed = shell("nm -u '" BUILD_DIR "/liblarder.a'");
    const char *forbidden[] = {" fuse_",    " exit\n",   " stdout\n",
                               " stderr\n", " printf\n", " syslog\n"};
    for (size_t i = 0; i < COUNT_OF(forbidden); i++)
        if (strstr(needed, forbidden[i]))
            fail_msg("the library uses%s", forbidden[i]);
    assert_string_equal(larder_version(), LARDER_VERSION);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(an_archive_is_read_by_path),
        TEST(a_long_listing_is_in_order_and_can_be_ended),
        TEST(failures_have_a_kind_and_a_cause),
        TEST(structures_of_other_releases_are_understood),
        TEST(a_map_is_in_place_and_outlives_eviction_and_change),
        TEST(threads_share_a_file_and_the_work),
        TEST(a_path_follows_an_archive_that_is_replaced),
        TEST(threads_read_by_path_while_another_forgets),
        TEST(clear_empties_the_cache_of_every_source),
        TEST(the_examples_run),
        TEST(damage_prints_nothing),
        TEST(the_libraries_export_the_header_and_need_no_fuse),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
