#include "support/terminal.h"

#include "base/io.h"
#include "support/await.h"
#include "support/scratch.h"

#include <fcntl.h>
#include <termios.h>

static void terminal_undo(void *arg)
{
    struct terminal *terminal = arg;
    close_at(&terminal->master);
    close_at(&terminal->slave);
}

struct terminal *terminal_start(const char *command)
{
    struct terminal *terminal = scratch_alloc(sizeof *terminal);
    char name[64];
    terminal->master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);
    if (terminal->master < 0 || unlockpt(terminal->master) != 0 ||
        ptsname_r(terminal->master, name, sizeof name) != 0)
        cannot_run("no pseudo-terminal: %s", strerror(errno));
    terminal->slave = open(name, O_RDWR | O_NOCTTY | O_CLOEXEC);
    terminal->seen = scratch_alloc(0);
    defer(terminal_undo, terminal);
    /* A job leads a session, so the first terminal that it opens becomes its own. */
    terminal->job =
        job_start(ARGS("bash", "-c", str("exec <>%s >&0 2>&0 %s", name, command)), NULL);
    return terminal;
}

void terminal_type(struct terminal *terminal, const char *keys)
{
    assert_int_equal(io_write(terminal->master, keys, strlen(keys)), 0);
}

char *terminal_screen(struct terminal *terminal)
{
    char more[4096];
    for (ssize_t length; (length = read(terminal->master, more, sizeof more)) > 0;)
        terminal->seen = str("%s%.*s", terminal->seen, (int)length, more);
    return terminal->seen;
}

void terminal_await(struct terminal *terminal, const char *part)
{
    for (int64_t start = clock_now(); !strstr(terminal_screen(terminal), part);)
        if (!await_pause(start, PATIENCE))
            fail_msg("the terminal never showed \"%s\": %s", part, terminal->seen);
}

bool terminal_echoes(struct terminal *terminal)
{
    struct termios modes;
    assert_int_equal(tcgetattr(terminal->slave, &modes), 0);
    return modes.c_lflag & ECHO;
}
