/* The test support must notice what it is there to notice. Each fault runs in a second copy of
 * this program, which has to fail. */
#include "support/harness.h"

#include <limits.h>
#include <signal.h>

static void make_twins(void)
{
    write_random("a/sub/file", 300000, 1);
    shell("ln -s sub/file a/link; cp -a a b");
    assert_same_tree("a", "b", COMPARE_ALL | COMPARE_NANOSECONDS);
}

static void fault(void **state)
{
    make_twins();
    shell("%s", getenv("FAULT"));
    assert_same_tree("a", "b", COMPARE_ALL);
}

static void lacks_a_tool(void **state)
{
    need_program("no-such-program");
}

static struct result run_self(const char *variable)
{
    char self[PATH_MAX];
    assert_non_null(realpath("/proc/self/exe", self));
    return run("env", variable, self, "inner");
}

static void faults_are_noticed(void **state)
{
    static const char *const faults[][2] = {
        {"rm b/link", "does not list link"},
        {"touch b/zzz", "lists zzz"},
        {"chmod 600 b/sub/file", "mode"},
        {"touch -d 2001-01-01 b/sub", "mtime"},
        {"ln b/sub/file outside", "link count"},
        {"ln -sf other b/link", "other"},
        {"printf x | dd of=b/sub/file bs=1 seek=200000 conv=notrunc; touch -r {a,b}/sub/file",
         "at byte 200000"},
        {"echo overflow >../report.1", "a sanitizer reported"},
        {"cp /bin/sh larder; ./larder -c '>up; sleep 0.2; kill -SEGV $$' & "
         "until [ -e up ]; do sleep 0.01; done",
         "crashed"},
    };
    expect_exit(run_self("FAULT=true"), 0);
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        struct result result = run_self(str("FAULT=%s", faults[i][0]));
        assert_int_not_equal(result.code, 0);
        assert_contains(result.err, faults[i][1]);
    }
}

static void a_test_that_cannot_run_fails_only_in_ci(void **state)
{
    assert_contains(expect_exit(run_self("CI="), 0).out, "CANNOT RUN: no-such-program");
    expect_exit(run_self("CI=true"), 1);
}

static void programs_are_fed_heard_and_stopped(void **state)
{
    struct result result = run_args(ARGS("sh", "-c", "cat; echo oh >&2; exit 3"), "in");
    assert_int_equal(result.code, 3);
    assert_string_equal(result.out, "in");
    assert_string_equal(result.err, "oh\n");

    struct job *job = job_start(ARGS("sh", "-c", "echo up; exec sleep 100"), NULL);
    await(strstr(job_so_far(job).out, "up"));
    assert_int_equal(job_stop(job, SIGINT).code, 128 + SIGINT);
}

int main(int count, char **args)
{
    const struct CMUnitTest inner[] = {
        getenv("FAULT") ? (struct CMUnitTest)TEST(fault) : (struct CMUnitTest)TEST(lacks_a_tool),
    };
    const struct CMUnitTest tests[] = {
        TEST(faults_are_noticed),
        TEST(a_test_that_cannot_run_fails_only_in_ci),
        TEST(programs_are_fed_heard_and_stopped),
    };
    return count > 1 ? cmocka_run_group_tests(inner, NULL, NULL)
                     : cmocka_run_group_tests(tests, NULL, NULL);
}
