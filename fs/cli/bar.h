/* The progress bar. A thread of its own draws it, so it also appears when the work has stalled.
 * Nothing is drawn unless stderr is a terminal, nor for work that ends at once. One at a time. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* With a total of 0 it shows the amount, and with no amount either, the time that has passed. */
struct bar_reading {
    const char *label;
    uint64_t done, total; /* bytes */
};

/* Calls `read` from that thread, until bar_stop() returns. */
void bar_start(struct bar_reading (*read)(void *arg), void *arg);

/* The same for work that cannot be measured. */
void bar_start_clock(const char *label);

/* While it is hidden, the terminal is the caller's. Any thread. */
void bar_hide(bool hidden);

void bar_stop(void);
