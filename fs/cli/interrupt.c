#include "cli/interrupt.h"

#include "base/cancel.h"

#include <signal.h>
#include <stdatomic.h>

#define GRACE_SECONDS 15

static atomic_int received;

static void note(int number)
{
    if (!atomic_exchange(&received, number))
        alarm(GRACE_SECONDS);
}

static bool was_interrupted(void *arg)
{
    (void)arg;
    return received != 0;
}

static void handle_all(void (*handler)(int))
{
    struct sigaction action = {.sa_handler = handler}, hangup;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* not nohup */
        sigaction(SIGHUP, &action, NULL);
}

void interrupt_watch(void)
{
    handle_all(note);
    cancel_watch((struct cancel){.asked = was_interrupted});
}

void interrupt_unwatch(void)
{
    cancel_watch((struct cancel){0});
    handle_all(SIG_DFL);
}

int interrupt_signal(void)
{
    return received;
}

void die_by_signal(int number)
{
    signal(number, SIG_DFL);
    raise(number);
    _exit(128 + number);
}
