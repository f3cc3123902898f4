/* What programs expect of any filesystem, on a mounted archive. */
#include "support/harness.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/statvfs.h>

static struct mounted *mount_packed(const char *tar_options)
{
    shell("tar cf a.tar %s -C tree .", tar_options);
    return mount_larder("a.tar", "mnt");
}

static void names_come_in_natural_order(void **state)
{
    shell("mkdir tree; cd tree; touch p10 p2 P3 p1 p02b a");
    mount_packed("");
    assert_string_equal(list_folder("mnt"), "a|p1|p2|p02b|P3|p10");
}

static void files_belong_to_the_user_and_can_be_read(void **state)
{
    write_text("tree/closed/secret", "text");
    write_text("tree/setuid", "#!/bin/sh\n");
    shell("tar cf a.tar --owner=4321 --group=4321 --mode=000 -C tree closed");
    shell("tar rf a.tar --mode=6755 -C tree setuid");
    mount_larder("a.tar", "mnt");
    assert_int_equal(stat_of("mnt/closed").st_mode, S_IFDIR | 0500);
    assert_int_equal(stat_of("mnt/closed/secret").st_mode, S_IFREG | 0400);
    assert_int_equal(stat_of("mnt/closed/secret").st_uid, getuid());
    assert_int_equal(stat_of("mnt/closed/secret").st_gid, getgid());
    assert_int_equal(stat_of("mnt/setuid").st_mode, S_IFREG | 0755);
    assert_file_text("mnt/closed/secret", "text");
}

static void a_device_node_shows_but_does_not_open(void **state)
{
    shell("tar cf a.tar -C /dev zero");
    mount_larder("a.tar", "mnt");
    assert_true(S_ISCHR(stat_of("mnt/zero").st_mode));
    assert_int_equal(read_errno("mnt/zero"), EACCES);
}

static void owner_and_umask_follow_the_options(void **state)
{
    write_text("tree/a", "text");
    shell("tar cf a.tar --mode=666 -C tree a");
    mount_larder("a.tar", "mnt", "-o", str("uid=%d,gid=77,umask=027", (int)getuid()));
    assert_int_equal(stat_of("mnt/a").st_gid, 77);
    assert_int_equal(stat_of("mnt/a").st_mode, S_IFREG | 0640);
}

static void hard_links_are_one_file(void **state)
{
    write_text("tree/a", "shared");
    shell("mkdir tree/d; ln tree/a tree/d/b; ln -s ../a tree/d/link");
    mount_packed("");
    assert_int_equal(stat_of("mnt/a").st_ino, stat_of("mnt/d/b").st_ino);
    assert_int_equal(stat_of("mnt/d/b").st_nlink, 2);
    assert_file_text("mnt/d/link", "shared");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
}

static void inode_numbers_last_across_mounts(void **state)
{
    write_text("tree/d/a", "a");
    write_text("tree/b", "b");
    shell("mkdir library; tar cf library/a.tar -C tree .; cp library/a.tar library/b.tar");
    write_text("library/plain", "plain");
    const char *numbers = "find mnt -printf '%i %p\\n'";
    struct mounted *mount = mount_larder("library", "mnt");
    char *first = shell("%s", numbers);
    assert_string_equal(shell("%s | cut -d' ' -f1 | sort | uniq -d", numbers), "");
    unmount(mount);
    remove_tree("cache");
    mount_larder("library", "mnt");
    assert_file_text("mnt/b.tar/b", "b");
    assert_string_equal(shell("%s", numbers), first);
}

static void a_listing_gives_the_same_numbers_as_stat(void **state)
{
    write_text("tree/d/e/file", "a");
    mount_packed("");
    DIR *folder = opendir("mnt/d/e");
    assert_non_null(folder);
    size_t count = 0;
    for (const struct dirent *entry; (entry = readdir(folder)); count++)
        assert_int_equal(entry->d_ino, stat_of(str("mnt/d/e/%s", entry->d_name)).st_ino);
    closedir(folder);
    assert_int_equal(count, 3);
}

static void sizes_add_up(void **state)
{
    write_random("tree/a", 1000000, 1);
    write_text("tree/empty", "");
    mount_packed("");
    assert_int_equal(stat_of("mnt/a").st_blocks, 1954);
    assert_int_equal(stat_of("mnt/empty").st_blocks, 0);
    struct statvfs totals;
    assert_int_equal(statvfs("mnt", &totals), 0);
    assert_int_equal(totals.f_blocks * totals.f_frsize, 245 * 4096);
    assert_int_equal(totals.f_files, 3);
    assert_int_equal(totals.f_bavail, 0);
    assert_true(totals.f_flag & ST_RDONLY);
}

