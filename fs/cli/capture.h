/* Catches what a library, or a program that it starts, prints. */
#pragma once

struct capture {
    int file, usual_out, usual_err;
};

/* Without the descriptors for it, nothing is caught. */
void capture_begin(struct capture *capture);

/* Puts stdout and stderr back, and gives the text to free, or NULL if there was none. */
char *capture_end(struct capture *capture);
