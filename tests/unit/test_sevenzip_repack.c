/* The small archive that a 7z block is handed over in. */
#include "archive/sevenzip/plan.h"
#include "base/slice.h"
#include "support/harness.h"

/* Both are the description of a folder, and have the same length. */
static void assert_repacked_as(const char *stated, const char *wanted, size_t length)
{
    struct plan plan = {0};
    struct fields fields = {.at = (const uint8_t *)stated, .left = length};
    assert_true(folder_parse(&fields, &plan.folder));
    plan.folder.coders[0].size = 0x12345;
    assert_int_equal(source_from_memory("packed", 0, strdup("x"), 1, &plan.inputs[0], NULL), 0);
    AUTO_SOURCE struct source *packed = plan.inputs[0];
    AUTO_SOURCE struct source *repacked = NULL;
    assert_int_equal(sevenzip_repack(&plan, &repacked, NULL), 0);
    char *bytes = scratch_alloc(repacked->size);
    assert_int_equal(source_read(repacked, bytes, repacked->size, 0, NULL), 0);
    assert_non_null(memmem(bytes, repacked->size, wanted, length));
}

#define LZMA(dictionary) "\x01\x23\x03\x01\x01\x05\x5d" dictionary
#define LZMA2(code) "\x01\x21\x21\x01" code

static void a_dictionary_is_cut_to_the_size_of_the_output(void **state)
{
    assert_repacked_as(LZMA("\x00\x00\x00\xfc"), LZMA("\x45\x23\x01\x00"), 11);
    assert_repacked_as(LZMA2("\x28"), LZMA2("\x09"), 5); /* 96 KiB */
}

static void a_smaller_dictionary_is_kept(void **state)
{
    assert_repacked_as(LZMA("\x00\x00\x01\x00"), LZMA("\x00\x00\x01\x00"), 11);
    assert_repacked_as(LZMA2("\x08"), LZMA2("\x08"), 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_dictionary_is_cut_to_the_size_of_the_output),
        TEST(a_smaller_dictionary_is_kept),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
