/* Larder as people get it: from the package, from `cmake --install`, and from a clone.
 *
 * It all happens in a mount namespace of this program's own, where /usr, /etc and /var take changes
 * in an overlay and every user can open /dev/fuse. The machine stays as it was. */
#include "support/harness.h"

#include <signal.h>

#define CHECKOUT TESTS_DIR "/.."
#define NOBODY "65534"
#define USER_TESTS "soak" /* those that run again as an ordinary user */
#define BUILD_PATIENCE (900 * SECOND)

static const char *const overlaid[] = {"/usr", "/etc", "/var"};
static const char *tree, *library, *package;
static bool isolated;

static void isolate(void)
{
    shell("mkdir layers; mount -t tmpfs layers layers");
    for (size_t i = 0; i < COUNT_OF(overlaid); i++)
        shell("at=%s layer=$PWD/layers%s; mkdir -p $layer/upper $layer/work;"
              "mount -t overlay -o lowerdir=$at,upperdir=$layer/upper,workdir=$layer/work over $at",
              overlaid[i], overlaid[i]);
    shell("mknod -m 666 layers/fuse c $(stat -c '0x%%t 0x%%T' /dev/fuse);"
          "mount --bind layers/fuse /dev/fuse");
    /* Mounts without a HOME would use root's own cache. */
    shell("mkdir -p ~root/.cache; mount -t tmpfs cache ~root/.cache");
    isolated = true;
}

static int prepare(void **state)
{
    scratch_setup(state);
    tree = scratch_path("tree");
    library = scratch_path("library");
    write_random("tree/p1.jpg", 2 * MIB, 1);
    write_text("tree/bonus/日本語.txt", "text");
    shell("mkdir library; cd tree; export LC_ALL=C.UTF-8; zip -qr '../library/Vol 1.cbz' .;"
          "7z a '../library/Vol 2.cb7' .; tar caf ../library/all.tar.xz .");
    if (geteuid() == 0 && exists("/dev/fuse") && enter_mount_namespace())
        isolate();
    return 0;
}

static void need_isolation(void)
{
    if (!isolated)
        cannot_run("installing and changing user need root, FUSE and a mount namespace");
}

static char *run_patiently(const char *const *args)
{
    struct job *job = job_start(args, NULL);
    job_finish(job, BUILD_PATIENCE);
    return expect_exit(job_so_far(job), 0).out;
}

static void need_package(void)
{
    need_isolation();
    need_program("dpkg");
    if (package)
        return;
    /* The program is built already, and other tests are using the build folder. */
    const char *config = BUILD_DIR "/CPackConfig.cmake";
    run_patiently(ARGS("cpack", "-G", "DEB", "--config", config, "-B", "../.."));
    package = shell("realpath -z ../../larder_*.deb");
    /* Small images leave manuals out. */
    run_patiently(ARGS("dpkg", "--path-include=*", "--force-unsafe-io", "--install", package));
}

/* Runs a line as an ordinary user whose home is the scratch folder, with a bare environment. */
static char *as_user(const char *line)
{
    shell("chown " NOBODY ":" NOBODY " .");
    return run_patiently(ARGS("setpriv", "--reuid=" NOBODY, "--regid=" NOBODY, "--clear-groups",
                              "env", "-i", "PATH=/usr/bin:/bin", str("HOME=%s", scratch_path("")),
                              "CI=true", "bash", "-e", "-o", "pipefail", "-c", line));
}

static const char *compare_library(void)
{
    return str("for a in 'Vol 1.cbz' 'Vol 2.cb7' all.tar.xz; do diff -r %s \"mnt/$a\"; done", tree);
}

static void the_package_depends_on_what_is_loaded_late_too(void **state)
{
    need_package();
    const char *depends = run_ok("dpkg-deb", "--field", package, "Depends");
    const char *const wanted[] = {"fuse3",   "libfuse3", "libisal", "libxxhash",   "libarchive",
                                  "libcurl", "libssl",   "libxml2", "libuchardet", "unar"};
    for (size_t i = 0; i < COUNT_OF(wanted); i++)
        assert_contains(depends, wanted[i]);
    assert_null(strstr(depends, "-dev"));
}

static void assert_installed(const char *prefix)
{
    const char *const files[] = {
        "bin/larder",
        "include/larder.h",
        "share/man/man1/larder.1*",
        "share/man/man3/*larder.3*",
        "share/bash-completion/completions/larder",
        "share/zsh/*/_larder",
        "share/fish/vendor_completions.d/larder.fish",
        "share/applications/larder.desktop",
        "share/doc/larder/examples/larder-comics.service",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++)
        shell("ls %s/%s", prefix, files[i]);

    write_text("version.c", "#include <larder.h>\n#include <stdio.h>\n"
                            "int main(void) { return fputs(larder_version(), stdout) < 0; }\n");
    assert_string_equal(shell("export PKG_CONFIG_PATH=$(find %s/lib* -name larder.pc -printf %%h);"
                              "cc version.c $(pkg-config --cflags --libs larder);"
                              "LD_LIBRARY_PATH=$PKG_CONFIG_PATH/.. ./a.out;"
                              "static=$(pkg-config --static --cflags --libs larder);"
                              "cc version.c ${static/-llarder/-l:liblarder.a}; ./a.out",
                              prefix),
                        LARDER_VERSION LARDER_VERSION);
}

