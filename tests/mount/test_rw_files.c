/* Each operation of a --rw mount, on a local origin and on one that counts as remote. */
#include "support/writing.h"

#include <sys/file.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#define ON_BOTH(function)                                                                          \
    TEST_WITH(#function " (local)", function, NULL), TEST_WITH(#function " (remote)", function, "")

static struct mounted *start(void **state)
{
    if (*state)
        slow_origin_start("backing", "origin", 0);
    write_text("origin/old.txt", "old text");
    write_text("origin/dir/inner.txt", "inner");
    return mount_rw(NEVER_DUE);
}

static void finish(struct mounted *mount)
{
    unmount(mount);
    assert_no_leftovers("origin");
}

static void writes_show_at_once_and_reach_the_origin_later(void **state)
{
    struct mounted *mount = start(state);
    write_text("mnt/p10", "ten");
    write_text("mnt/p2", "two");
    append_text("mnt/old.txt", " and more");
    assert_done(mknod("mnt/empty", S_IFREG | 0600, 0));
    assert_string_equal(list_folder("mnt"), "dir|empty|old.txt|p2|p10");
    assert_file_text("mnt/p10", "ten");
    assert_file_text("mnt/old.txt", "old text and more");
    assert_int_equal(stat_of("mnt/old.txt").st_size, 17);
    assert_fails(open("mnt/p2", O_WRONLY | O_CREAT | O_EXCL, 0644), EEXIST);
    assert_false(exists("origin/p2"));
    assert_file_text("origin/old.txt", "old text");
    assert_int_equal(counter(mount, "dirty_files"), 4);
    assert_int_equal(counter(mount, "dirty_bytes"), 23);

    finish(mount);
    assert_file_text("origin/p10", "ten");
    assert_file_text("origin/empty", "");
    assert_file_text("origin/old.txt", "old text and more");
}

static void truncating_cuts_and_extends(void **state)
{
    struct mounted *mount = start(state);
    assert_done(truncate("mnt/old.txt", 3));
    assert_file_text("mnt/old.txt", "old");
    int fd = open_file("mnt/old.txt", O_RDWR);
    assert_done(ftruncate(fd, 5));
    assert_done(pwrite(fd, "!", 1, 7));
    assert_int_equal(lseek(fd, 0, SEEK_HOLE), 8);
    assert_done(close(fd));
    assert_done(close(open_file("mnt/dir/inner.txt", O_WRONLY | O_TRUNC)));
    assert_file_holds("mnt/old.txt", "old\0\0\0\0!", 8);

    finish(mount);
    assert_file_holds("origin/old.txt", "old\0\0\0\0!", 8);
    assert_file_text("origin/dir/inner.txt", "");
}

static void a_change_inside_a_large_file_keeps_the_rest(void **state)
{
    struct mounted *mount = start(state);
    size_t size = 3 * MIB + 5;
    uint8_t *bytes = write_random("origin/large", size, 1);
    int fd = open_file("mnt/large", O_WRONLY);
    for (size_t at = MIB - 2; at < size; at += MIB) {
        memset(bytes + at, 'x', 4);
        assert_done(pwrite(fd, "xxxx", 4, (off_t)at));
        assert_done(fsync(fd));
        assert_file_holds("origin/large", bytes, size);
    }
    assert_done(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED));
    assert_done(close(fd));
    assert_file_holds("mnt/large", bytes, size);
    finish(mount);
}

static void files_and_folders_are_renamed(void **state)
{
    struct mounted *mount = start(state);
    write_text("mnt/new.txt", "new");
    assert_done(rename("mnt/new.txt", "mnt/dir/moved.txt"));
    append_text("mnt/old.txt", "!");
    assert_done(rename("mnt/old.txt", "mnt/dir/inner.txt"));
    int fd = open_file("mnt/dir/open.txt", O_WRONLY | O_CREAT);
    put_text(fd, "before");
    assert_done(rename("mnt/dir", "mnt/folder"));
    put_text(fd, " and after");
    assert_done(close(fd));
    assert_fails(renameat2(AT_FDCWD, "mnt/folder/open.txt", AT_FDCWD, "mnt/folder/moved.txt",
                           RENAME_NOREPLACE),
                 EEXIST);
    assert_string_equal(list_folder("mnt"), "folder");
    assert_string_equal(list_folder("mnt/folder"), "inner.txt|moved.txt|open.txt");

    finish(mount);
    assert_string_equal(shell("cd origin && grep -r . | sort"),
                        "folder/inner.txt:old text!\nfolder/moved.txt:new\n"
                        "folder/open.txt:before and after\n");
}

