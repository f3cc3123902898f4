/* Tars and compressed files, as the usual programs write them, through real mounts. */
#include "support/harness.h"

#include <fcntl.h>
#include <sys/xattr.h>

static void make_tree(void)
{
    write_text("tree/a.txt", "hello");
    write_text("tree/empty", "");
    write_file("tree/sub/text", random_text(1500000, 1), 1500000);
    write_random("tree/sub/noise", 70001, 2);
    write_text("tree/caf\xe9 \xe2\x82\xac", "any bytes");
    shell("cd tree; mkdir vacant; ln a.txt sub/hard; ln -s ../a.txt sub/soft; chmod 750 sub/text");
}

static void add_long_names(void)
{
    write_text(str("tree/%0200d/%0200d", 1, 2), "far down");
    shell("cd tree; ln -s %0200d/%0200d long-link; ln %0200d/%0200d zz; mkfifo fifo", 1, 2, 1, 2);
}

static const struct packing {
    const char *file, *command;
    bool long_names;
} packings[] = {
    {"v7.tar", "tar c --format=v7 .", false},
    {"ustar.tar", "tar c --format=ustar .", false},
    {"oldgnu.tar", "tar c --format=oldgnu .", true},
    {"gnu.tar", "tar c --format=gnu --label=backup .", true},
    {"pax.tar", "tar c --format=pax .", true},
    {"bsd.tar", "bsdtar cf - . 2>/dev/null", true},
    {"joined.tar", "tar c --exclude=./a.txt --exclude=./sub/hard .; tar c a.txt sub/hard", false},
    {"a.tar.gz", "tar c . | gzip -1", true},
    {"members.tgz", "tar c . | split -b 100001 --filter='gzip -1'; head -c 5000 /dev/zero", true},
    {"a.tar.xz", "tar c . | xz -0 -T2 --block-size=400000", true},
    {"a.tar.zst", "tar c . | zstd -1 --long=31", true},
    {"pzstd.tar.zst", "tar c . | pzstd -q -1 -c", true},
    {"a.tar.bz2", "tar c . | bzip2 -1", true},
    {"a.tar.lz4", "tar c . | lz4", true},
    {"a.tar.lz", "tar c . | lzip -0", true},
    {"a.tar.lzma", "tar c . | lzma -0", true},
    {"a.tar.Z", "tar c . | compress", true},
    {"misnamed.zip", "tar c . | gzip -1", true},
};

static void shows_the_tree_and_remounts_for_free(void **state)
{
    const struct packing *packing = *state;
    make_tree();
    if (packing->long_names)
        add_long_names();
    shell("(cd tree; %s) >%s", packing->command, packing->file);
    struct mounted *mount = mount_larder(packing->file, "mnt");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
    assert_string_equal(mount_log(mount), "");
    unmount(mount);

    mount = mount_larder(packing->file, "mnt");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
    assert_int_equal(counter(mount, "scans"), 0);
    assert_int_equal(counter(mount, "decoded_bytes"), 0);
}

static void a_plain_tar_is_not_copied(void **state)
{
    write_random("tree/big", 4 * MIB, 3);
    shell("tar cf a.tar -C tree .");
    struct mounted *mount = mount_larder("a.tar", "mnt");
    assert_same_file("tree/big", "mnt/big");
    assert_in_range(counter(mount, "cached_bytes"), 0, MIB / 2);
}

static void times_keep_nanoseconds_and_sign(void **state)
{
    shell("mkdir tree; cd tree; touch -d @1700000000.123456789 new; touch -d @-86400.25 old;"
          "tar cf ../pax.tar --format=pax .; tar cf ../gnu.tar --format=gnu .");
    mount_larder("pax.tar", "pax");
    assert_same_tree("tree", "pax", COMPARE_ALL | COMPARE_NANOSECONDS);
    mount_larder("gnu.tar", "gnu");
    assert_int_equal(stat_of("gnu/old").st_mtime, -86401);
}

static void sparse_files_keep_their_holes(void **state)
{
    make_folder("tree");
    AUTO_CLOSE int fd = open("tree/holes", O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
    for (int i = 1; i <= 60; i++)
        assert_int_equal(pwrite(fd, random_bytes(4096, i), 4096, i * 65536), 4096);
    assert_int_equal(ftruncate(fd, 5000001), 0);
    write_text("tree/next", "after the map");
    shell("truncate -s 20G huge; echo end >>huge");
    const char *const commands[] = {
        "tar cS --format=gnu",
        "tar cS --format=pax --sparse-version=0.0",
        "tar cS --format=pax --sparse-version=0.1",
        "tar czS --format=pax --sparse-version=1.0",
        "bsdtar czf -",
    };
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        shell("%s huge -C tree holes next >%zu.tar", commands[i], i);
        struct mounted *mount = mount_larder(str("%zu.tar", i), "mnt");
        assert_same_file("tree/holes", "mnt/holes");
        assert_same_file("tree/next", "mnt/next");
        assert_int_equal(stat_of("mnt/huge").st_size, 20 * GIB + 4);
        assert_string_equal(shell("tail -c 4 mnt/huge"), "end\n");
        assert_int_equal(stat_of("mnt/holes").st_blocks, 60 * 4096 / 512);
        AUTO_CLOSE int mounted = open("mnt/holes", O_RDONLY | O_CLOEXEC);
        assert_int_equal(lseek(mounted, 0, SEEK_DATA), 65536);
        assert_int_equal(lseek(mounted, 65536, SEEK_HOLE), 65536 + 4096);
        close_at(&mounted);
        assert_in_range(counter(mount, "cached_bytes"), 0, 2 * MIB);
        unmount(mount);
    }
}

