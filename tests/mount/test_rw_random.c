/* Random operations on a --rw mount and on a plain folder must give the same results, and leave the
 * same tree in the origin, whenever the daemon is killed. */
#include "support/writing.h"

#include <pthread.h>

#define OPEN_FILES 4
#define LENGTH_MAX 70000
#define SIDES 2

/* What a write-back does to the origin and to the spool. */
#define STEPS "@(create|write|chmod|utimens|fsync|fsyncdir|rename|link|unlink|mkdir)"

static const char *const roots[SIDES] = {"plain", "mnt"};

enum verb {
    DO_REWRITE,
    DO_APPEND,
    DO_SAVE,
    DO_TRUNCATE,
    DO_RENAME,
    DO_UNLINK,
    DO_MKDIR,
    DO_RMDIR,
    DO_SYMLINK,
    DO_CHMOD,
    DO_UTIMENS,
    DO_STAT,
    DO_OPEN,
    DO_CLOSE,
    DO_PWRITE,
    DO_PREAD,
    DO_FTRUNCATE,
    DO_FSYNC,
    VERBS
};

struct operation {
    enum verb verb;
    const char *path, *other;
    size_t slot, length;
    off_t offset;
};

struct run {
    uint64_t random;
    int fds[SIDES][OPEN_FILES];
    uint8_t *bytes, *read[SIDES];
    unsigned count, succeeded[VERBS];
};

static struct run run_start(uint64_t seed)
{
    struct run run = {
        .random = random_seed(seed),
        .bytes = random_bytes(2 * LENGTH_MAX, seed),
        .read = {scratch_alloc(LENGTH_MAX), scratch_alloc(LENGTH_MAX)},
    };
    memset(run.fds, -1, sizeof run.fds);
    make_folder("plain");
    return run;
}

/* Few names, so that they meet often. Most files have the first three, and most folders the rest.
 */
static char *pick_path(struct run *run, bool folder)
{
    static const char *const folders[] = {"", "", "", "d/", "d/", "e/", "d/e/"};
    if (random_below(&run->random, 10) == 0)
        folder = !folder;
    const char *above = folders[random_below(&run->random, COUNT_OF(folders))];
    return str("%s%c", above, (folder ? "dede" : "abca")[random_below(&run->random, 4)]);
}

static struct operation pick(struct run *run)
{
    struct operation op = {.verb = (enum verb)random_below(&run->random, VERBS)};
    bool folder = op.verb == DO_MKDIR || op.verb == DO_RMDIR ||
                  (op.verb == DO_RENAME && random_below(&run->random, 4) == 0);
    op.path = pick_path(run, folder);
    op.other = pick_path(run, folder);
    op.slot = random_below(&run->random, OPEN_FILES);
    op.length = random_below(&run->random, random_below(&run->random, 4) ? 300 : LENGTH_MAX);
    op.offset = (off_t)random_below(&run->random, random_below(&run->random, 4) ? 300 : LENGTH_MAX);
    return op;
}

static ssize_t put(const char *path, int flags, const void *bytes, size_t length)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | flags, 0644);
    if (fd < 0)
        return -1;
    ssize_t written = write(fd, bytes, length);
    return close(fd) < 0 ? -1 : written;
}

static ssize_t save(const char *path, const void *bytes, size_t length)
{
    char *temporary = str("%s.new", path);
    return put(temporary, O_TRUNC, bytes, length) < 0 ? -1 : rename(temporary, path);
}

static ssize_t describe(const char *path)
{
    struct stat found;
    if (lstat(path, &found) < 0)
        return -1;
    return found.st_mode + (S_ISDIR(found.st_mode) ? 0 : found.st_size << 16);
}

static ssize_t set_time(const char *path, time_t seconds)
{
    const struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {seconds, 7}};
    return utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW) < 0 ? -1 : stat_of(path).st_mtime;
}

/* Past the kernel's cache, so that the daemon has to answer. */
static ssize_t read_anew(int fd, void *buffer, size_t length, off_t offset)
{
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    return pread(fd, buffer, length, offset);
}

