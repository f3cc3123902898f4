/* A caller's own origin gets the tiers and the rules of freshness. */
#include "support/harness.h"

#include "support/library.h"

#include <stdatomic.h>
#include <stdio.h>

/* Serves the folder "store". A file's version is `revision`. */
static struct {
    atomic_int revision, stats, confirmed, fetches;
    atomic_int failure; /* what fetch() answers */
    atomic_bool down, unversioned;
} store;

static int store_stat(void *arg, const char *path, const char *known, struct larder_item *out)
{
    struct stat status;
    store.stats++;
    if (store.down)
        return -EHOSTUNREACH;
    if (stat(str("store/%s", path), &status) != 0)
        return LARDER_NOT_FOUND;
    if (!store.unversioned)
        snprintf(out->version, sizeof out->version, "r%d", store.revision);
    if (known && strcmp(known, out->version) == 0) {
        store.confirmed++;
        return LARDER_NOT_MODIFIED;
    }
    out->is_directory = S_ISDIR(status.st_mode);
    out->size = (uint64_t)status.st_size;
    out->mtime = status.st_mtime;
    return 0;
}

static int store_fetch(void *arg, const char *path, const char *version, void *buffer,
                       size_t length, uint64_t offset)
{
    store.fetches++;
    if (store.failure)
        return store.failure;
    if (strcmp(version, store.unversioned ? "" : str("r%d", store.revision)) != 0)
        return -ESTALE;
    FILE *file = fopen(str("store/%s", path), "re");
    if (!file)
        return LARDER_NOT_FOUND;
    bool whole = fseek(file, (long)offset, SEEK_SET) == 0 && fread(buffer, length, 1, file) == 1;
    fclose(file);
    return whole ? 0 : -EIO;
}

static int store_list(void *arg, const char *path, struct larder_listing *listing)
{
    larder_listing_add(listing, "v10.cbz", &(struct larder_item){.size = LARDER_SIZE_UNKNOWN});
    larder_listing_add(listing, "../outside", &(struct larder_item){.size = 1});
    larder_listing_add(listing, "a.txt", &(struct larder_item){.size = 3, .version = "r1"});
    return larder_listing_add(listing, "v2", &(struct larder_item){.is_directory = 1});
}

static const struct larder_origin origin = {
    .size = sizeof origin,
    .name = "tests/store",
    .stat = store_stat,
    .fetch = store_fetch,
    .list = store_list,
};

static struct larder *open_store(const char *const *options)
{
    memset(&store, 0, sizeof store);
    store.revision = 1;
    write_text("store/a.txt", "one");
    return library_open_origin(&origin, options);
}

static void not_modified_moves_no_bytes_and_a_change_shows(void **state)
{
    struct larder *larder = open_store(ARGS("ttl=0", "stale=0"));
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_true(store.confirmed > 0);
    assert_int_equal(store.fetches, 1);

    write_text("store/a.txt", "two");
    store.revision++;
    assert_string_equal(library_text(larder, "a.txt"), "two");
}

static void answers_are_trusted_until_forgotten(void **state)
{
    struct larder *larder = open_store(ARGS("ttl=1h", "negative_ttl=1h"));
    struct larder_stat stat;
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_int_equal(larder_stat(larder, "b.txt", &stat), -ENOENT);
    write_text("store/a.txt", "two");
    write_text("store/b.txt", "new");
    store.revision++;
    int asked = store.stats;
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_int_equal(larder_stat(larder, "b.txt", &stat), -ENOENT);
    assert_int_equal(store.stats, asked);

    assert_int_equal(larder_forget(larder, "/"), 0);
    assert_string_equal(library_text(larder, "a.txt"), "two");
    assert_string_equal(library_text(larder, "b.txt"), "new");
}

static void the_cache_serves_when_the_origin_is_down(void **state)
{
    struct larder *larder = open_store(NULL);
    assert_string_equal(library_text(larder, "a.txt"), "one");
    library_close(larder);
    store.down = true;
    larder = library_open_origin(&origin, ARGS("ttl=0", "stale=0"));
    assert_string_equal(library_text(larder, "a.txt"), "one");
    library_close(larder);

    int asked = store.stats;
    larder = library_open_origin(&origin, ARGS("ttl=0", "offline"));
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_int_equal(store.stats, asked);
    assert_int_equal(store.fetches, 1);
}

static void a_second_machine_takes_the_bytes_from_the_cold_tier(void **state)
{
    struct larder *larder = open_store(ARGS("cache_dir=first", "cold=cold"));
    assert_string_equal(library_text(larder, "a.txt"), "one");
    library_close(larder);
    larder = library_open_origin(&origin, ARGS("cache_dir=second", "cold=cold"));
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_int_equal(store.fetches, 1);
}

static void its_archives_open_as_directories(void **state)
{
    shell("mkdir -p store/v2 && echo page > p1.jpg && zip -q store/v10.cbz p1.jpg");
    struct larder *larder = open_store(NULL);
    assert_string_equal(library_list(larder, ""), "a.txt 3|v2/|v10.cbz/");
    assert_string_equal(library_text(larder, "v10.cbz/p1.jpg"), "page\n");
}

static void a_handle_never_mixes_two_versions(void **state)
{
    struct larder *larder = open_store(ARGS("ttl=1h"));
    struct larder_file *file;
    char text[4] = "";
    assert_int_equal(larder_file_open(larder, "a.txt", &file), 0);
    write_text("store/a.txt", "two");
    store.revision++;
    assert_int_equal(larder_file_read(file, text, 3, 0), -ESTALE);
    larder_file_close(file);
    assert_int_equal(larder_read(larder, "a.txt", text, 3, 0), 3);
    assert_string_equal(text, "two");
}

static void size_and_time_stand_in_for_a_version(void **state)
{
    struct larder *larder = open_store(ARGS("ttl=0", "stale=0"));
    store.unversioned = true;
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_string_equal(library_text(larder, "a.txt"), "one");
    assert_int_equal(store.fetches, 1);
    write_text("store/a.txt", "longer");
    assert_string_equal(library_text(larder, "a.txt"), "longer");
}

static void a_failed_fetch_is_an_error_and_is_not_kept(void **state)
{
    struct larder *larder = open_store(NULL);
    char text[3];
    store.failure = -EINTR;
    assert_int_equal(larder_read(larder, "a.txt", text, sizeof text, 0), -EIO);
    assert_contains(larder_error(), "fetch() failed: Interrupted");
    store.failure = 3; /* as if it were read() */
    assert_int_equal(larder_read(larder, "a.txt", text, sizeof text, 0), -EIO);
    assert_contains(larder_error(), "cannot answer 3");
    store.failure = 0;
    assert_string_equal(library_text(larder, "a.txt"), "one");

    struct larder_origin nameless = {
        .size = sizeof nameless, .stat = store_stat, .fetch = store_fetch};
    assert_int_equal(larder_open_origin(&nameless, NULL, &larder), -EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(not_modified_moves_no_bytes_and_a_change_shows),
        TEST(answers_are_trusted_until_forgotten),
        TEST(the_cache_serves_when_the_origin_is_down),
        TEST(a_second_machine_takes_the_bytes_from_the_cold_tier),
        TEST(its_archives_open_as_directories),
        TEST(a_handle_never_mixes_two_versions),
        TEST(size_and_time_stand_in_for_a_version),
        TEST(a_failed_fetch_is_an_error_and_is_not_kept),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
