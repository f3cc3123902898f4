/* From members as a format adds them to the catalog that the view reads. */
#include "archive/catalog_layout.h"
#include "archive/sparse.h"
#include "base/slice.h"
#include "base/text.h"
#include "support/harness.h"

static struct error err;

static void destroy_builder(void *builder)
{
    builder_destroy(builder);
}

static void release_catalog(void *arg)
{
    struct catalog *catalog = arg;
    catalog_unref(&catalog);
}

static struct builder *start(void)
{
    struct builder *builder = builder_create((struct timespec){.tv_sec = 77});
    defer(destroy_builder, builder);
    return builder;
}

#define ADD(builder, ...)                                                                          \
    assert_ok(builder_add(builder, &(struct new_member){.path = __VA_ARGS__}, &err), &err)

static struct catalog *finish(struct builder *builder)
{
    AUTO_SOURCE struct source *record = NULL;
    struct catalog *catalog = NULL;
    assert_ok(builder_finish(builder, "test", NULL, "key", 0, &record, &err), &err);
    assert_ok(catalog_open(record, NULL, &catalog, &err), &err);
    defer(release_catalog, catalog);
    return catalog;
}

static struct member at(struct catalog *catalog, const char *path)
{
    struct member member;
    assert_ok(catalog_get(catalog, CATALOG_ROOT, &member, &err), &err);
    char *rest = str("%s", path);
    for (char *name; (name = strsep(&rest, "/")) && name[0];)
        assert_ok(catalog_find(catalog, &member, name, &member, &err), &err);
    return member;
}

static struct member *children(struct catalog *catalog, const struct member *folder)
{
    struct member *all = scratch_alloc(folder->child_count * sizeof *all);
    assert_ok(catalog_get_many(catalog, folder->first_child, folder->child_count, all, &err), &err);
    return all;
}

static char *list(struct catalog *catalog, const char *path)
{
    struct member folder = at(catalog, path), *all = children(catalog, &folder);
    char *names = "";
    for (uint32_t i = 0; i < folder.child_count; i++)
        names = str("%s%s%s", names, i ? "|" : "", all[i].name);
    return names;
}

static void paths_are_normalised_and_stay_inside(void **state)
{
    struct builder *builder = start();
    const char *paths[] = {"./p10", "//p2", "../../P3", "gone/../p1", "d/./e//f", "...", "."};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        ADD(builder, paths[i]);
    ADD(builder, "./", .mode = S_IFDIR | 0700);
    struct catalog *catalog = finish(builder);
    assert_string_equal(list(catalog, ""), "...|d|p1|p2|P3|p10|unnamed");
    assert_string_equal(list(catalog, "d/e"), "f");
    struct member root = at(catalog, ""), implied = at(catalog, "d"), missing;
    assert_int_equal(root.mode, S_IFDIR | 0700);
    assert_int_equal(root.nlink, 3);
    assert_int_equal(implied.mode, S_IFDIR | 0755);
    assert_int_equal(implied.mtime.tv_sec, 77);
    assert_int_equal(at(catalog, "d/e").parent, implied.index);
    assert_int_equal(catalog_find(catalog, &root, "f", &missing, &err), -ENOENT);
}

static void the_last_of_one_path_wins(void **state)
{
    struct builder *builder = start();
    ADD(builder, "file", .size = 1);
    ADD(builder, "file", .size = 2);
    ADD(builder, "was-folder/deep/lost", .size = 100);
    ADD(builder, "was-folder", .size = 3);
    ADD(builder, "was-file", .size = 100);
    ADD(builder, "was-file/child", .size = 4);
    ADD(builder, "was-file", .mode = S_IFDIR | 0711);
    ADD(builder, "again/old");
    ADD(builder, "again");
    ADD(builder, "again/new");
    struct catalog *catalog = finish(builder);
    assert_int_equal(at(catalog, "file").size, 2);
    assert_true(S_ISREG(at(catalog, "was-folder").mode));
    assert_int_equal(at(catalog, "was-file").mode, S_IFDIR | 0711);
    assert_string_equal(list(catalog, "was-file"), "child");
    assert_string_equal(list(catalog, "again"), "new");
    assert_int_equal(catalog_count(catalog), 7);
    assert_int_equal(catalog_bytes(catalog), 2 + 3 + 4);
}