static void xattrs_are_shown(void **state)
{
    write_text("tree/file", "text");
    if (setxattr("tree/file", "user.a=b", "1\n\0\xff", 4, 0))
        cannot_run("the scratch folder takes no extended attributes");
    shell("cd tree; tar cf ../0.tar --xattrs .; bsdtar cf ../1.tar .;"
          "bsdtar cf ../2.tar --format=pax --options=xattrheader=LIBARCHIVE .");
    for (int i = 0; i < 3; i++) {
        struct mounted *mount = mount_larder(str("%d.tar", i), "mnt");
        char value[64];
        assert_int_equal(listxattr("mnt/file", value, sizeof value), sizeof "user.a=b");
        assert_int_equal(getxattr("mnt/file", "user.a=b", value, sizeof value), 4);
        assert_memory_equal(value, "1\n\0\xff", 4);
        unmount(mount);
    }
}

static void names_are_decoded_only_on_request(void **state)
{
    write_text("tree/\x93\xfa\x96\x7b", "text");
    shell("cd tree; ln -s \x93\xfa\x96\x7b link; ln \x93\xfa\x96\x7b hard; tar cf ../a.tar .");
    mount_larder("a.tar", "raw");
    assert_same_tree("tree", "raw", COMPARE_ALL);
    mount_larder("a.tar", "mnt", "--encoding", "SHIFT_JIS");
    assert_string_equal(list_folder("mnt"), "hard|link|日本");
    assert_file_text("mnt/link", "text");
    assert_int_equal(stat_of("mnt/hard").st_nlink, 2);
}

