/* What reading a solid archive costs. */
#include "support/packers.h"
#include "support/readers.h"

#define PAGES 40
#define PAGE_SIZE 300007
#define TOTAL ((uint64_t)PAGES * PAGE_SIZE)

static char *page_path(const char *folder, uint64_t page)
{
    return str("%s/%03u", folder, (unsigned)page);
}

static void pack_pages(const char *recipe)
{
    for (unsigned page = 0; page < PAGES; page++)
        write_page(page_path("tree", page), PAGE_SIZE, page);
    pack("comic", recipe);
}

static void assert_page(unsigned page)
{
    assert_same_file(page_path("tree", page), page_path("mnt", page));
}

static bool read_any_page(void *arg, uint64_t *random)
{
    char *path = page_path("mnt", random_below(random, PAGES));
    int code = read_errno(path);
    if (code)
        scratch_complain("%s: %s", path, strerror(code));
    return !code;
}

static void it_is_decoded_once_in_any_order(void **state)
{
    pack_pages(*state);
    /* Forwards, backwards, hopping, and from many threads. */
    const unsigned steps[] = {1, PAGES - 1, 17, 0};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        remove_tree("cache");
        struct mounted *mount = mount_larder("comic", "mnt");
        uint64_t list = counter(mount, "decoded_bytes"); /* a xar's list of files counts too */
        assert_in_range(list, 0, strstr(*state, "xar") ? PAGE_SIZE / 2 : 0);
        if (!steps[i])
            readers_wait(readers_start(8, 10, random_seed(1), read_any_page, NULL));
        for (unsigned turn = 0; turn < PAGES; turn++)
            assert_page(steps[i] ? turn * steps[i] % PAGES : turn);
        assert_int_equal(counter(mount, "decoded_bytes"), list + TOTAL);
        unmount(mount);
    }
    assert_remount_is_free("comic");
}

static void the_cover_costs_only_itself(void **state)
{
    pack_pages(*state);
    struct mounted *mount = mount_larder("comic", "mnt");
    assert_page(0);
    assert_int_equal(counter(mount, "decoded_bytes"), PAGE_SIZE);
}

static void paging_through_a_small_cache_decodes_it_once(void **state)
{
    pack_pages(*state);
    struct mounted *mount = mount_larder("comic", "mnt", "--cache-size", "6M");
    for (unsigned page = 0; page < PAGES; page++)
        assert_page(page);
    assert_int_equal(counter(mount, "decoded_bytes"), TOTAL);
    assert_true(counter(mount, "evictions") > 0);
}

static void a_page_of_one_that_is_not_solid_costs_itself(void **state)
{
    pack_pages(*state);
    struct mounted *mount = mount_larder("comic", "mnt");
    assert_page(PAGES / 2);
    assert_int_equal(counter(mount, "decoded_bytes"), PAGE_SIZE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(it_is_decoded_once_in_any_order, "sevenzip"),
        TEST_ON(it_is_decoded_once_in_any_order, "sevenzip -ms=7f"),
        TEST_ON(it_is_decoded_once_in_any_order, "sevenzip -m0=Deflate64"),
        TEST_ON(it_is_decoded_once_in_any_order, "rar4 --compress --solid"),
        TEST_ON(it_is_decoded_once_in_any_order, "rar5 --compress --solid"),
        TEST_ON(it_is_decoded_once_in_any_order, "cab -z"),
        TEST_ON(it_is_decoded_once_in_any_order, "with_bsdtar --format xar"),
        TEST_ON(the_cover_costs_only_itself, "sevenzip"),
        TEST_ON(the_cover_costs_only_itself, "rar4 --compress --solid"),
        TEST_ON(paging_through_a_small_cache_decodes_it_once, "sevenzip"),
        TEST_ON(a_page_of_one_that_is_not_solid_costs_itself, "sevenzip -ms=off"),
        TEST_ON(a_page_of_one_that_is_not_solid_costs_itself, "rar5 --compress"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