static void hard_links_share_an_inode_and_copies_do_not(void **state)
{
    struct builder *builder = start();
    ADD(builder, "z", .mode = 0600, .size = 5, .offset = 50);
    ADD(builder, "y", .hard_link = "./z");
    ADD(builder, "d/x", .hard_link = "y");
    ADD(builder, "copy", .mode = 0644, .copy_of = "z");
    ADD(builder, "z", .size = 6);
    ADD(builder, "y", .hard_link = "y");
    ADD(builder, "dangling", .hard_link = "nothing");
    ADD(builder, "loop", .hard_link = "d");
    struct catalog *catalog = finish(builder);
    assert_string_equal(list(catalog, ""), "copy|d|y|z");
    struct member x = at(catalog, "d/x"), copy = at(catalog, "copy");
    assert_int_equal(x.inode, at(catalog, "y").index);
    assert_int_equal(x.nlink, 2);
    assert_int_equal(x.offset, 50);
    assert_int_equal(at(catalog, "z").nlink, 1);
    assert_int_equal(copy.inode, copy.index);
    assert_int_equal(copy.size, 5);
    assert_int_equal(copy.mode, S_IFREG | 0644);
}

static void long_names_stay_unique_and_keep_their_extension(void **state)
{
    char *stem = "";
    for (int i = 0; i < 100; i++)
        stem = str("%s語", stem);
    struct builder *builder = start();
    ADD(builder, str("%s/%s1.tar.gz", stem, stem));
    ADD(builder, str("%s/%s2.tar.gz", stem, stem));
    ADD(builder, str("fits/%.255s", stem));
    struct catalog *catalog = finish(builder);
    assert_string_equal(list(catalog, "fits"), str("%.255s", stem));
    struct member root = at(catalog, ""), *folder = &children(catalog, &root)[1];
    assert_int_equal(folder->child_count, 2);
    for (struct member *file = children(catalog, folder); folder->child_count--; file++) {
        assert_true(utf8_is_valid(file->name, strlen(file->name)));
        assert_true(text_ends_with_nocase(file->name, ".tar.gz"));
        assert_memory_equal(file->name, stem, 200);
    }
}

static void every_child_of_a_large_folder_is_found(void **state)
{
    enum {
        COUNT = 20011
    };
    struct builder *builder = start();
    const char *pattern = "a name of about the limit %u";
    for (unsigned i = 0; i < COUNT; i++)
        ADD(builder, str(pattern, i * 7919 % COUNT * 10), .offset = i * 7919 % COUNT);
    struct catalog *catalog = finish(builder);
    struct member root = at(catalog, ""), *all = children(catalog, &root), found;
    assert_int_equal(root.child_count, COUNT);
    for (unsigned i = 0; i < COUNT; i++) {
        assert_int_equal(all[i].offset, i);
        assert_ok(catalog_find(catalog, &root, str(pattern, i * 10), &found, &err), &err);
        assert_int_equal(found.index, all[i].index);
        assert_int_equal(catalog_find(catalog, &root, str(pattern, i * 10 + 1), &found, &err),
                         -ENOENT);
    }
}

static void note_xattr(void *arg, const char *name, const void *value, size_t length)
{
    *(char **)arg = str("%s%s=%.*s;", *(char **)arg, name, (int)length, (const char *)value);
}

static void targets_and_xattrs_come_back(void **state)
{
    const struct xattr xattrs[] = {{"user.a", "one", 3}, {"", "nameless", 8}, {"user.b", "", 0}};
    struct builder *builder = start();
    ADD(builder, "link", .mode = S_IFLNK, .link = "../far", .xattrs = xattrs, .xattr_count = 3);
    struct catalog *catalog = finish(builder);
    struct member link = at(catalog, "link");
    AUTO_BYTES struct bytes target = {0};
    assert_ok(catalog_link(catalog, &link, &target, &err), &err);
    assert_string_equal(target.data, "../far");
    char *seen = "";
    assert_ok(catalog_xattrs(catalog, &link, note_xattr, &seen, &err), &err);
    assert_string_equal(seen, "user.a=one;user.b=;");
}

