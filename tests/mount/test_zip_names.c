/* The names in zips: encodings, separators and lengths. */
#include "support/zips.h"

static void long_names_stay_apart_and_keep_their_extension(void **state)
{
    make_zip("long_names");
    mount_larder("a.zip", "mnt");
    assert_string_equal(shell("cat mnt/*.txt | sort"), "1\n2\n");
    shell("ls mnt | iconv -f UTF-8 -t UTF-8");
}

static void the_encoding_option_overrides_detection_and_the_cached_catalog(void **state)
{
    make_zip("encoded cp1253 'αρχείο.txt'");
    struct mounted *mount = mount_larder("a.zip", "mnt");
    assert_false(exists("mnt/αρχείο.txt"));
    unmount(mount);
    mount_larder("a.zip", "mnt", "--encoding", "windows-1253");
    assert_same_tree("tree", "mnt", COMPARE_CONTENT);
    struct result refusal = mount_refused("a.zip", "other", "--encoding", "klingon");
    assert_contains(expect_exit(refusal, 2).err, "klingon");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST_ON(it_shows_what_was_packed, "odd_paths"),
        TEST_ON(it_shows_what_was_packed, "unicode_names"),
        TEST_ON(it_shows_what_was_packed, "encoded cp932 表示/ソフト.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded big5 功能/許可說明.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded gbk 文档/使用说明.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp949 문서/사용설명서.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp866 Документы/отчёт.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp1251 Документы/отчёт.txt"),
        TEST_ON(it_shows_what_was_packed, "encoded cp850 Año/informação.txt"),
        TEST(long_names_stay_apart_and_keep_their_extension),
        TEST(the_encoding_option_overrides_detection_and_the_cached_catalog),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
