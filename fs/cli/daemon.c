#include "cli/daemon.h"

#include "base/io.h"
#include "cli/interrupt.h"
#include "cli/say.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static int ready_pipe = -1; /* in the child */
static pid_t child;         /* in the parent */

static void forward(int number)
{
    int saved = errno;
    kill(child, number);
    errno = saved;
}

static _Noreturn void await_child(int ready)
{
    struct sigaction action = {.sa_handler = forward};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    char byte;
    if (TEMP_FAILURE_RETRY(read(ready, &byte, 1)) == 1)
        _exit(0);
    int status;
    if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
        _exit(ERROR_OTHER);
    if (WIFEXITED(status))
        _exit(WEXITSTATUS(status) ? WEXITSTATUS(status) : ERROR_OTHER);
    int number = WTERMSIG(status);
    if (number == SIGINT || number == SIGTERM || number == SIGHUP)
        die_by_signal(number);
    say("the daemon ended before the mount was ready: %s", strsignal(number));
    _exit(ERROR_OTHER);
}

int daemon_fork(struct error *err)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(err, -errno, "cannot start the daemon");
    AUTO_CLOSE int reading = ends[0], writing = ends[1];
    child = fork();
    if (child < 0)
        return fail(err, -errno, "cannot start the daemon");
    if (child > 0) {
        close_at(&writing);
        await_child(reading);
    }
    /* A caller that kills the command does not expect a mount to appear later. */
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    ready_pipe = take_fd(&writing);
    return 0;
}

void daemon_close_inherited(void)
{
#ifdef SYS_close_range
    syscall(SYS_close_range, STDERR_FILENO + 1, ~0U, 0);
#endif
}

void daemon_detach(void)
{
    prctl(PR_SET_PDEATHSIG, 0);
    setsid();
    AUTO_CLOSE int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    io_write(ready_pipe, "", 1);
    close_at(&ready_pipe);
}