static int64_t seek(struct catalog *catalog, const struct member *file, int whence, uint64_t offset)
{
    int result = catalog_seek(catalog, file, whence, &offset, &err);
    return result ? result : (int64_t)offset;
}

static void a_sparse_file_gets_its_holes_back(void **state)
{
    const struct extent extents[] = {{2, 1}, {3, 2}, {6, 0}, {8, 2}};
    const char whole[12] = "\0\0abc\0\0\0de\0";
    struct builder *builder = start();
    ADD(builder, "file", .size = 12, .sparse = true, .extents = extents, .extent_count = 4);
    struct catalog *catalog = finish(builder);
    struct member file = at(catalog, "file");
    assert_int_equal(file.stored, 5);
    assert_int_equal(seek(catalog, &file, SEEK_DATA, 0), 2);
    assert_int_equal(seek(catalog, &file, SEEK_HOLE, 2), 5);
    assert_int_equal(seek(catalog, &file, SEEK_HOLE, 6), 6);
    assert_int_equal(seek(catalog, &file, SEEK_DATA, 10), -ENXIO);
    assert_int_equal(seek(catalog, &file, SEEK_HOLE, 11), 11);
    assert_int_equal(seek(catalog, &file, SEEK_HOLE, 12), -ENXIO);

    AUTO_SOURCE struct source *stored = NULL;
    AUTO_SOURCE struct source *source = NULL;
    assert_ok(source_from_memory("stored", 0, strdup("abcde"), 5, &stored, &err), &err);
    assert_ok(sparse_open(catalog, &file, stored, strdup("file"), &source, &err), &err);
    for (size_t offset = 0; offset < sizeof whole; offset++) {
        char bytes[sizeof whole];
        struct span span;
        assert_ok(source_read(source, bytes, sizeof whole - offset, offset, &err), &err);
        assert_memory_equal(bytes, whole + offset, sizeof whole - offset);
        assert_ok(source_borrow(source, sizeof whole - offset, offset, &span, &err), &err);
        assert_memory_equal(span.data, whole + offset, span.length);
        span_release(&span);
    }
}

static void extents_that_overlap_are_damage(void **state)
{
    const struct extent extents[] = {{0, 5}, {4, 2}};
    struct new_member file = {
        .path = "file", .size = 9, .sparse = true, .extents = extents, .extent_count = 2};
    assert_int_equal(builder_add(start(), &file, &err), -EIO);
    assert_int_equal(err.kind, ERROR_DAMAGED);
}

static void a_catalog_that_makes_no_sense_is_rotten(void **state)
{
    struct builder *builder = start();
    ADD(builder, "folder/file");
    struct source *sound = catalog_record(finish(builder));
    const size_t folder = sizeof(struct catalog_header) + sizeof(struct catalog_node);
    const struct {
        size_t at;
        char byte;
    } changes[] = {
        {offsetof(struct catalog_header, version), 99},
        {offsetof(struct catalog_header, count), 4},
        {folder + offsetof(struct catalog_node, kin), 1},
        {folder + offsetof(struct catalog_node, child_count), 2},
        {folder + offsetof(struct catalog_node, name), '/'},
    };
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        char *bytes = malloc(sound->size);
        assert_ok(source_read(sound, bytes, sound->size, 0, &err), &err);
        bytes[changes[i].at] = changes[i].byte;
        AUTO_SOURCE struct source *record = NULL;
        assert_ok(source_from_memory("key", 0, bytes, sound->size, &record, &err), &err);
        struct catalog *catalog = NULL;
        struct member member;
        int result = catalog_open(record, NULL, &catalog, &err);
        result = result ? result : catalog_get(catalog, 1, &member, &err);
        catalog_unref(&catalog);
        assert_int_equal(result, -EBADMSG);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(paths_are_normalised_and_stay_inside),
        TEST(the_last_of_one_path_wins),
        TEST(hard_links_share_an_inode_and_copies_do_not),
        TEST(long_names_stay_unique_and_keep_their_extension),
        TEST(every_child_of_a_large_folder_is_found),
        TEST(targets_and_xattrs_come_back),
        TEST(a_sparse_file_gets_its_holes_back),
        TEST(extents_that_overlap_are_damage),
        TEST(a_catalog_that_makes_no_sense_is_rotten),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
