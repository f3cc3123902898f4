/* What is read from names and stamps alone. */
#include "archive/archive.h"
#include "archive/dos_time.h"
#include "archive/names.h"
#include "archive/volume.h"
#include "support/harness.h"

#include <iconv.h>

static struct error err;

static void the_extension_decides_what_opens(void **state)
{
    const char *open[] = {"Vol 1.CBZ", "a.tar.GZ", "a.tgz", "a.tar.Z", "a.7z.001", "a.iso"};
    const char *shut[] = {"a.docx", "a.jar", "a.gz", ".zip", "azip", "a.001", "a.7z.002", "zip"};
    for (size_t i = 0; i < COUNT_OF(open); i++)
        assert_true(archive_name_matches(open[i], NULL));
    for (size_t i = 0; i < COUNT_OF(shut); i++)
        assert_false(archive_name_matches(shut[i], NULL));
    assert_true(archive_name_matches("a.epub", "jar, .EPUB,"));
    assert_false(archive_name_matches("a.zip", "jar, .EPUB,"));
    assert_false(archive_name_matches("a.zip", ""));
}

static const char *face_of(const char *name)
{
    char face[NAME_MAX + 1];
    return volume_face(name, face) ? str("%s", face) : "none";
}

static void a_volume_knows_the_face_of_its_set(void **state)
{
    const char *pairs[][2] = {
        {"x.part2.rar", "x.part1.rar"},
        {"x.PART010.RAR", "x.PART001.RAR"},
        {"x.r00", "x.rar"},
        {"X.S12", "X.RAR"},
        {"x.z01", "x.zip"},
        {"x.z100", "x.zip"},
        {"x.7z.002", "x.7z.001"},
        {"x.7z.1000", "x.7z.001"},
        {"x.part01.rar", "none"},
        {"x.7z.001", "none"},
        {"x2.rar", "none"},
        {"x.zip", "none"},
        {"x.a01", "none"},
        {"002", "none"},
    };
    for (size_t i = 0; i < COUNT_OF(pairs); i++)
        assert_string_equal(face_of(pairs[i][0]), pairs[i][1]);
}

static char *encode(const char *encoding, const char *text)
{
    size_t left = strlen(text), room = left;
    char *in = (char *)text, *encoded = scratch_alloc(room), *out = encoded;
    iconv_t converter = iconv_open(encoding, "UTF-8");
    assert_int_equal(iconv(converter, &in, &left, &out, &room), 0);
    iconv_close(converter);
    return encoded;
}

static char *decode(const char *encoding, const char *name)
{
    AUTO_BYTES struct bytes sample = {0};
    AUTO_BYTES struct bytes out = {0};
    struct names *names = NULL;
    names_sample(&sample, name, strlen(name));
    assert_ok(names_open(encoding, &sample, &names, &err), &err);
    assert_ok(names_decode(names, name, strlen(name), &out, &err), &err);
    names_close(names);
    return str("%s", out.data);
}

static void one_short_name_is_enough_to_detect(void **state)
{
    const char *pairs[][2] = {
        {"CP932", "日本語.txt"},     {"CP932", "テスト/001.jpg"}, {"CP932", "第01巻"},
        {"GBK", "中文.txt"},         {"GBK", "新建文件夹/图片"},  {"GBK", "测试文档.doc"},
        {"BIG5", "中文檔案.txt"},    {"BIG5", "新增資料夾"},      {"EUC-KR", "한글.txt"},
        {"EUC-KR", "새 폴더/사진"},  {"CP866", "Привет.txt"},     {"CP866", "ОТЧЕТ.DOC"},
        {"CP1251", "Новая папка"},   {"CP1251", "файл.txt"},      {"CP437", "Größe.txt"},
        {"CP437", "café.txt"},       {"CP437", "Übersicht.pdf"},  {"CP850", "São Paulo.jpg"},
        {"CP850", "smørrebrød.txt"}, {"CP1252", "déjà vu.mp3"},
    };
    for (size_t i = 0; i < COUNT_OF(pairs); i++)
        assert_string_equal(decode(NULL, encode(pairs[i][0], pairs[i][1])), pairs[i][1]);
}

static void a_given_encoding_loses_nothing(void **state)
{
    assert_string_equal(decode("latin1", "caf\xe9"), "café");
    assert_string_equal(decode("latin1", "café"), "café");
    assert_string_equal(decode("Shift_JIS", "\x95\\\\~"), "表\\~");
    assert_string_equal(decode("Shift_JIS", "a\xff\x95"), "a%FF%95");
    struct names *names;
    assert_int_equal(names_open("klingon", NULL, &names, &err), -EINVAL);
    assert_int_equal(err.kind, ERROR_USAGE);
}

static void dos_times_agree_with_the_calendar(void **state)
{
    for (int year = 0; year < 128; year++) {
        for (int month = 1; month <= 12; month++) {
            struct tm date = {.tm_year = 80 + year,
                              .tm_mon = month - 1,
                              .tm_mday = 28,
                              .tm_hour = 23,
                              .tm_min = 59,
                              .tm_sec = 58};
            uint32_t stamp =
                (uint32_t)year << 25 | month << 21 | 28 << 16 | 23 << 11 | 59 << 5 | 29;
            assert_int_equal(dos_time(stamp).tv_sec, timegm(&date));
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_extension_decides_what_opens),   TEST(a_volume_knows_the_face_of_its_set),
        TEST(one_short_name_is_enough_to_detect), TEST(a_given_encoding_loses_nothing),
        TEST(dos_times_agree_with_the_calendar),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