static void files_can_be_mapped_and_run(void **state)
{
    const size_t size = 3 * MIB + 5;
    uint8_t *bytes = write_random("tree/data", size, 2);
    shell("cp \"$(type -P echo)\" tree/echo");
    mount_packed("-z");
    AUTO_CLOSE int fd = open("mnt/data", O_RDONLY | O_CLOEXEC);
    void *mapped = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
    assert_ptr_not_equal(mapped, MAP_FAILED);
    assert_memory_equal(mapped, bytes, size);
    munmap(mapped, size);
    assert_string_equal(run_ok("mnt/echo", "hello"), "hello\n");
}

static void nothing_can_be_written(void **state)
{
    write_text("tree/a", "a");
    mount_packed("");
    assert_int_equal(open("mnt/a", O_WRONLY | O_CLOEXEC), -1);
    assert_int_equal(errno, EROFS);
    assert_int_equal(mkdir("mnt/d", 0700), -1);
    assert_int_equal(errno, EROFS);
}

static void the_kernel_answers_a_second_read(void **state)
{
    for (int i = 0; i < 300; i++)
        write_random(str("tree/d%d/f%d", i % 7, i), 1000 + (size_t)i * 97, (uint64_t)i);
    struct mounted *mount = mount_packed("-z");
    assert_same_tree("tree", "mnt", COMPARE_ALL);
    assert_false(exists("mnt/d1/absent"));
    /* With the daemon stopped, only what the kernel keeps can be read. */
    shell("cd mnt/d1; kill -STOP %d; trap 'kill -CONT %d' EXIT; test ! -e absent;"
          "timeout -s KILL 20 cat ./* | cmp - <(cat %s/*)",
          (int)mount->daemon->pid, (int)mount->daemon->pid, scratch_path("tree/d1"));
}

static bool is_resident(const char *path)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    void *mapped = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);
    unsigned char resident = 0;
    assert_int_equal(mincore(mapped, 1, &resident), 0);
    munmap(mapped, 1);
    return resident & 1;
}

static int count_resident(int first, int end)
{
    int count = 0;
    for (int i = first; i < end; i++)
        count += is_resident(str("mnt/f%d", i));
    return count;
}

static void reading_in_turn_brings_the_next_files_and_no_others(void **state)
{
    for (int i = 0; i < 400; i++)
        write_random(str("tree/f%d", i), 3000, (uint64_t)i);
    mount_packed("-z");
    list_folder("mnt");
    for (int i = 390; i > 200; i -= 10)
        read_file(str("mnt/f%d", i), NULL);
    for (int i = 0; i < 40; i++) {
        read_file(str("mnt/f%d", i), NULL);
        if (i >= 2) /* a reader that outruns the pusher starts anew */
            await(count_resident(i + 1, i + 4) >= 1);
    }
    await(count_resident(40, 60) >= 5);
    assert_int_equal(count_resident(100, 400), 19);
    assert_same_tree("tree", "mnt", COMPARE_ALL);
}

static void signals_unmount_even_while_it_is_in_use(void **state)
{
    write_text("tree/a", "a");
    const int signals[] = {SIGINT, SIGTERM};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        struct mounted *mount = mount_packed("");
        AUTO_CLOSE int fd = open("mnt/a", O_RDONLY | O_CLOEXEC);
        assert_true(fd >= 0);
        kill(mount->daemon->pid, signals[i]);
        expect_exit(mount_wait_exit(mount), 0);
        assert_false(is_mounted(mount->point));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(names_come_in_natural_order),
        TEST(files_belong_to_the_user_and_can_be_read),
        TEST(a_device_node_shows_but_does_not_open),
        TEST(owner_and_umask_follow_the_options),
        TEST(hard_links_are_one_file),
        TEST(inode_numbers_last_across_mounts),
        TEST(a_listing_gives_the_same_numbers_as_stat),
        TEST(sizes_add_up),
        TEST(files_can_be_mapped_and_run),
        TEST(nothing_can_be_written),
        TEST(the_kernel_answers_a_second_read),
        TEST(reading_in_turn_brings_the_next_files_and_no_others),
        TEST(signals_unmount_even_while_it_is_in_use),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