static void the_package_holds_everything(void **state)
{
    need_package();
    assert_installed("/usr");
    assert_contains(shell("zsh -fc 'print -l $^fpath/_larder(N)'"), "/usr/share/zsh/");
    assert_contains(shell("zcat /usr/share/man/man1/larder.1.gz"), "SYNOPSIS");
}

static void cmake_installs_the_same_under_any_prefix(void **state)
{
    shell("cmake --install '%s' --prefix $PWD/prefix", BUILD_DIR);
    assert_installed(scratch_path("prefix"));
    need_fuse();
    shell("prefix/bin/larder %s mnt; %s; prefix/bin/larder unmount mnt", library,
          compare_library());
}

static void an_ordinary_user_mounts_with_the_package(void **state)
{
    need_package();
    as_user(str("larder %s mnt; %s; test -O mnt/all.tar.xz/p1.jpg; larder status mnt", library,
                compare_library()));
    struct mounted *mount = mount_adopt("mnt");
    as_user("larder unmount mnt");
    expect_exit(mount_wait_exit(mount), 0);
    assert_true(exists(".cache/larder/CACHEDIR.TAG"));
}

static void mount_and_fstab_work_without_home_or_locale(void **state)
{
    need_package();
    const char *point = scratch_path("mnt");
    make_folder(point);
    shell("env -i $(command -v mount) -t fuse.larder %s %s -o ro,noatime,cache_size=64M", library,
          point);
    shell("%s; umount mnt", compare_library());

    shell("echo '%s/Vol\\0401.cbz %s fuse.larder defaults,nofail,allow_other,cache_dir=%s 0 0'"
          " >>/etc/fstab; env -i $(command -v mount) %s",
          library, point, scratch_path("kept"), point);
    assert_same_tree(tree, "mnt", COMPARE_CONTENT);
    as_user(str("diff -r %s mnt", tree));
    assert_true(exists("kept/CACHEDIR.TAG"));
    shell("umount mnt");
    assert_false(is_mounted("mnt"));
}

static void the_example_unit_mounts_what_it_says(void **state)
{
    need_package();
    as_user(str("cp -r %s Comics; unit=/usr/share/doc/larder/examples/larder-comics.service;"
                "$(sed -n \"s,%%h,$HOME,g; s/^ExecStart=//p\" $unit); ln -s Larder/Comics mnt; %s",
                library, compare_library()));
    struct mounted *mount = mount_adopt("Larder/Comics");
    expect_exit(job_stop(mount->daemon, SIGTERM), 0);
    assert_false(is_mounted("Larder/Comics"));
}

static void open_with_larder_mounts_once_and_opens_the_folder(void **state)
{
    need_package();
    write_text("bin/xdg-open", "#!/bin/sh\n[ -z \"${1##*/}\" ] && printf %s \"${1%/}\"\n");
    write_text("bin/zenity", "#!/bin/sh\n[ $1 = --password ] && echo secret || echo \"$*\"\n");
    write_text("broken.zip", "not an archive");
    shell("chmod +x bin/*; out=$PWD/-locked\\ \\$1.zip; cd %s; zip -qr -P secret \"$out\" .", tree);
    const char *open =
        "PATH=$PWD/bin:$PATH XDG_RUNTIME_DIR=$PWD/run "
        "$(sed -n 's/^Exec=\\(.*\\) %f$/\\1/p' /usr/share/applications/larder.desktop)";

    const char *folder = as_user(str("%s '-locked $1.zip'", open));
    as_user(str("diff -r %s '%s'", tree, folder));
    assert_string_equal(as_user(str("%s '-locked $1.zip'", open)), folder);
    assert_true(is_mounted(folder));
    as_user(str("larder unmount '%s'", folder));
    assert_false(is_mounted(folder));

    const char *dialog = as_user(str("%s broken.zip || echo exit $?", open));
    assert_contains(dialog, "broken.zip");
    assert_contains(dialog, "exit 30");
}

static void an_ordinary_user_builds_runs_and_tests_a_clone(void **state)
{
    need_isolation();
    shell("git -c safe.directory='*' -C '%s' bundle create $PWD/larder.git HEAD", CHECKOUT);
    shell("git clone -q larder.git origin; chown -R " NOBODY " origin");
    as_user("git clone -q file://$PWD/origin larder; mkdir elsewhere");

    const char *demo = as_user("cd larder; scripts/run");
    assert_contains(demo, "Vol 1.cbz/\n            p1.png");
    assert_contains(demo, "build/larder unmount build/demo/mounted");
    as_user("cd larder; build/larder unmount build/demo/mounted");

    as_user(str("cd elsewhere; ../larder/scripts/run --depth 1 %s mnt; %s; fusermount3 -u mnt",
                library, compare_library()));
    assert_contains(as_user("larder/scripts/package"), "/larder/build/larder_" LARDER_VERSION "_");
    as_user("larder/scripts/test " USER_TESTS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(cmake_installs_the_same_under_any_prefix),
        TEST(the_package_depends_on_what_is_loaded_late_too),
        TEST(the_package_holds_everything),
        TEST(an_ordinary_user_mounts_with_the_package),
        TEST(mount_and_fstab_work_without_home_or_locale),
        TEST(the_example_unit_mounts_what_it_says),
        TEST(open_with_larder_mounts_once_and_opens_the_folder),
        TEST(an_ordinary_user_builds_runs_and_tests_a_clone),
    };
    return cmocka_run_group_tests(tests, prepare, scratch_teardown);
}
