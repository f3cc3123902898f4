/* Decoding by another program, for methods that no library here has.
 *
 * A program never sees the user's archive, a member's name or a password. It gets a copy of one
 * group, already decrypted, under a fixed name, and writes the pieces to a pipe. The copy has no
 * name in any folder, and stays in memory if it is small or secret, or if --memory says so. */
#pragma once

#include "archive/unpack/engine.h"

#define SPOOL_MEMORY_MAX (512 * MIB)
#define SPOOL_DISK_MAX (64 * GIB)

enum tool {
    TOOL_7Z,
    TOOL_UNAR,
    TOOL_ZIP,
};

struct tool_job {
    enum tool tool;
    const char *method; /* what needs the program, for messages */
    struct source *archive;
    size_t weight;
};

/* If the program is not installed, the failure names its package. */
int tool_engine(struct context *context, const struct tool_job *job, struct engine **out,
                struct error *err);
