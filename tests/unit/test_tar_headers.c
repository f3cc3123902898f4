/* Headers that tar programs of today do not readily write: old, odd and broken ones. */
#include "archive/archive.h"
#include "archive/tar_header.h"
#include "archive/tar_pax.h"
#include "support/decoding.h"

#include <stdio.h>

static struct blob tar;

static int set_up(void **state)
{
    int result = scratch_setup(state);
    tar = (struct blob){scratch_alloc(MIB), 0};
    return result;
}

#define TAR_TEST(function) cmocka_unit_test_setup_teardown(function, set_up, scratch_teardown)

static void seal_with(struct tar_header *header, bool is_signed)
{
    memset(header->checksum, ' ', sizeof header->checksum);
    int sum = 0;
    for (size_t i = 0; i < TAR_BLOCK; i++)
        sum += is_signed ? ((const int8_t *)header)[i] : ((const uint8_t *)header)[i];
    snprintf(header->checksum, sizeof header->checksum, "%06o", sum);
}

static void seal(struct tar_header *header)
{
    seal_with(header, false);
}

static struct tar_header *add(char type, const char *name, const char *data)
{
    struct tar_header *header = (struct tar_header *)(tar.data + tar.length);
    *header = (struct tar_header){
        .mode = "0000644", .mtime = "1750", .type = type, .magic = "ustar", .version = {'0', '0'}};
    memcpy(header->name, name, strlen(name));
    snprintf(header->size, sizeof header->size, "%011zo", strlen(data));
    seal(header);
    memcpy(header + 1, data, strlen(data));
    tar.length += TAR_BLOCK + divide_up(strlen(data), TAR_BLOCK) * TAR_BLOCK;
    return header;
}

/* Takes "key=value" strings. */
#define add_pax(type, ...) add_records(type, ARGS(__VA_ARGS__))
static void add_records(char type, const char *const *pairs)
{
    const char *text = "";
    for (; *pairs; pairs++)
        text = str("%s%05zu %s\n", text, strlen(*pairs) + 7, *pairs);
    add(type, "pax", text);
}

static void end(void)
{
    tar.length += 2 * TAR_BLOCK;
}

struct opened {
    struct archive *archive;
    struct context *context;
    struct error error;
};

static int no_sibling(void *arg, const char *name, struct source **out, struct error *err)
{
    return fail(err, -ENOENT, "%s", name);
}

static void close_archive(void *archive)
{
    archive_close(archive);
}

/* Leaves `archive` NULL on failure. */
static struct opened *try_open(void)
{
    struct opened *opened = scratch_alloc(sizeof *opened);
    opened->context = decoding_start(8 * MIB)->context;
    struct archive_spec spec = {.context = opened->context,
                                .codecs = &all_codecs,
                                .file = blob_source(tar),
                                .name = "a.tar",
                                .sibling = no_sibling};
    if (!archive_open(&spec, &opened->archive, &opened->error))
        defer(close_archive, opened->archive);
    return opened;
}

static struct opened *open_tar(void)
{
    struct opened *opened = try_open();
    if (!opened->archive)
        fail_msg("%s", opened->error.text);
    return opened;
}

static void assert_refused(enum error_kind kind, const char *cause)
{
    struct opened *opened = try_open();
    assert_null(opened->archive);
    assert_contains(opened->error.text, cause);
    assert_int_equal(opened->error.kind, kind);
    memset(tar.data, 0, tar.length);
    tar.length = 0;
}

static struct member find(struct opened *opened, const char *path)
{
    struct catalog *catalog = archive_catalog(opened->archive);
    struct member at, child;
    assert_ok(catalog_get(catalog, CATALOG_ROOT, &at, &opened->error), &opened->error);
    for (char *rest = str("%s", path), *name; (name = strsep(&rest, "/")); at = child)
        assert_ok(catalog_find(catalog, &at, name, &child, &opened->error), &opened->error);
    return at;
}

static void assert_text(struct opened *opened, const char *path, const char *text)
{
    struct member member = find(opened, path);
    AUTO_SOURCE struct source *source = NULL;
    assert_ok(archive_member(opened->archive, &member, &source, &opened->error), &opened->error);
    assert_int_equal(source->size, strlen(text));
    assert_source_holds(source, (struct blob){(uint8_t *)text, 0}, strlen(text), 0);
}

static uint32_t member_count(struct opened *opened)
{
    return catalog_count(archive_catalog(opened->archive)) - 1;
}

static const char *warning(struct opened *opened)
{
    struct log_entry *entries = scratch_alloc(LOG_RECENT_MAX * sizeof *entries);
    log_recent(&opened->context->log, entries);
    return entries[0].text;
}

