#include "base/text.h"
#include "support/harness.h"

static void natural_order_is_total(void **state)
{
    static const char *const sorted[] = {
        "",  "-", "0",  "00", "01",   "1",     "1a",   "2",  "10", "99999999999999999999999",
        "A", "a", "a.", "a1", "a1b2", "a1b10", "a01c", "a2", "B",  "\xc3\xa9",
    };
    for (size_t i = 0; i < COUNT_OF(sorted); i++) {
        for (size_t j = 0; j < COUNT_OF(sorted); j++) {
            int order = natural_compare(sorted[i], sorted[j]);
            if ((order > 0) - (order < 0) != (i > j) - (i < j))
                fail_msg("\"%s\" against \"%s\" gave %d", sorted[i], sorted[j], order);
        }
    }
}

static void escaping_leaves_one_harmless_line(void **state)
{
    char line[64];
    text_escape(line, sizeof line, "a\n\x1b[2J \xc3\xa9 \xff \xc2\x9b \xed\xa0\x80");
    assert_string_equal(line, "a\\x0a\\x1b[2J \xc3\xa9 \\xff \\xc2\\x9b \\xed\\xa0\\x80");
    text_escape(line, 4, "ab\xc3\xa9");
    assert_string_equal(line, "ab");
}

static void a_path_is_below_whole_names_only(void **state)
{
    assert_string_equal(path_below("a/b/c", "a"), "b/c");
    assert_string_equal(path_below("a", "a"), "");
    assert_string_equal(path_below("a/b", ""), "a/b");
    assert_string_equal(path_below("/a", "/"), "a");
    assert_null(path_below("ab/c", "a"));
    assert_null(path_below("a", "a/b"));
}

static void a_long_name_does_not_hide_the_cause(void **state)
{
    struct error err;
    assert_int_equal(fail(&err, -ENOSPC, "cannot write %02000d", 1), -ENOSPC);
    assert_contains(err.text, "...: No space left on device");
    assert_int_equal(fail_damaged(&err, "bad CRC"), -EIO);
    error_prefix(&err, "%02000d", 1);
    assert_contains(err.text, "...: bad CRC");
    assert_int_equal(err.kind, ERROR_DAMAGED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(natural_order_is_total),
        cmocka_unit_test(escaping_leaves_one_harmless_line),
        cmocka_unit_test(a_path_is_below_whole_names_only),
        cmocka_unit_test(a_long_name_does_not_hide_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
