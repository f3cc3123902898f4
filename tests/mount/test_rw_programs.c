/* Real programs on a --rw mount, as root and as an ordinary user. */
#include "support/user.h"
#include "support/writing.h"

struct scenario {
    const char *program;
    const char *work;  /* run in the mount */
    const char *check; /* run there too, and in the origin after unmounting */
    const char *expected;
};

static const struct scenario counting = {
    "flock",
    "echo 0 | tee count saved; for worker in $(seq 8); do"
    "  (for i in $(seq 25); do"
    "    { flock 9; read n < count; echo $((n + 1)) > count;"
    "      read n < saved; echo $((n + 1)) > saved.$worker; mv saved.$worker saved; } 9< count;"
    "  done) & "
    "done; wait",
    "ls; cat count saved",
    "count\nsaved\n200\n200\n",
};

static const struct scenario git = {
    "git",
    "export GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@example.org};"
    "git init -q -b main repo; cd repo; mkdir src;"
    "for i in 1 2 3; do seq $((i * 500)) > src/$i; echo $i >> log; git add .; git commit -qm $i;"
    "done;"
    "git checkout -qb side HEAD~1; git mv src lib; git commit -qm moved; git checkout -q main;"
    "git gc -q --prune=now; echo 4 >> log; git commit -qam 4",
    "cd repo; git fsck --full --strict; git status -s; git rev-list --all --count; cat log",
    "5\n1\n2\n3\n4\n",
};

static const struct scenario sqlite = {
    "sqlite3",
    "for mode in delete wal; do"
    "  sqlite3 $mode.db \"pragma journal_mode=$mode\" 'create table t(n, filler)';"
    "  for worker in 1 2 3; do"
    "    for i in 1 2 3 4; do echo \"insert into t values($i, randomblob(9000));\"; done |"
    "      sqlite3 -bail -cmd '.timeout 50000' $mode.db & "
    "  done; wait;"
    "  sqlite3 $mode.db 'begin; delete from t; rollback; delete from t where n = 1; vacuum';"
    "done",
    "for db in *.db; do sqlite3 $db 'pragma integrity_check; select sum(n) from t'; done; ls",
    "ok\n27\nok\n27\ndelete.db\nwal.db\n",
};

static const struct scenario rsync = {
    "rsync",
    "from=$HOME/from; mkdir -p $from/{sub,sealed,gone}; seq 50000 > $from/sub/long;"
    "echo x | tee $from/{sealed/a,gone/b,short}; ln -s sub/long $from/link;"
    "chmod 444 $from/short; chmod 555 $from/sealed; touch -d 2001-02-03 $from/sub{/long,};"
    /* rsync sets a folder's time only if it differs, so none may be of the present second. */
    "touch -d 2002-03-04 $from{,/sealed}; rsync -a $from/ to;"
    "rm -r $from/gone; touch -d 2003-04-05 $from; echo more >> $from/sub/long;"
    "rsync -a --delete --no-whole-file $from/ to;"
    "sync to to/sub; rsync -ain $from/ ../origin/to | diff /dev/null -;"
    "sed -i s/^77/xx/ $from/sub/long; rsync -ac --inplace --no-whole-file $from/ to",
    /* A write-back dates its folder, as a write in place would not. */
    "rsync -acin --omit-dir-times --delete $HOME/from/ to; ls to",
    "link\nsealed\nshort\nsub\n",
};

static const struct scenario editors = {
    "vim",
    "echo one | tee copied moved streamed; chmod 640 *; sync .;"
    "vim -esu NONE -i NONE -c 'set writebackup backupcopy=yes | s/one/two/ | wq' copied;"
    "vim -esu NONE -i NONE -c 'set writebackup backupcopy=no nofsync | s/one/two/ | wq' moved;"
    "sed -i s/one/two/ streamed",
    "ls -A; cat *; stat -c %a *",
    "copied\nmoved\nstreamed\ntwo\ntwo\ntwo\n640\n640\n640\n",
};

/* Files that only root could write or read afterwards. */
static const struct scenario modes = {
    "tar",
    "mkdir -p $HOME/from/sealed; echo text > $HOME/from/sealed/a; chmod -R a-w $HOME/from;"
    "tar c -C $HOME from | tar x; (umask 777; echo hidden > hidden); sync .; chmod 600 hidden",
    "cat from/sealed/a hidden; stat -c %a from/sealed{,/a}",
    "text\nhidden\n555\n444\n",
};

static struct result script(bool user, const char *folder, const char *text)
{
    char *line = str("export HOME=$PWD LC_ALL=C; cd %s; %s", folder, text);
    return user ? as_user("bash", "-eo", "pipefail", "-c", line) : shell_try("%s", line);
}

static void play(const struct scenario *scenario, bool user)
{
    expect_exit(script(user, "mnt", scenario->work), 0);
    assert_string_equal(expect_exit(script(user, "mnt", scenario->check), 0).out,
                        scenario->expected);
    expect_exit(script(user, ".", "./larder unmount mnt"), 0);
    assert_string_equal(expect_exit(script(user, "origin", scenario->check), 0).out,
                        scenario->expected);
    assert_string_equal(shell("find origin -name '*.conflict-*'"), "");
    assert_no_leftovers("origin");
}

static void on_a_remote_origin(void **state)
{
    const struct scenario *scenario = *state;
    need_program(scenario->program);
    assert_done(symlink(LARDER, "larder"));
    mount_rw_slow("20ms");
    play(scenario, false);
}

static void user_mounts(void)
{
    admit_users();
    shell("cp '" LARDER "' larder && mkdir -p origin && chown %d . origin", NOBODY);
    expect_exit(as_user("./larder", "--cache-dir", "cache", "--rw", "--write-delay", NEVER_DUE,
                        "origin", "mnt"),
                0);
    mount_adopt("mnt");
}

static void as_an_ordinary_user(void **state)
{
    const struct scenario *scenario = *state;
    need_program(scenario->program);
    user_mounts();
    play(scenario, true);
}

static void what_the_origin_forbids_is_refused_at_once(void **state)
{
    write_text("origin/foreign", "root's");
    write_text("origin/closed/open", "anyone's");
    assert_done(chmod("origin/closed/open", 0666));
    user_mounts();
    static const char *const attempts[] = {"echo > foreign", "echo > closed/new",
                                           "echo > closed/open", "echo > new; mv new closed"};
    for (size_t i = 0; i < COUNT_OF(attempts); i++)
        assert_contains(expect_exit(script(true, "mnt", attempts[i]), 1).err, strerror(EACCES));
    expect_exit(as_user("./larder", "unmount", "mnt"), 0);
    assert_file_text("origin/foreign", "root's");
    assert_file_text("origin/closed/open", "anyone's");
    assert_string_equal(list_folder("origin/closed"), "open");
}

#define BOTH_WAYS(scenario)                                                                        \
    TEST_WITH(#scenario " on a remote origin", on_a_remote_origin, &(scenario)),                   \
        TEST_WITH(#scenario " as an ordinary user", as_an_ordinary_user, &(scenario))

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_WAYS(counting),
        BOTH_WAYS(git),
        BOTH_WAYS(sqlite),
        BOTH_WAYS(rsync),
        BOTH_WAYS(editors),
        BOTH_WAYS(modes),
        TEST(what_the_origin_forbids_is_refused_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
