#include "support/scratch.h"

#include "base/text.h"
#include "support/files.h"
#include "support/mounted.h"
#include "support/run.h"

#include <glob.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/stat.h>

struct deferred {
    void (*undo)(void *arg);
    void *arg;
    struct deferred *earlier;
};

struct scratch {
    char *root; /* holds work/, home/ and the sanitizers' reports */
    char *work;
    struct deferred *deferred, *memory; /* under lock */
    struct scratch *outer;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct scratch outside; /* what is asked for outside any test lasts until exit */
static struct scratch *current = &outside;
static atomic_int complaints;

static void push(struct deferred **stack, void (*undo)(void *), void *arg)
{
    struct deferred *entry = malloc(sizeof *entry);
    if (!entry)
        abort();
    pthread_mutex_lock(&lock);
    *entry = (struct deferred){undo, arg, *stack};
    *stack = entry;
    pthread_mutex_unlock(&lock);
}

static void unwind(struct deferred **stack)
{
    for (;;) {
        pthread_mutex_lock(&lock);
        struct deferred *entry = *stack;
        if (entry)
            *stack = entry->earlier;
        pthread_mutex_unlock(&lock);
        if (!entry)
            return;
        entry->undo(entry->arg);
        free(entry);
    }
}

void defer(void (*undo)(void *arg), void *arg)
{
    push(&current->deferred, undo, arg);
}

void *scratch_alloc(size_t size)
{
    void *memory = calloc(1, size + 1);
    if (!memory)
        abort();
    push(&current->memory, free, memory);
    return memory;
}

char *str(const char *format, ...)
{
    char *text;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    if (length < 0)
        abort();
    push(&current->memory, free, text);
    return text;
}

char *scratch_path(const char *relative)
{
    if (relative[0] == '/')
        return str("%s", relative);
    if (!current->work)
        fail_msg("this test needs a scratch folder: declare it with TEST()");
    return str("%s%s%s", current->work, *relative ? "/" : "", relative);
}

void scratch_complain(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vfprintf(stderr, format, args);
    va_end(args);
    fputc('\n', stderr);
    complaints++;
}

/* Keeps children away from the user's own cache, credentials and proxies. */
static void enter(const struct scratch *scratch)
{
    static const char *const unset[] = {
        "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME", "http_proxy",
        "https_proxy",    "HTTPS_PROXY",     "all_proxy",     "ALL_PROXY",
    };
    static const char *const sanitizers[] = {"ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"};
    for (size_t i = 0; i < COUNT_OF(unset); i++)
        unsetenv(unset[i]);
    setenv("HOME", str("%s/home", scratch->root), 1);
    for (size_t i = 0; i < COUNT_OF(sanitizers); i++)
        setenv(sanitizers[i],
               str("log_path=%s/report:exitcode=%d:print_stacktrace=1:allocator_may_return_null=1"
                   ":atexit_sleep_ms=0",
                   scratch->root, EXIT_SANITIZER),
               1);
    if (chdir(scratch->work) < 0)
        scratch_complain("cannot enter %s", scratch->work);
}

int scratch_setup(void **state)
{
    (void)state;
    const char *parent = current->root ? current->root : getenv("TMPDIR");
    AUTO_FREE char *pattern = text_format("%s/larder-XXXXXX", parent && *parent ? parent : "/tmp");
    if (!pattern || !mkdtemp(pattern))
        fail_msg("cannot make a scratch folder: %s", strerror(errno));
    struct scratch *scratch = calloc(1, sizeof *scratch);
    if (!scratch)
        abort();
    scratch->root = realpath(pattern, NULL);
    scratch->outer = current;
    current = scratch;

    umask(022);
    chmod(scratch->root, 0755);
    scratch->work = str("%s/work", scratch->root);
    make_folder(scratch->work);
    make_folder(str("%s/home", scratch->root));
    /* Daemons become our children, so that we learn how they end. */
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    enter(scratch);
    return 0;
}

static void check_reports(const char *root)
{
    glob_t found;
    if (glob(str("%s/report.*", root), 0, NULL, &found) != 0)
        return;
    for (size_t i = 0; i < found.gl_pathc; i++)
        scratch_complain("a sanitizer reported:\n%s", read_text(found.gl_pathv[i]));
    globfree(&found);
}

int scratch_teardown(void **state)
{
    (void)state;
    struct scratch *scratch = current;
    if (chdir(scratch->work) < 0 && errno != ENOENT)
        scratch_complain("cannot return to %s", scratch->work);
    unwind(&scratch->deferred);
    unmount_all_under(scratch->root);
    if (scratch->outer == &outside)
        collect_daemons();
    unwind(&scratch->deferred);
    check_reports(scratch->root);
    if (getenv("KEEP_SCRATCH"))
        print_message("kept %s\n", scratch->root);
    else if (chdir("/") < 0 || !remove_tree(scratch->root))
        scratch_complain("cannot remove %s", scratch->root);

    unwind(&scratch->memory);
    current = scratch->outer;
    free(scratch->root);
    free(scratch);
    if (current->root)
        enter(current);
    return atomic_exchange(&complaints, 0) ? -1 : 0;
}
