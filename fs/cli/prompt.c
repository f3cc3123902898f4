#include "cli/prompt.h"

#include "base/cancel.h"
#include "base/lines.h"
#include "base/password_file.h"
#include "cli/interrupt.h"
#include "cli/say.h"

#include <poll.h>
#include <stdio.h>
#include <termios.h>

#define TERMINAL_ATTEMPTS 3
#define INPUT_MAX (64 * KIB)

static struct string_list piped;

static bool input_waits(int milliseconds)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    return poll(&input, 1, milliseconds) > 0;
}

/* Waits for one line and takes what came with it: the writer may never close its end. */
static void read_lines(struct string_list *lines)
{
    AUTO_FREE char *input = malloc(INPUT_MAX);
    size_t length = 0;
    bool whole = false;
    while (input && !whole && length < INPUT_MAX && !interrupt_signal()) {
        if (!input_waits(CANCEL_INTERVAL / MILLISECOND))
            continue;
        ssize_t step = read(STDIN_FILENO, input + length, INPUT_MAX - length);
        whole = step <= 0 || memchr(input + length, '\n', (size_t)step);
        length += step > 0 ? (size_t)step : 0;
    }
    if (whole)
        lines_decode(input, length, lines, NULL);
    if (input)
        explicit_bzero(input, length);
}

static char *ask_terminal(const struct termios *usual, const char *name, unsigned attempt)
{
    struct termios silent = *usual;
    silent.c_lflag = (silent.c_lflag & ~(tcflag_t)ECHO) | ICANON;
    progress_clear();
    tcsetattr(STDIN_FILENO, TCSANOW, &silent);
    fprintf(stderr, "%sPassword for %s: ", attempt ? "That is not it. " : "", shown(name).text);
    AUTO_LINES struct string_list lines = {0};
    read_lines(&lines);
    tcsetattr(STDIN_FILENO, TCSANOW, usual);
    fputc('\n', stderr);
    return lines.count && lines.items[0][0] ? strdup(lines.items[0]) : NULL;
}

char *prompt_password(void *arg, const char *name, unsigned attempt)
{
    (void)arg;
    struct termios usual;
    if (tcgetattr(STDIN_FILENO, &usual) == 0)
        return attempt < TERMINAL_ATTEMPTS ? ask_terminal(&usual, name, attempt) : NULL;
    if (attempt == 0) {
        AUTO_LINES struct string_list lines = {0};
        read_lines(&lines);
        password_candidates(&lines, &piped, NULL);
    }
    return attempt < piped.count ? strdup(piped.items[attempt]) : NULL;
}

void prompt_finish(void)
{
    lines_free(&piped);
}
