/* The option table, and the header and password files that it reads. */
#include "support/harness.h"

#include "base/options.h"
#include "base/units.h"

#include <pwd.h>

static struct error err;

static void release(void *arg)
{
    struct options *options = arg;
    options_free(options);
    context_destroy(options->context);
}

static struct options *start(enum option_use use)
{
    struct options *options = scratch_alloc(sizeof *options);
    *options = (struct options){.context = context_create(), .use = use};
    defer(release, options);
    return options;
}

static char **arguments; /* as the latest parse left them */

static int parse(struct options *options, const char *const *args)
{
    int count = 0;
    arguments = scratch_alloc(64 * sizeof *arguments);
    for (; args[count]; count++)
        arguments[count] = str("%s", args[count]);
    int result = options_parse(options, count, arguments, &err);
    return result < 0 ? result : options_finish(options, &err);
}

#define accepted(...) accepted_args(ARGS(__VA_ARGS__))
#define settings_of(...) (&accepted(__VA_ARGS__)->context->settings)
#define refusal(...) refusal_args(ARGS(__VA_ARGS__))

static struct options *accepted_args(const char *const *args)
{
    struct options *options = start(USE_MOUNT);
    assert_ok(parse(options, args), &err);
    return options;
}

static const char *refusal_args(const char *const *args)
{
    if (parse(start(USE_MOUNT), args) == 0)
        fail_msg("%s was accepted", args[0]);
    assert_int_equal(err.kind, ERROR_USAGE);
    return err.text;
}

static char *joined(const struct string_list *list)
{
    char *text = str("%s", "");
    for (size_t i = 0; i < list->count; i++)
        text = str("%s%s%s", text, i ? "|" : "", list->items[i]);
    return text;
}

static void sizes_read_as_people_write_them(void **state)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {
        {"0", 0},          {"4096", 4096},      {"512M", 512 * MIB},   {"1.5GiB", 1536 * MIB},
        {"10g", 10 * GIB}, {"2 T", 2048 * GIB}, {"10GB", 10000000000}, {".5k", 512},
    };
    uint64_t bytes;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_true(parse_size(good[i].text, &bytes));
        assert_int_equal(bytes, good[i].bytes);
    }
    const char *bad[] = {"",    "G",   ".",    "-1G",       "1,5G",
                         "1e9", "1GG", "0x10", "99999999T", "18446744073709551616"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_contains(refusal("--cache-size", bad[i]), "is not a size such as 512M");
    assert_string_equal(size_text(1023).text, "1023 B");
    assert_string_equal(size_text(1536 * MIB).text, "1.5 GiB");
    assert_string_equal(size_text(MIB - 1).text, "1.0 MiB");
    assert_string_equal(size_text(UINT64_MAX).text, "16.0 EiB");
}

static void times_read_as_people_write_them(void **state)
{
    assert_int_equal(settings_of("--ttl", "0")->ttl, 0);
    assert_int_equal(settings_of("--ttl", "500ms")->ttl, 500 * MILLISECOND);
    assert_int_equal(settings_of("--ttl", "0.1s")->ttl, 100 * MILLISECOND);
    assert_int_equal(settings_of("--stale", "90")->stale, 90 * SECOND);
    assert_int_equal(settings_of("--timeout=5m")->timeout, 300 * SECOND);
    assert_int_equal(settings_of("--write-delay", "1.5h")->write_delay, 5400 * SECOND);
    assert_int_equal(settings_of("--max-idle", "7d")->max_idle, SECOND * 7 * 86400);
    assert_contains(refusal("--ttl", "-1"), "--ttl: '-1' is not a time");
    assert_contains(refusal("--ttl", "99999d"), "up to 36500d");
    assert_contains(refusal("--timeout", "0"), "give more than 0");
}

static void options_and_operands_come_in_any_order(void **state)
{
    struct options *options = accepted("a.zip", "-fvr", "mnt", "--policy=LRU", "--", "--offline");
    const struct settings *settings = &options->context->settings;
    assert_string_equal(joined(&options->operands), "a.zip|mnt|--offline");
    assert_true(settings->foreground && settings->verbose && options->context->log.verbose);
    assert_false(settings->offline);
    assert_int_equal(settings->depth, 8);
    assert_string_equal(settings->policy, "lru");
}

