/* A program on a terminal of its own, as a person runs it. */
#pragma once

#include "support/run.h"

struct terminal {
    struct job *job;
    int master, slave;
    char *seen;
};

/* `command` is a program and its arguments, for bash. */
struct terminal *terminal_start(const char *command);

void terminal_type(struct terminal *terminal, const char *keys);

/* All that the program has shown so far. */
char *terminal_screen(struct terminal *terminal);
void terminal_await(struct terminal *terminal, const char *part);

bool terminal_echoes(struct terminal *terminal);