static ssize_t perform(struct run *run, const struct operation *op, size_t side)
{
    char *path = str("%s/%s", roots[side], op->path);
    const uint8_t *bytes = run->bytes + run->count % LENGTH_MAX;
    int *fd = &run->fds[side][op->slot];
    switch (op->verb) {
    case DO_REWRITE:
        return put(path, O_TRUNC, bytes, op->length);
    case DO_APPEND:
        return put(path, O_APPEND, bytes, op->length);
    case DO_SAVE:
        return save(path, bytes, op->length);
    case DO_TRUNCATE:
        return truncate(path, op->offset);
    case DO_RENAME:
        return rename(path, str("%s/%s", roots[side], op->other));
    case DO_UNLINK:
        return unlink(path);
    case DO_MKDIR:
        return mkdir(path, 0755);
    case DO_RMDIR:
        return rmdir(path);
    case DO_SYMLINK:
        return symlink(op->slot ? "a" : "b", path);
    case DO_CHMOD:
        return chmod(path, 0700 | (op->length & 077));
    case DO_UTIMENS:
        return set_time(path, op->offset);
    case DO_STAT:
        return describe(path);
    case DO_OPEN:
        close_at(fd);
        *fd = open(path, O_RDWR | O_CLOEXEC | (op->length % 2 ? O_CREAT : 0), 0644);
        return *fd < 0 ? -1 : 0;
    case DO_CLOSE:
        return close(take_fd(fd));
    case DO_PWRITE:
        return pwrite(*fd, bytes, op->length, op->offset);
    case DO_PREAD:
        return read_anew(*fd, run->read[side], op->length, op->offset);
    case DO_FTRUNCATE:
        return ftruncate(*fd, op->offset);
    default:
        return fsync(*fd);
    }
}

static void apply(struct run *run, struct mounted *mount, struct operation op)
{
    ssize_t results[SIDES];
    for (size_t side = 0; side < SIDES; side++) {
        ssize_t result = perform(run, &op, side);
        results[side] = result < 0 ? -errno : result;
    }
    if (results[0] != results[1])
        fail_msg("operation %u (verb %d on %s, %s or file %zu) gave %zd, not %zd\n%s", run->count,
                 op.verb, op.path, op.other, op.slot, results[1], results[0], mount_log(mount));
    if (op.verb == DO_PREAD && results[0] > 0)
        assert_memory_equal(run->read[0], run->read[1], results[0]);
    run->succeeded[op.verb] += results[0] >= 0;
    run->count++;
}

static void operate(struct run *run, struct mounted *mount, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        apply(run, mount, pick(run));
    assert_same_tree("plain", "mnt", COMPARE_MODES);
    for (size_t slot = 0; slot < OPEN_FILES; slot++)
        apply(run, mount,
              (struct operation){.verb = DO_CLOSE, .path = "", .other = "", .slot = slot});
}

static char *times_in(const char *folder)
{
    return shell("find %s -type f -printf '%%P %%T@\\n' | sort", folder);
}

static void finish(struct mounted *mount, const char *origin, const char *times)
{
    unmount(mount);
    assert_same_tree("plain", origin, COMPARE_MODES);
    assert_string_equal(times_in(origin), times);
    assert_no_leftovers(origin);
}

struct variant {
    const char *delay, *ttl;
    bool remote;
};

static void the_mount_behaves_like_a_plain_folder(void **state)
{
    const struct variant *variant = *state;
    struct run run = run_start(1);
    if (variant->remote)
        slow_origin_start("backing", "origin", 0);
    for (int round = 0; round < 2; round++) {
        struct mounted *mount = mount_rw(variant->delay, "--ttl", variant->ttl);
        for (int i = 0; i < 4; i++)
            operate(&run, mount, variant->remote ? 100 : 250);
        finish(mount, "origin", times_in("mnt"));
    }
    for (size_t verb = 0; verb < VERBS; verb++)
        assert_true(run.succeeded[verb] > 0);
}

#define RACERS 6
#define RECORD 5000

struct racer {
    pthread_t thread;
    uint64_t random;
};