static void a_lone_file_is_named_without_its_extension(void **state)
{
    write_text("files/notes.txt", "#mtree\nlooks like a listing\n");
    write_text("files/nothing", "");
    shell("cd files; head -c 10240 /dev/zero >zeros; (cat zeros; echo data) >disk.img");
    const char *const cases[][3] = {
        {"notes.txt", "gzip", ".gz"}, {"notes.txt", "compress -f", ".Z"}, {"notes.txt", "xz", ""},
        {"nothing", "bzip2", ".BZ2"}, {"zeros", "zstd", ".zst"},          {"disk.img", "xz", ".xz"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *name = cases[i][0], *packed = str("%s%s", name, cases[i][2]);
        shell("%s <files/%s >%s", cases[i][1], name, packed);
        struct mounted *mount = mount_larder(packed, "mnt");
        assert_string_equal(list_folder("mnt"), name);
        assert_same_file(str("files/%s", name), str("mnt/%s", name));
        unmount(mount);
    }
}

static void an_empty_tar_is_an_empty_folder(void **state)
{
    shell("tar cf a.tar -T /dev/null; gzip <a.tar >b.tar.gz; xz <a.tar >c.txz");
    for (const char *const *name = ARGS("a.tar", "b.tar.gz", "c.txz"); *name; name++) {
        struct mounted *mount = mount_larder(*name, "mnt");
        assert_string_equal(list_folder("mnt"), "");
        unmount(mount);
    }
}

static void a_stream_that_ends_in_a_zip_is_no_zip(void **state)
{
    write_random("noise", 100000, 4);
    shell("bsdtar caf inner.zip noise; zstd inner.zip");
    mount_larder("inner.zip.zst", "mnt");
    assert_same_file("inner.zip", "mnt/inner.zip");
}

static void a_cut_off_archive_shows_what_is_whole(void **state)
{
    for (int i = 1; i <= 3; i++)
        write_random(str("tree/%d", i), 500000, i);
    for (const char *const *tool = ARGS("cat", "gzip -1", "xz -0", "zstd", "bzip2 -1"); *tool;
         tool++) {
        const char *name = str("%.2s.tar", *tool);
        shell("tar c -C tree 1 2 3 | %s >%s; truncate -s -200000 %s", *tool, name, name);
        for (int round = 0; round < 2; round++) {
            struct mounted *mount = mount_larder(name, "mnt");
            await_log(mount, "cut off in 3");
            assert_string_equal(list_folder("mnt"), "1|2");
            assert_same_file("tree/2", "mnt/2");
            unmount(mount);
        }
    }
}

static void a_cut_off_lone_file_is_refused(void **state)
{
    write_random("noise", 100000, 5);
    shell("gzip noise; truncate -s -1000 noise.gz");
    assert_contains(expect_exit(mount_refused("noise.gz", "mnt"), ERROR_DAMAGED).err, "cut off");
}

static void a_failed_checksum_fails_the_archive(void **state)
{
    write_random("tree/noise", 100000, 6);
    shell("mkdir shelf; tar c -C tree . | gzip >shelf/good.tgz; cp shelf/good.tgz shelf/bad.tgz");
    flip_byte("shelf/bad.tgz", 50000);
    assert_contains(expect_exit(mount_refused("shelf/bad.tgz", "mnt"), ERROR_DAMAGED).err,
                    "damaged gzip data: its checksum does not match");
    struct mounted *mount = mount_larder("shelf", "mnt");
    assert_int_equal(list_errno("mnt/bad.tgz"), EIO);
    await_log(mount, "checksum does not match");
    assert_same_tree("tree", "mnt/good.tgz", COMPARE_ALL);
}

static void a_remount_restarts_in_mid_stream(void **state)
{
    write_text("last", "the end");
    shell("truncate -s 100M first; tar c first last | gzip -1 >a.tar.gz");
    unmount(mount_larder("a.tar.gz", "mnt"));
    struct mounted *mount = mount_larder("a.tar.gz", "mnt");
    assert_file_text("mnt/last", "the end");
    assert_in_range(counter(mount, "decoded_bytes"), 1, 5 * MIB);
}

static const struct excess {
    const char *name, *command, *message;
} excesses[] = {
    {"a window of 4 GiB", "printf '\\x28\\xb5\\x2f\\xfd\\0\\xb0\\1\\0\\0'",
     "the limit is 2064 MiB"},
    {"a path of 1025 levels", "tar cz --xform=\"s,^,$(printf 'n/%.0s' {1..1024}),\" file",
     "past the limit of 1024 levels"},
    {"a path of 40,000 bytes", "tar cz --xform=\"s,^,$(printf %040000d 0),\" file",
     "past the limit of 32767 bytes"},
    {"an extended header of 4 GiB",
     "python3 -c 'import sys, tarfile; header = tarfile.TarInfo(); header.type = b\"x\";"
     "header.size = 1 << 32; sys.stdout.buffer.write(header.tobuf())'",
     "past the limit of 32 MiB"},
};

static void past_a_limit_it_is_refused(void **state)
{
    const struct excess *excess = *state;
    need_fuse();
    shell("touch file; %s >a.tar", excess->command);
    struct result refusal = shell_try(CAPS "; '%s' --cache-dir cache a.tar mnt", LARDER);
    assert_contains(expect_exit(refusal, ERROR_SOURCE).err, excess->message);
}

/* Without restart points, the scan keeps what it decodes. */
static void what_expands_past_the_cache_stays_within_it(void **state)
{
    shell("truncate -s 500M zeros; echo end >>zeros; tar c zeros | zstd -1 >a.tar.zst");
    shell(CAPS "; '%s' --cache-dir cache --cache-size 8M a.tar.zst mnt", LARDER);
    mount_adopt("mnt");
    assert_in_range(strtoull(shell("du -sB1 cache || true"), NULL, 10), MIB, 8 * MIB);
    assert_int_equal(stat_of("mnt/zeros").st_size, 500 * MIB + 4);
}

int main(void)
{
    struct CMUnitTest each[COUNT_OF(packings) + COUNT_OF(excesses)];
    for (size_t i = 0; i < COUNT_OF(packings); i++)
        each[i] = TEST_WITH(packings[i].file, shows_the_tree_and_remounts_for_free, &packings[i]);
    for (size_t i = 0; i < COUNT_OF(excesses); i++)
        each[COUNT_OF(packings) + i] =
            TEST_WITH(excesses[i].name, past_a_limit_it_is_refused, &excesses[i]);
    const struct CMUnitTest tests[] = {
        TEST(a_plain_tar_is_not_copied),
        TEST(times_keep_nanoseconds_and_sign),
        TEST(sparse_files_keep_their_holes),
        TEST(xattrs_are_shown),
        TEST(names_are_decoded_only_on_request),
        TEST(a_lone_file_is_named_without_its_extension),
        TEST(an_empty_tar_is_an_empty_folder),
        TEST(a_stream_that_ends_in_a_zip_is_no_zip),
        TEST(a_cut_off_archive_shows_what_is_whole),
        TEST(a_cut_off_lone_file_is_refused),
        TEST(a_failed_checksum_fails_the_archive),
        TEST(a_remount_restarts_in_mid_stream),
        TEST(what_expands_past_the_cache_stays_within_it),
    };
    return cmocka_run_group_tests(each, NULL, NULL) + cmocka_run_group_tests(tests, NULL, NULL);
}