static void files_and_folders_are_removed(void **state)
{
    struct mounted *mount = start(state);
    assert_done(mkdir("mnt/made", 0750));
    assert_int_equal(stat_of("origin/made").st_mode, S_IFDIR | 0750);
    assert_fails(mkdir("mnt/made", 0750), EEXIST);
    write_text("mnt/made/unwritten", "x");
    assert_fails(rmdir("mnt/made"), ENOTEMPTY);
    assert_fails(rename("mnt/dir", "mnt/made"), ENOTEMPTY);
    assert_fails(rmdir("mnt/dir"), ENOTEMPTY);
    assert_file_text("mnt/dir/inner.txt", "inner");
    append_text("mnt/old.txt", "!");
    shell("rm -r mnt/*");
    assert_string_equal(list_folder("mnt"), "");
    assert_int_equal(counter(mount, "dirty_files"), 0);
    assert_int_equal(counter(mount, "write_backs"), 0);

    finish(mount);
    assert_string_equal(list_folder("origin"), "");
}

/* NFS would keep each under a hidden name, and then refuse to remove its folder. */
static void files_that_were_read_are_not_held_open(void **state)
{
    struct mounted *mount = start(state);
    shell("cd origin/dir && echo | tee removed moved rewritten saved && cat ../../mnt/dir/*");
    assert_done(unlink("mnt/dir/removed"));
    assert_done(rename("mnt/dir/moved", "mnt/dir/gone"));
    assert_done(unlink("mnt/dir/gone"));
    write_text("mnt/dir/rewritten", "new");
    replace_text("mnt/dir/saved", "new");
    sync_file("mnt/dir");
    assert_string_equal(
        shell_try("find /proc/%d/fd -lname '*/origin/dir/[!i]*'", mount->daemon->pid).out, "");
    finish(mount);
}

static void an_open_file_outlives_its_name(void **state)
{
    struct mounted *mount = start(state);
    uint8_t *bytes = write_random("origin/large", 5 * MIB, 2);
    int small = open_file("mnt/old.txt", O_RDWR), large = open_file("mnt/large", O_RDONLY);
    assert_done(unlink("mnt/old.txt"));
    replace_text("mnt/large", "successor");
    sync_file("mnt/large");
    assert_done(pwrite(small, "O", 1, 0));
    assert_done(fsync(small));
    assert_file_text(str("/proc/self/fd/%d", small), "Old text");
    assert_file_holds(str("/proc/self/fd/%d", large), bytes, 5 * MIB);
    assert_done(close(small) | close(large));

    finish(mount);
    assert_false(exists("origin/old.txt"));
    assert_file_text("origin/large", "successor");
}

static void symlinks_are_made_and_never_followed(void **state)
{
    struct mounted *mount = start(state);
    write_text("outside", "untouched");
    assert_done(symlink("old.txt", "mnt/link"));
    assert_done(symlink(scratch_path("outside"), "mnt/away"));
    assert_string_equal(shell("readlink origin/link"), "old.txt\n");
    write_text("mnt/link", "through the link");
    set_mtime("mnt/away", 1000, 0);
    replace_text("mnt/away", "a file now");

    finish(mount);
    assert_file_text("origin/old.txt", "through the link");
    assert_file_text("origin/away", "a file now");
    assert_file_text("outside", "untouched");
    assert_true(stat_of("outside").st_mtime > 1000);
}

static void assert_mode_and_time(const char *folder, const char *name, mode_t mode)
{
    struct stat found = stat_of(str("%s/%s", folder, name));
    assert_int_equal(found.st_mode & ALLPERMS, mode);
    assert_int_equal(found.st_mtim.tv_sec, 1234567890);
    assert_int_equal(found.st_mtim.tv_nsec, 123456789);
}