/* Each version of a file is one byte repeated. Names come and go, so only some errors are wrong. */
static int race_once(uint64_t *random)
{
    static const char *const folders[] = {"mnt/d", "mnt/e", "mnt/d/e", "mnt/e/d"};
    const char *folder = folders[random_below(random, 4)],
               *other = folders[random_below(random, 4)];
    char *path = str("%s/%d", folder, (int)random_below(random, 3)), bytes[RECORD + 1];
    memset(bytes, 'a' + (int)random_below(random, 26), RECORD);
    uint64_t choice = random_below(random, 12);
    if (choice < 3) {
        char *temporary = str("mnt/new-%d", (int)gettid());
        return put(temporary, O_TRUNC, bytes, RECORD) < 0 ? -1 : rename(temporary, path);
    }
    if (choice == 3)
        return rename(path, str("%s/0", other));
    if (choice == 4)
        return unlink(path);
    if (choice == 5)
        return mkdir(folder, 0755);
    if (choice == 6)
        return rename(folder, other);
    if (choice == 7)
        return chmod(path, 0600 | (bytes[0] & 044));
    if (choice == 8)
        return (errno = list_errno(folder)) ? -1 : 0;
    AUTO_CLOSE int fd = open(path, O_RDWR | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read_anew(fd, bytes, sizeof bytes, 0);
    if (length >= 0 && (length != RECORD || memcmp(bytes, bytes + 1, RECORD - 1) != 0))
        scratch_complain("%s is torn", path);
    if (length < 0 || pwrite(fd, bytes, 10, 0) < 0)
        return -1;
    return choice == 9 ? fsync(fd) : 0;
}

static void *race(void *arg)
{
    struct racer *racer = arg;
    for (int i = 0; i < 300; i++)
        if (race_once(&racer->random) < 0 && errno != ENOENT && errno != EEXIST &&
            errno != ENOTEMPTY && errno != EINVAL)
            scratch_complain("operation %d failed: %m", i);
    return NULL;
}

static void races_leave_what_the_mount_shows(void **state)
{
    const struct variant *variant = *state;
    if (variant->remote)
        slow_origin_start("backing", "origin", 0);
    struct mounted *mount = mount_rw(variant->delay, "--ttl", variant->ttl);
    uint64_t seed = random_seed(1);
    struct racer racers[RACERS];
    for (size_t i = 0; i < RACERS; i++) {
        racers[i].random = random_next(&seed);
        assert_int_equal(pthread_create(&racers[i].thread, NULL, race, &racers[i]), 0);
    }
    for (size_t i = 0; i < RACERS; i++)
        pthread_join(racers[i].thread, NULL);
    assert_string_equal(mount_log(mount), "");
    assert_true(counter(mount, "write_backs") > 0);
    shell("cp -a mnt plain");
    finish(mount, "origin", times_in("mnt"));
}

/* Returns false if the write-back has fewer steps. */
static bool kill_at_step(struct mounted *mount, unsigned step)
{
    slow_origin_rule("hold:%u " STEPS " *", step);
    struct job *syncing = job_start(ARGS("sync", "mnt/state"), NULL);
    await(slow_origin_is_holding() || !job_running(syncing));
    bool reached = slow_origin_is_holding();
    if (reached) {
        kill_while_held(mount);
    } else {
        /* In this order, or a step that follows the sync could be held, and the daemon with it. */
        slow_origin_no_rule();
        mount_kill(mount);
    }
    job_wait(syncing);
    return reached;
}

/* Both the origin and the spool are on the slow origin, so that the steps in either can be held. */
static void a_kill_at_any_step_loses_nothing(void **state)
{
    enum verb verb = *(const enum verb *)*state;
    struct run run = run_start(2 + verb);
    write_text("plain/state", "first");
    write_text("backing/origin/state", "first");
    make_folder("backing/dirty");
    slow_origin_start("backing", "slow", 0);
    shell("mkdir cache && ln -s ../slow/dirty cache && ln -s slow/origin origin");

    unsigned step = 0;
    for (bool reached = true; reached; step++) {
        struct mounted *mount = mount_rw(NEVER_DUE);
        operate(&run, mount, 20);
        shell("cp plain/state before");
        apply(&run, mount, (struct operation){verb, "state", "", .length = 100});
        char *times = times_in("mnt");
        reached = kill_at_step(mount, step);

        expect_exit(shell_try("cmp backing/origin/state before || "
                              "cmp backing/origin/state plain/state"),
                    0);
        finish(mount_rw(NEVER_DUE), "backing/origin", times);
    }
    print_message("killed at each of %u steps\n", step - 1);
    assert_true(step > 10);
}

int main(void)
{
    static const struct variant variants[] = {
        {NEVER_DUE, "1h", false}, {"0", "0", false}, {"5ms", "1h", true}, {"0", "0", true}};
    static const enum verb changes[] = {DO_APPEND, DO_SAVE};
    const struct CMUnitTest tests[] = {
        TEST_WITH("local, written back late", the_mount_behaves_like_a_plain_folder, &variants[0]),
        TEST_WITH("local, at once", the_mount_behaves_like_a_plain_folder, &variants[1]),
        TEST_WITH("remote, soon", the_mount_behaves_like_a_plain_folder, &variants[2]),
        TEST_WITH("remote, at once", the_mount_behaves_like_a_plain_folder, &variants[3]),
        TEST_WITH("racing, local", races_leave_what_the_mount_shows, &variants[1]),
        TEST_WITH("racing, remote", races_leave_what_the_mount_shows, &variants[2]),
        TEST_WITH("killed after an append", a_kill_at_any_step_loses_nothing, &changes[0]),
        TEST_WITH("killed after a save", a_kill_at_any_step_loses_nothing, &changes[1]),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
