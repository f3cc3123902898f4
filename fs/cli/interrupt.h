/* Ctrl-C, SIGTERM and SIGHUP while a command is at work. */
#pragma once

#include <stdbool.h>

/* From now on these signals cancel this thread's work (see base/cancel.h), and interrupt its system
 * calls. Work that is stuck beyond cancelling gets 15 s. */
void interrupt_watch(void);

/* Gives the signals their usual effect again. */
void interrupt_unwatch(void);

/* The signal that came, or 0. */
int interrupt_signal(void);

/* Ends the process by that signal, so that a calling shell stops as well. */
_Noreturn void die_by_signal(int number);
