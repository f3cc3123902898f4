/* One story of fills, commits and evictions, told again and again with the next allocation or
 * system call failing each time. The linker sends the calls below here: see CMakeLists.txt. */
#include "cache/store.h"
#include "support/rig.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/statvfs.h>

#define CACHE_SIZE (300 * KIB)
#define MAKERS 5

enum fault {
    FAULT_NONE,
    FAULT_MEMORY,
    FAULT_IO,
};

static _Atomic enum fault armed;
static atomic_int countdown;
static atomic_int io_errno;
static atomic_bool lasting; /* the calls after the chosen one fail too */

static bool strikes(enum fault kind)
{
    if (armed != kind)
        return false;
    int left = countdown--;
    if (left > 0 || (left < 0 && !lasting))
        return false;
    errno = kind == FAULT_MEMORY ? ENOMEM : io_errno;
    return true;
}

// NOLINTBEGIN(bugprone-macro-parentheses)
#define WRAP(kind, type, name, failure, parameters, ...)                                           \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return strikes(kind) ? (failure) : __real_##name(__VA_ARGS__);                             \
    }
// NOLINTEND(bugprone-macro-parentheses)

// clang-format off
WRAP(FAULT_MEMORY, void *, malloc, NULL, (size_t a), a)
WRAP(FAULT_MEMORY, void *, calloc, NULL, (size_t a, size_t b), a, b)
WRAP(FAULT_MEMORY, void *, realloc, NULL, (void *a, size_t b), a, b)
WRAP(FAULT_MEMORY, void *, reallocarray, NULL, (void *a, size_t b, size_t c), a, b, c)
WRAP(FAULT_MEMORY, void *, aligned_alloc, NULL, (size_t a, size_t b), a, b)
WRAP(FAULT_MEMORY, char *, strdup, NULL, (const char *a), a)
WRAP(FAULT_MEMORY, DIR *, fdopendir, NULL, (int a), a)
WRAP(FAULT_MEMORY, void *, mmap64, MAP_FAILED, (void *a, size_t b, int c, int d, int e, off_t f),
     a, b, c, d, e, f)
WRAP(FAULT_MEMORY, int, pthread_create, EAGAIN,
     (pthread_t *a, const pthread_attr_t *b, void *(*c)(void *), void *d), a, b, c, d)
WRAP(FAULT_IO, int, open64, -1, (const char *a, int b, mode_t c), a, b, c)
WRAP(FAULT_IO, int, openat64, -1, (int a, const char *b, int c, mode_t d), a, b, c, d)
WRAP(FAULT_IO, int, mkdirat, -1, (int a, const char *b, mode_t c), a, b, c)
WRAP(FAULT_IO, ssize_t, write, -1, (int a, const void *b, size_t c), a, b, c)
WRAP(FAULT_IO, ssize_t, pread64, -1, (int a, void *b, size_t c, off_t d), a, b, c, d)
WRAP(FAULT_IO, int, rename, -1, (const char *a, const char *b), a, b)
WRAP(FAULT_IO, int, renameat, -1, (int a, const char *b, int c, const char *d), a, b, c, d)
WRAP(FAULT_IO, int, unlinkat, -1, (int a, const char *b, int c), a, b, c)
WRAP(FAULT_IO, int, fstat64, -1, (int a, void *b), a, b)
WRAP(FAULT_IO, int, fstatat64, -1, (int a, const char *b, void *c, int d), a, b, c, d)
WRAP(FAULT_IO, int, fstatvfs64, -1, (int a, void *b), a, b)
WRAP(FAULT_IO, int, fcntl64, -1, (int a, int b, void *c), a, b, c)
WRAP(FAULT_IO, int, ftruncate64, -1, (int a, off_t b), a, b)
WRAP(FAULT_IO, int, posix_fallocate64, errno, (int a, off_t b, off_t c), a, b, c)
// clang-format on

struct plan {
    enum fault fault;
    int io_errno;
    bool lasting, memory, cold;
};

/* Trouble with the disk is never the reader's; a lack of memory may be. */
static void expect(int result, const struct plan *plan)
{
    if (result != 0 && !(plan->fault == FAULT_MEMORY && result == -ENOMEM)) {
        armed = FAULT_NONE;
        fail_msg("a read gave %d, %d calls after the fault", result, -countdown);
    }
}