static void every_option_is_also_a_mount_option(void **state)
{
    const struct settings *settings =
        settings_of("-o", "cache_dir=/a\\,b,min_free=2M,copy=never,offline,depth=0",
                    "-onegative_ttl=3s,extensions=\"*.ZIP, .cbz\",memory=no,cold=s3://b/p");
    assert_string_equal(settings->cache_dir, "/a,b");
    assert_int_equal(settings->min_free, 2 * MIB);
    assert_int_equal(settings->copy, COPY_NEVER);
    assert_int_equal(settings->depth, 0);
    assert_int_equal(settings->negative_ttl, 3 * SECOND);
    assert_string_equal(settings->extensions, "zip,cbz");
    assert_string_equal(settings->cold, "s3://b/p");
    assert_true(settings->offline && !settings->memory);
    assert_string_equal(settings_of("-o", "extensions=zip:tar.gz")->extensions, "zip,tar.gz");
}

static void what_mount_and_fstab_pass_changes_nothing(void **state)
{
    const struct settings *settings = settings_of(
        "-o", "rw,dev,suid,nosuid,nodev,defaults,nofail,_netdev,user,user=ann,noauto,"
              "relatime,x-systemd.automount,x-systemd.idle-timeout=5min,X-mount.mkdir,");
    assert_false(settings->rw);
    assert_null(settings->mount_options);
    assert_true(settings_of("-o", "rw,write_back")->rw);
    assert_true(settings_of("--rw")->rw);
    assert_contains(refusal("-o", "ro,write_back"), "contradict");
    assert_contains(refusal("-o", "remount"), "unmount it");
}

static void fuse_options_are_passed_on(void **state)
{
    const struct settings *settings =
        settings_of("-o", "uid=7,gid=8,umask=027,allow_other,noatime,context=\"s0:c1,c2\"");
    assert_int_equal(settings->uid, 7);
    assert_int_equal(settings->gid, 8);
    assert_int_equal(settings->umask, 027);
    assert_false(settings->allow_root);
    assert_string_equal(settings->mount_options, "allow_other,noatime,context=\"s0:c1\\,c2\"");
    assert_true(settings_of("-o", "debug")->foreground);
    assert_contains(refusal("-o", "umask=9"), "octal");
    assert_contains(refusal("-o", "uid=ann"), "numeric");
}

static void mistakes_are_named(void **state)
{
    assert_string_equal(refusal("--chache-dir=x"),
                        "unknown option '--chache-dir': did you mean '--cache-dir'?");
    assert_contains(refusal("--password", "hush"), "did you mean '--password-file'?");
    assert_contains(refusal("-o", "cachesize=1G"), "did you mean '-o cache_size'?");
    assert_contains(refusal("--Offlien"), "did you mean '--offline'?");
    assert_contains(refusal("--cache-size", "10"), "10 B holds nothing: add a unit");
    assert_string_equal(refusal("-fx"), "unknown option '-x'");
    assert_string_equal(refusal("-o", "ro,colour=red"), "unknown option '-o colour'");
    assert_contains(refusal("--cache-dir"), "needs a value");
    assert_contains(refusal("--cache-dir="), "empty");
    assert_contains(refusal("-o"), "needs a list");
    assert_contains(refusal("--policy", "arc"), "choose s3fifo, sieve or lru");
    assert_contains(refusal("--encoding", "klingon"), "unknown encoding 'klingon'");
    assert_contains(refusal("--encoding", "CP866//IGNORE"), "unknown encoding");
    assert_contains(refusal("--copy", "often"), "auto, always or never");
    assert_contains(refusal("--depth", "33"), "from 0 to 32");
    assert_contains(refusal("--cold", "https://host/"), "a folder or s3://");
    assert_contains(refusal("--extensions", ","), "--depth 0");
    assert_contains(refusal("--memory=maybe"), "neither yes nor no");
    assert_contains(refusal("--json"), "does not apply");
    assert_string_equal(settings_of("--encoding", "shift_jis")->encoding, "shift_jis");
}

static void memory_has_a_smaller_default_size(void **state)
{
    assert_int_equal(settings_of("-f")->cache_size, 10 * GIB);
    assert_int_equal(settings_of("--memory")->cache_size, 512 * MIB);
    assert_int_equal(settings_of("--cache-size", "10G", "--memory")->cache_size, 10 * GIB);
}

static void the_cache_folder_is_found_with_or_without_a_home(void **state)
{
    setenv("HOME", scratch_path("home"), 1);
    setenv("XDG_CACHE_HOME", "/var/x", 1);
    assert_string_equal(settings_of("-f")->cache_dir, "/var/x/larder");
    setenv("XDG_CACHE_HOME", "relative", 1);
    assert_string_equal(settings_of("-f")->cache_dir, scratch_path("home/.cache/larder"));
    assert_string_equal(settings_of("--cache-dir=~/c")->cache_dir, scratch_path("home/c"));
    assert_string_equal(settings_of("--cache-dir", "c")->cache_dir, scratch_path("c"));

    const struct passwd *user = getpwuid(geteuid());
    if (!user)
        cannot_run("this user is not in the password database");
    char *expected = str("%s/.cache/larder", user->pw_dir);
    unsetenv("XDG_CACHE_HOME");
    unsetenv("HOME");
    assert_string_equal(settings_of("-f")->cache_dir, expected);

    /* Somebody else's HOME, as sudo and mount.fuse3 can leave it. */
    make_folder("home");
    setenv("HOME", chown("home", 65534, 65534) == 0 ? scratch_path("home") : "/", 1);
    assert_string_equal(settings_of("-f")->cache_dir, expected);
}

