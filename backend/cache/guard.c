#include "cache/guard.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>

/* initial-exec, because any other model may allocate inside the handler. */
static _Thread_local __attribute__((tls_model("initial-exec"))) volatile struct {
    uintptr_t start;
    size_t length;
    bool tripped;
} guarded;

static pthread_mutex_t install_lock = PTHREAD_MUTEX_INITIALIZER;
static struct sigaction earlier;
static size_t page_size;

static void pass_on(int number, siginfo_t *info, void *state)
{
    if (earlier.sa_handler == SIG_IGN && info->si_code <= 0)
        return;
    if (earlier.sa_handler == SIG_DFL || earlier.sa_handler == SIG_IGN) {
        sigaction(number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
        (void)raise(number);
    } else if (earlier.sa_flags & SA_SIGINFO) {
        earlier.sa_sigaction(number, info, state);
    } else {
        earlier.sa_handler(number);
    }
}

static void on_bus_error(int number, siginfo_t *info, void *state)
{
    int saved = errno;
    char *at = info->si_addr;
    if (info->si_code > 0 && (uintptr_t)at - guarded.start < guarded.length &&
        mmap(at - (uintptr_t)at % page_size, page_size, PROT_READ | PROT_WRITE,
             MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED)
        guarded.tripped = true;
    else
        pass_on(number, info, state);
    errno = saved;
}

void guard_install(void)
{
    struct sigaction current;
    pthread_mutex_lock(&install_lock);
    if (sigaction(SIGBUS, NULL, &current) == 0 && current.sa_sigaction != on_bus_error) {
        earlier = current;
        page_size = (size_t)sysconf(_SC_PAGESIZE);
        struct sigaction ours = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO | SA_ONSTACK};
        sigaction(SIGBUS, &ours, NULL);
    }
    pthread_mutex_unlock(&install_lock);
}

void guard_begin(const void *start, size_t length)
{
    guarded.start = (uintptr_t)start;
    guarded.length = length;
    guarded.tripped = false;
    atomic_signal_fence(memory_order_seq_cst);
}

bool guard_end(void)
{
    atomic_signal_fence(memory_order_seq_cst);
    guarded.length = 0;
    return !guarded.tripped;
}