static void numbers_are_octal_or_base_256(void **state)
{
    int64_t value = 1;
    assert_true(tar_number("\0\0\0\0", 4, &value) && value == 0);
    assert_true(tar_number("  17 \0", 6, &value) && value == 15);
    assert_true(tar_number("777777777777", 12, &value) && value == (INT64_C(1) << 36) - 1);
    assert_true(tar_number("\x80\0\0\0\0\0\0\3\0\0\0\1", 12, &value) && value == 12 * GIB + 1);
    assert_true(tar_number("\xff\xff\xff\xff\xff\xff\xff\xfe", 8, &value) && value == -2);
    assert_false(tar_number("\x80\0\0\0\x80\0\0\0\0\0\0\0", 12, &value));
    assert_false(tar_number("0019", 4, &value));
}

static void old_headers_are_read(void **state)
{
    struct tar_header *header = add('\0', "v7/", "");
    memset(header->magic, 0, sizeof header->magic);
    seal(header);
    seal_with(add('0', "v7/caf\xe9", "signed sum"), true);
    header = add('7', "big", "abc");
    memcpy(header->size, (uint8_t[12]){0x80, [11] = 3}, 12);
    memset(header->mtime, 0xff, sizeof header->mtime);
    seal(header);
    header = add('0', str("%0100d", 1), "full fields");
    memset(header->prefix, 'p', sizeof header->prefix);
    seal(header);
    end();
    struct opened *opened = open_tar();
    assert_true(S_ISDIR(find(opened, "v7").mode));
    assert_text(opened, "v7/caf\xe9", "signed sum");
    assert_text(opened, "big", "abc");
    assert_int_equal(find(opened, "big").mtime.tv_sec, -1);
    assert_text(opened, str("%.155s/%0100d", header->prefix, 1), "full fields");
    assert_string_equal(warning(opened), "");
}

static void only_files_have_data(void **state)
{
    add('V', "a label", "");
    add('0', "file", "text");
    for (const char *type = "123456"; *type; type++) {
        struct tar_header *header = add(*type, str("%c", *type), "");
        memcpy(header->size, "4", 2);
        memcpy(header->link, "file", 5);
        seal(header);
    }
    add('D', "dumped/", "Yfile");
    add('M', "rest", "of a file");
    add('Z', "unknown", "counts as a file");
    end();
    struct opened *opened = open_tar();
    assert_int_equal(member_count(opened), 9);
    assert_text(opened, "1", "text");
    const uint32_t types[] = {S_IFLNK, S_IFCHR, S_IFBLK, S_IFDIR, S_IFIFO};
    for (size_t i = 0; i < COUNT_OF(types); i++)
        assert_int_equal(find(opened, str("%zu", i + 2)).mode & S_IFMT, types[i]);
    assert_true(S_ISDIR(find(opened, "dumped").mode));
    assert_text(opened, "unknown", "counts as a file");
    assert_contains(warning(opened), "rest is left out: it begins in another volume");
}

static void pax_records_override_one_header(void **state)
{
    add_pax('x', "path=a=b\nc", "size=2", "mtime=-1.25", "vendor.thing=1");
    add('0', "short", "12345");
    add('0', "plain", "");
    add_pax('g', "comment=from git", "mtime=7.0000000019");
    add_pax('x', "path=");
    add('0', "later", "");
    end();
    struct opened *opened = open_tar();
    assert_text(opened, "a=b\nc", "12");
    assert_int_equal(find(opened, "a=b\nc").mtime.tv_sec, -2);
    assert_int_equal(find(opened, "a=b\nc").mtime.tv_nsec, 750000000);
    assert_int_equal(find(opened, "plain").mtime.tv_sec, 1000);
    assert_int_equal(find(opened, "later").mtime.tv_sec, 7);
    assert_int_equal(find(opened, "later").mtime.tv_nsec, 1);
    assert_int_equal(member_count(opened), 3);
}

static void note_xattr(void *arg, const char *name, const void *value, size_t length)
{
    bytes_printf(arg, "[%s:%.*s]", name, (int)length, (const char *)value);
}

static void xattrs_come_in_two_spellings(void **state)
{
    add_pax('x', "LIBARCHIVE.xattr.user.a%3Db=Pz8+",
            "SCHILY.xattr.user.a%3Db=??"
            ">",
            "LIBARCHIVE.xattr.user.padded=aGk=", "SCHILY.xattr.user.100%=");
    add('0', "file", "");
    end();
    struct opened *opened = open_tar();
    struct member member = find(opened, "file");
    AUTO_BYTES struct bytes seen = {0};
    assert_ok(catalog_xattrs(archive_catalog(opened->archive), &member, note_xattr, &seen,
                             &opened->error),
              &opened->error);
    assert_string_equal(seen.data, "[user.a=b:??"
                                   ">][user.padded:hi][user.100%:]");
}