static void use_record(struct keeper *keeper, const struct plan *plan)
{
    AUTO_SOURCE struct source *saved = NULL;
    AUTO_SOURCE struct source *loaded = NULL;
    char text[6] = "";
    expect(keeper->save(keeper, "/record", 0, &(struct iovec){"value", 5}, 1, &saved, NULL), plan);
    if (keeper->load(keeper, "/record", 0, &loaded) && source_read(loaded, text, 5, 0, NULL) == 0)
        expect(strcmp(text, "value") != 0, plan);
}

static void tell_story(struct rig *rig, struct maker **makers, const struct plan *plan)
{
    if (cache_open(rig->context, NULL, &rig->cache, NULL) != 0)
        return;
    rig->keeper = rig->context->keeper;
    for (size_t i = 0; i <= MAKERS; i++) {
        struct maker *maker = makers[i % MAKERS];
        expect(rig_read(rig, maker, 100, maker->source.size - 100), plan);
        cache_flush(rig->cache);
        if (i == 1)
            use_record(rig->keeper, plan);
    }
    rig_tend(rig, makers[0], TEND_PIN);
    cache_forget(rig->cache, "/0", NULL);
}

static size_t count_lines(const char *text, const char *part)
{
    size_t count = 0;
    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

static size_t open_descriptors(void)
{
    return count_lines(list_folder("/proc/self/fd"), "|");
}

/* The cache mends itself with no more than a restart, and has all its room again. */
static void assert_recovers(struct rig *rig, struct maker **makers)
{
    struct store *store;
    assert_int_equal(file_store_open(rig->context, &policy_lru, &store, NULL), 0);
    assert_int_equal(store->ops->trim(store, INT64_MIN), 0);
    store->ops->destroy(store);
    rig_open(rig);
    assert_int_equal(cache_forget(rig->cache, "/0", NULL), 0);
    struct maker *large = makers[MAKERS];
    assert_reads_all(rig, large);
    assert_true(exists(entry_path(large->source.key, 0)));
    assert_accounts_add_up(rig);
    rig_close(rig);
}

static void each_step_fails_in_turn(void **state)
{
    const struct plan *plan = *state;
    struct maker *makers[MAKERS + 1];
    for (size_t i = 0; i < MAKERS; i++)
        makers[i] = maker_new(str("/%zu", i), i % 2 ? 60 * KIB : 100 * KIB, 0);
    makers[MAKERS] = maker_new("/large", CACHE_SIZE - 50 * KIB, 0);
    struct rig *rig = rig_new(CACHE_SIZE);
    rig->settings->memory = plan->memory;
    rig_set(&rig->settings->cold, plan->cold ? scratch_path("cold") : NULL);
    io_errno = plan->io_errno;
    lasting = plan->lasting;
    size_t descriptors = open_descriptors();
    int step = 0;
    for (bool struck = true; struck; step++) {
        countdown = step;
        armed = plan->fault;
        tell_story(rig, makers, plan);
        rig_close(rig);
        armed = FAULT_NONE;
        struck = countdown < 0;
        assert_in_range(disk_usage("cache"), 0, CACHE_SIZE);
        if (!plan->memory)
            assert_recovers(rig, makers);
        assert_int_equal(open_descriptors(), descriptors);
        assert_int_equal(count_lines(read_text("/proc/self/maps"), rig->settings->cache_dir), 0);
        assert_int_equal(makers[0]->source.refs, 1);
        remove_tree("cache");
        remove_tree("cold");
    }
    print_message("%d steps\n", step);
    assert_true(step > 40);
}

int main(void)
{
    static const struct plan memory = {.fault = FAULT_MEMORY, .cold = true};
    static const struct plan memory_store = {.fault = FAULT_MEMORY, .memory = true};
    static const struct plan io = {.fault = FAULT_IO, .io_errno = EIO, .cold = true};
    static const struct plan space = {.fault = FAULT_IO, .io_errno = ENOSPC};
    static const struct plan lost = {.fault = FAULT_IO, .io_errno = EIO, .lasting = true};
    const struct CMUnitTest tests[] = {
        TEST_WITH("each_allocation_fails", each_step_fails_in_turn, &memory),
        TEST_WITH("each_allocation_of_the_memory_store_fails", each_step_fails_in_turn,
                  &memory_store),
        TEST_WITH("each_system_call_fails", each_step_fails_in_turn, &io),
        TEST_WITH("each_system_call_finds_the_disk_full", each_step_fails_in_turn, &space),
        TEST_WITH("the_disk_is_lost_at_each_system_call", each_step_fails_in_turn, &lost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
