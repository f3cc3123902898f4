/* Passwords from standard input: asked for on a terminal, or else read one a line. */
#pragma once

/* As the context's ask_password(). */
char *prompt_password(void *arg, const char *name, unsigned attempt);

/* Wipes what was read and not used. */
void prompt_finish(void);