static void modes_and_times_are_set_in_every_state(void **state)
{
    static const char *const names[] = {"old.txt", "dir/closed", "open", "dir"};
    struct mounted *mount = start(state);
    write_text("mnt/dir/closed", "x");
    int fd = open_file("mnt/open", O_WRONLY | O_CREAT);
    put_text(fd, "x");
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_done(chmod(str("mnt/%s", names[i]), 0751));
        set_mtime(str("mnt/%s", names[i]), 1234567890, 123456789);
        assert_mode_and_time("mnt", names[i], 0751);
    }
    assert_done(close(fd));
    assert_file_text("mnt/old.txt", "old text");

    finish(mount);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_mode_and_time("origin", names[i], 0751);
}

/* The daemon's user owns what is written, whoever asked. */
static void files_never_become_setuid(void **state)
{
    struct mounted *mount = start(state);
    shell("echo > origin/was && chmod 6755 origin/was && chmod 3755 origin/dir");
    assert_done(close(open("mnt/made", O_WRONLY | O_CREAT | O_CLOEXEC, 06755)));
    assert_done(chmod("mnt/old.txt", 06755));
    assert_done(chmod("mnt/dir", 0750));
    append_text("mnt/was", "changed");

    finish(mount);
    assert_string_equal(shell("cd origin && stat -c %%a made old.txt was dir"),
                        "755\n755\n755\n3750\n");
}

