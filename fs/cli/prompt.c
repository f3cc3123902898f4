#include "cli/prompt.h"

#include "base/cancel.h"
#include "base/lines.h"
#include "base/password_file.h"
#include "cli/bar.h"
#include "cli/interrupt.h"
#include "cli/say.h"

#include <poll.h>
#include <stdio.h>
#include <termios.h>

#define TERMINAL_ATTEMPTS 3
#define INPUT_MAX (64 * KIB)

/* How long a pipe that stays open is given to follow a wrong password with another. */
#define PIPE_PATIENCE (2 * SECOND)

static struct {
    char data[INPUT_MAX];
    size_t length;
    bool ended;
} input;

static struct string_list piped; /* every password that the pipe has given, in order of trial */

/* Adds to the input until another line has ended, or stdin has. False if neither happened. */
static bool read_more(int64_t deadline)
{
    while (!input.ended && input.length < INPUT_MAX && !interrupt_signal() &&
           clock_now() < deadline) {
        struct pollfd waiting = {.fd = STDIN_FILENO, .events = POLLIN};
        if (poll(&waiting, 1, CANCEL_INTERVAL / MILLISECOND) <= 0)
            continue;
        char *end = input.data + input.length;
        ssize_t step = read(STDIN_FILENO, end, INPUT_MAX - input.length);
        input.ended = step <= 0;
        input.length += input.ended ? 0 : (size_t)step;
        if (input.ended || memchr(end, '\n', (size_t)step))
            return true;
    }
    return false;
}

static void wipe_input(void)
{
    explicit_bzero(input.data, input.length);
    input.length = 0;
}

static char *ask_terminal(const struct termios *usual, const char *name, unsigned attempt)
{
    /* A question in a log file would be answered by nobody. */
    int screen = isatty(STDERR_FILENO) ? STDERR_FILENO : STDIN_FILENO;
    struct termios silent = *usual;
    silent.c_lflag = (silent.c_lflag & ~(tcflag_t)ECHO) | ICANON;
    tcsetattr(STDIN_FILENO, TCSANOW, &silent);
    dprintf(screen, "%sPassword for %s: ", attempt ? "Wrong password.\n" : "", shown(name).text);
    AUTO_LINES struct string_list lines = {0};
    if (read_more(INT64_MAX))
        lines_decode(input.data, input.length, &lines, NULL);
    wipe_input();
    tcsetattr(STDIN_FILENO, TCSANOW, usual);
    dprintf(screen, "\n");
    return lines.count && lines.items[0][0] ? strdup(lines.items[0]) : NULL;
}

static bool was_piped(const char *password)
{
    for (size_t i = 0; i < piped.count; i++)
        if (strcmp(piped.items[i], password) == 0)
            return true;
    return false;
}

/* Only the start of the input tells its encoding, so all of it is decoded again as it grows. */
static char *ask_pipe(unsigned attempt)
{
    while (attempt >= piped.count &&
           read_more(piped.count ? clock_now() + PIPE_PATIENCE : INT64_MAX)) {
        AUTO_LINES struct string_list lines = {0}, passwords = {0};
        if (lines_decode(input.data, input.length, &lines, NULL) == 0)
            password_candidates(&lines, &passwords, NULL);
        for (size_t i = 0; i < passwords.count; i++)
            if (!was_piped(passwords.items[i]))
                lines_add(&piped, passwords.items[i], strlen(passwords.items[i]), NULL);
    }
    return attempt < piped.count ? strdup(piped.items[attempt]) : NULL;
}

char *prompt_password(void *arg, const char *name, unsigned attempt)
{
    (void)arg;
    struct termios usual;
    char *password = NULL;
    bar_hide(true); /* what writes to the pipe may be asking on the terminal itself */
    if (tcgetattr(STDIN_FILENO, &usual) != 0)
        password = ask_pipe(attempt);
    else if (attempt < TERMINAL_ATTEMPTS)
        password = ask_terminal(&usual, name, attempt);
    bar_hide(false);
    return password;
}

void prompt_finish(void)
{
    wipe_input();
    lines_free(&piped);
}