static void damage_is_named_with_its_place(void **state)
{
    add('0', "first", "")->name[0] ^= 1;
    assert_refused(ERROR_DAMAGED, "damaged tar header at byte 0: its checksum does not match");

    add('0', "first", "1");
    memset(add('0', "wiped", "2"), 0, TAR_BLOCK);
    assert_refused(ERROR_DAMAGED, "its checksum does not match");

    add('0', "first", "1");
    struct tar_header *header = add('0', "negative", "");
    memset(header->size, 0xff, sizeof header->size);
    seal(header);
    assert_refused(ERROR_DAMAGED, "at byte 1024: its size is invalid");

    const char *const malformed[] = {"99 a=b\n", "6 abc\n", "0 a=b\n", "6 a=bc", "a=b\n"};
    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        add('x', "pax", malformed[i]);
        assert_refused(ERROR_DAMAGED, "its extended header is malformed");
    }
    add_pax('x', "size=9223372036854775808");
    assert_refused(ERROR_DAMAGED, "invalid size");
}

static void a_sparse_map_has_to_fit(void **state)
{
    const char *const maps[] = {"0,2", "0,4", "8,3", "4,2,0,1", "0,3,7", "0,x"};
    for (size_t i = 0; i < COUNT_OF(maps); i++) {
        add_pax('x', "GNU.sparse.size=10", str("GNU.sparse.map=%s", maps[i]));
        add('0', "holes", "abc");
        assert_refused(ERROR_DAMAGED, "map");
    }
    add_pax('x', "GNU.sparse.major=1", "GNU.sparse.realsize=10");
    add('0', "holes", "999999999999\n0\n");
    assert_refused(ERROR_DAMAGED, "its sparse map is malformed");
    add_pax('x', "GNU.sparse.major=2");
    assert_refused(ERROR_FORMAT, "sparse format 2 is not supported");
}

static void limits_are_stated(void **state)
{
    struct tar_header *header = add('L', "././@LongLink", "");
    memcpy(header->size, "77777777777", 12);
    seal(header);
    assert_refused(ERROR_OTHER, "past the limit of 32 MiB");

    const char **pairs = scratch_alloc((PAX_XATTRS_MAX + 2) * sizeof *pairs);
    for (int i = 0; i <= PAX_XATTRS_MAX; i++)
        pairs[i] = str("SCHILY.xattr.%d=", i);
    add_records('x', pairs);
    assert_refused(ERROR_OTHER, "past the limit of 1024 extended attributes");
}

static void a_cut_anywhere_leaves_what_is_whole(void **state)
{
    add('0', "first", "1");
    add_pax('x', "path=second");
    add('0', "short", "22");
    const struct {
        size_t length;
        uint32_t count;
        const char *warning;
    } cuts[] = {
        {3072, 2, "no end marker"},       {2562, 2, "no end marker"},
        {2561, 1, "cut off in second"},   {2048, 1, "cut off in a header"},
        {1540, 1, "cut off in a header"}, {1100, 1, "cut off in a header"},
    };
    for (size_t i = 0; i < COUNT_OF(cuts); i++) {
        tar.length = cuts[i].length;
        struct opened *opened = open_tar();
        assert_int_equal(member_count(opened), cuts[i].count);
        assert_text(opened, "first", "1");
        assert_contains(warning(opened), cuts[i].warning);
    }
    tar.length = TAR_BLOCK;
    assert_refused(ERROR_DAMAGED, "cut off in first, before any member is whole");
}

static void tars_follow_one_another(void **state)
{
    end();
    assert_int_equal(member_count(open_tar()), 0);
    add('0', "a", "old");
    end();
    add('0', "a", "new");
    end();
    add('0', "rubbish", "")->checksum[0] = 'x';
    struct opened *opened = open_tar();
    assert_text(opened, "a", "new");
    assert_int_equal(member_count(opened), 1);
    assert_contains(warning(opened), "from byte 5120, is no tar and is ignored");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TAR_TEST(numbers_are_octal_or_base_256),
        TAR_TEST(old_headers_are_read),
        TAR_TEST(only_files_have_data),
        TAR_TEST(pax_records_override_one_header),
        TAR_TEST(xattrs_come_in_two_spellings),
        TAR_TEST(damage_is_named_with_its_place),
        TAR_TEST(a_sparse_map_has_to_fit),
        TAR_TEST(limits_are_stated),
        TAR_TEST(a_cut_anywhere_leaves_what_is_whole),
        TAR_TEST(tars_follow_one_another),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