static void a_shared_mapping_is_written_back(void **state)
{
    struct mounted *mount = start(state);
    int fd = open_file("mnt/old.txt", O_RDWR);
    char *map = mmap(NULL, 8, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    assert_ptr_not_equal(map, MAP_FAILED);
    map[0] = 'O';
    assert_file_text("mnt/old.txt", "Old text");
    assert_done(msync(map, 8, MS_SYNC));
    assert_file_text("origin/old.txt", "Old text");

    assert_done(pwrite(fd, "T", 1, 4));
    assert_int_equal(map[4], 'T');
    assert_done(close(fd));
    map[7] = 'T';
    assert_done(munmap(map, 8));
    sync_file("mnt/old.txt");
    finish(mount);
    assert_file_text("origin/old.txt", "Old TexT");
    assert_int_equal(count_matches("origin/*conflict*"), 0);
}

static bool another_process_can_lock(const char *path, off_t offset)
{
    pid_t child = fork();
    if (child == 0) {
        struct flock range = {.l_type = F_WRLCK, .l_start = offset, .l_len = 1};
        _exit(fcntl(open(path, O_RDWR), F_SETLK, &range) == 0 ? 0 : errno);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFEXITED(status) && (status == 0 || WEXITSTATUS(status) == EAGAIN));
    return status == 0;
}

static void locks_hold_across_write_backs_and_renames(void **state)
{
    struct mounted *mount = start(state);
    int fd = open_file("mnt/old.txt", O_RDWR);
    ino_t ino = stat_of("mnt/old.txt").st_ino;
    assert_done(flock(fd, LOCK_EX));
    assert_done(fcntl(fd, F_SETLK, &(struct flock){.l_type = F_WRLCK, .l_len = 4}));
    put_text(fd, "new");
    assert_done(fsync(fd));
    assert_done(chmod("mnt/old.txt", 0600));
    assert_done(rename("mnt/old.txt", "mnt/dir/locked"));
    expect_exit(run_larder("forget", "mnt"), 0);

    assert_int_equal(stat_of("mnt/dir/locked").st_ino, ino);
    expect_exit(run("flock", "-n", "mnt/dir/locked", "true"), 1);
    assert_false(another_process_can_lock("mnt/dir/locked", 3));
    assert_true(another_process_can_lock("mnt/dir/locked", 4));
    assert_done(close(fd));
    expect_exit(run("flock", "mnt/dir/locked", "true"), 0);
    assert_true(another_process_can_lock("mnt/dir/locked", 3));
    finish(mount);
}

static void a_working_folder_survives_a_listing_of_its_parent(void **state)
{
    struct mounted *mount = start(state);
    list_folder("mnt");
    const char *script = "mkdir mnt/work && cd mnt/work && ls .. > /dev/null && "
                         "'" LARDER "' status \"$OLDPWD/mnt\" > /dev/null && /bin/pwd -P";
    assert_string_equal(shell("%s", script), str("%s/work\n", mount->point));
    finish(mount);
}

static void any_name_is_kept(void **state)
{
    char longest[256] = "";
    memset(longest, 'n', 255);
    const char *const names[] = {longest, "two\nlines\n", " -rf %s ", "caf\xe9", "\xe6\x9c\xac"};
    struct mounted *mount = start(state);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        write_text(str("mnt/%s", names[i]), names[i]);
    assert_fails(creat(str("mnt/%sn", longest), 0644), ENAMETOOLONG);
    assert_fails(creat("mnt/.larder-0123456789abcdef.tmp", 0644), EINVAL);
    mount_kill(mount);

    finish(mount_rw(NEVER_DUE));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_file_text(str("origin/%s", names[i]), names[i]);
}

static void what_cannot_be_kept_is_refused(void **state)
{
    struct mounted *mount = start(state);
    assert_fails(link("mnt/old.txt", "mnt/second"), EPERM);
    assert_fails(mkfifo("mnt/fifo", 0644), EPERM);
    assert_fails(chown("mnt/old.txt", getuid() + 1, (gid_t)-1), EPERM);
    assert_done(chown("mnt/old.txt", getuid(), getgid()));
    assert_fails(renameat2(AT_FDCWD, "mnt/old.txt", AT_FDCWD, "mnt/dir", RENAME_EXCHANGE), EINVAL);
    struct statvfs shown, real;
    assert_done(statvfs("mnt", &shown) | statvfs("origin", &real));
    assert_int_equal(shown.f_blocks, real.f_blocks);
    finish(mount);
}

static void archives_stay_read_only(void **state)
{
    struct mounted *mount = start(state);
    shell("tar cf a.tar -C origin dir && cp a.tar origin");
    const char *member = "mnt/a.tar/dir/inner.txt";
    assert_string_equal(list_folder("mnt/a.tar/dir"), "inner.txt");
    assert_file_text(member, "inner");
    assert_fails(open(member, O_WRONLY), EROFS);
    assert_fails(truncate(member, 0), EROFS);
    assert_fails(chmod(member, 0600), EROFS);
    assert_fails(utimensat(AT_FDCWD, member, NULL, 0), EROFS);
    assert_fails(unlink(member), EROFS);
    assert_fails(rename(member, "mnt/out"), EROFS);
    assert_fails(rename("mnt/old.txt", "mnt/a.tar/in"), EROFS);
    assert_fails(creat("mnt/a.tar/new", 0644), EROFS);
    assert_fails(mkdir("mnt/a.tar/new", 0755), EROFS);
    assert_fails(symlink("x", "mnt/a.tar/new"), EROFS);
    assert_fails(rmdir("mnt/a.tar/dir"), EROFS);
    assert_fails(rmdir("mnt/a.tar"), EROFS);

    shell("cp a.tar mnt/b.tar && cmp a.tar mnt/b.tar && sync mnt/b.tar");
    await(holds_text("mnt/b.tar/dir/inner.txt", "inner"));
    finish(mount);
    assert_same_file("a.tar", "origin/a.tar");
    assert_same_file("a.tar", "origin/b.tar");
}

static void a_listed_name_can_be_opened(void **state)
{
    struct mounted *mount = start(state);
    for (int i = 0; i < 8; i++)
        write_text(str("mnt/dir/%d", i), "x");
    write_text("origin/dir/foreign", "theirs");
    sync_file("mnt/dir/0");
    assert_contains(list_folder("mnt/dir"), "foreign");
    assert_file_text("mnt/dir/foreign", "theirs");
    finish(mount);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_BOTH(writes_show_at_once_and_reach_the_origin_later),
        ON_BOTH(truncating_cuts_and_extends),
        ON_BOTH(a_change_inside_a_large_file_keeps_the_rest),
        ON_BOTH(files_and_folders_are_renamed),
        ON_BOTH(files_and_folders_are_removed),
        ON_BOTH(files_that_were_read_are_not_held_open),
        ON_BOTH(an_open_file_outlives_its_name),
        ON_BOTH(symlinks_are_made_and_never_followed),
        ON_BOTH(modes_and_times_are_set_in_every_state),
        ON_BOTH(files_never_become_setuid),
        ON_BOTH(a_shared_mapping_is_written_back),
        ON_BOTH(locks_hold_across_write_backs_and_renames),
        ON_BOTH(a_working_folder_survives_a_listing_of_its_parent),
        ON_BOTH(any_name_is_kept),
        ON_BOTH(what_cannot_be_kept_is_refused),
        ON_BOTH(archives_stay_read_only),
        ON_BOTH(a_listed_name_can_be_opened),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