static void secrets_leave_the_arguments_and_stay_out_of_messages(void **state)
{
    struct options *options =
        accepted("--header", "A: hush", "--header=B:hush", "-o", "ro,header=C: hush,offline",
                 "https://hush:hush@host/a.zip?sig=hush", "mnt");
    assert_string_equal(joined(&options->context->settings.headers), "A: hush|B: hush|C: hush");
    assert_string_equal(options->operands.items[0], "https://hush:hush@host/a.zip?sig=hush");
    for (size_t i = 0; arguments[i]; i++)
        assert_null(strstr(arguments[i], "hush"));
    assert_string_equal(arguments[5], "https://*********@host/a.zip?********");
    assert_null(strstr(refusal("--header", "Bearer hush"), "hush"));
    assert_null(strstr(refusal("--heder=A: hush"), "hush"));
    assert_contains(refusal("--header", "A: b\r\nC: d"), "line breaks");
}

/* Each saves the lines of "clean" as "saved". */
static const char *const savings[] = {
    "cp clean saved",
    "head -c -1 clean > saved",
    "sed 's/$/\\r/' clean > saved",
    "tr '\\n' '\\r' < clean > saved",
    "{ printf '\\xef\\xbb\\xbf'; cat clean; echo; } > saved",
    "sed 's/^/\\xef\\xbb\\xbf/' clean > saved",
    "{ printf '\\xff\\xfe'; sed 's/$/\\r/' clean | iconv -f UTF-8 -t UTF-16LE; } > saved",
    "{ printf '\\xfe\\xff'; iconv -f UTF-8 -t UTF-16BE clean; } > saved",
    "iconv -f UTF-8 -t UTF-16LE clean > saved",
    "iconv -f UTF-8 -t UTF-16BE clean > saved",
    "iconv -f UTF-8 -t UTF-32 clean > saved",
};

static char *passwords_in(const char *path)
{
    return joined(&accepted("--password-file", path)->context->passwords);
}

static void files_read_the_same_however_they_were_saved(void **state)
{
    for (size_t i = 0; i < COUNT_OF(savings); i++) {
        write_text("clean", "first one\n#pässwörd 🔑\n");
        shell("%s", savings[i]);
        assert_string_equal(passwords_in("saved"), "first one|#pässwörd 🔑");
        write_text("clean", "Authorization: Bearer x\n# a note\n\n  X-Team :  a b \n");
        shell("%s", savings[i]);
        assert_string_equal(joined(&settings_of("--header-file", "saved")->headers),
                            "Authorization: Bearer x|X-Team: a b");
    }
}

static void a_password_is_tried_as_written_before_any_guess(void **state)
{
    write_text("passwords", " spaced \ncaf\xe9\nplain\n");
    assert_string_equal(passwords_in("passwords"), " spaced |caf\xe9|plain|spaced|café");
}

static void files_that_cannot_be_used_are_refused(void **state)
{
    assert_contains(refusal("--password-file", "absent"), "absent: No such file");
    assert_contains(refusal("--password-file", "/dev/zero"), "larger than 1 MiB");
    write_file("binary", "\xff\xfe\x00\xd8x", 5);
    assert_contains(refusal("--password-file", "binary"), "not a text file");
    shell("seq 1025 > many");
    assert_contains(refusal("--password-file", "many"), "more than 1024 passwords");
    write_text("headers", "A: b\nhush\n");
    assert_contains(refusal("--header-file", "headers"), "line 2: a header reads 'Name: value'");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(sizes_read_as_people_write_them),
        TEST(times_read_as_people_write_them),
        TEST(options_and_operands_come_in_any_order),
        TEST(every_option_is_also_a_mount_option),
        TEST(what_mount_and_fstab_pass_changes_nothing),
        TEST(fuse_options_are_passed_on),
        TEST(mistakes_are_named),
        TEST(memory_has_a_smaller_default_size),
        TEST(the_cache_folder_is_found_with_or_without_a_home),
        TEST(secrets_leave_the_arguments_and_stay_out_of_messages),
        TEST(files_read_the_same_however_they_were_saved),
        TEST(a_password_is_tried_as_written_before_any_guess),
        TEST(files_that_cannot_be_used_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
