/* The commands' end of the control channel. Failures name `path`; -ENOTCONN is a stale mount, and
 * -EPERM somebody else's. */
#pragma once

#include "base/error.h"
#include "mount/control_json.h"
#include "mount/control_protocol.h"

/* A descriptor to close, for a file or directory in a Larder mount. */
int client_open(const char *path, struct error *err);

/* Blocks until the daemon answers. The reply, if wanted, is the caller's to release. */
int client_ask(int fd, const char *path, enum control_command command, uint64_t ticket,
               json_t **reply, struct error *err);

/* Returns when the mount has written back what it holds, or says why it cannot. */
int client_flush(const char *mountpoint, struct error *err);

/* A request for a mount's status that may never be answered. A child process makes it, since not
 * even SIGKILL frees a caller from a FUSE request that a stuck daemon has taken. */
struct probe {
    const char *path;
    pid_t child;
    int answer; /* a descriptor, or a negative errno */
};

void probe_start(struct probe *probe, const char *mountpoint);

/* -ETIMEDOUT at `deadline`, by clock_now(). */
int probe_finish(struct probe *probe, int64_t deadline, json_t **status, struct error *err);
