/* Real mounts by the program that was just built. Unless the options name a cache folder (or
 * --memory), the cache is "cache" in the scratch folder, so a second mount finds what the first
 * left. A mount that the test leaves is unmounted, and checked, when the test ends. */
#pragma once

#include "support/run.h"

struct mounted {
    const char *point; /* absolute */
    struct job *daemon;
    bool finished;
};

/* (SOURCE, MOUNTPOINT, options...). Return when the mount is ready. mount_larder() runs it with -f
 * and captures the log. */
#define mount_larder(...) mount_args(ARGS(__VA_ARGS__), NULL, true)
#define mount_background(...) mount_args(ARGS(__VA_ARGS__), NULL, false)
struct mounted *mount_args(const char *const *args, const char *input, bool foreground);

/* The same arguments, for a mount that must be refused. Checks that nothing is left mounted. */
#define mount_refused(...) mount_refused_args(ARGS(__VA_ARGS__), NULL)
struct result mount_refused_args(const char *const *args, const char *input);

/* Takes charge of a background mount that the test started in some other way. */
struct mounted *mount_adopt(const char *point);

/* Runs `larder unmount`, and expects the daemon to exit with 0. */
void unmount(struct mounted *mount);

/* For a test that ends the mount itself: waits for the daemon, and leaves the verdict to it. */
struct result mount_wait_exit(struct mounted *mount);

/* kill -9, and then clears the dead mount away. */
void mount_kill(struct mounted *mount);

/* Whether the mount table has it, dead or alive. */
bool is_mounted(const char *point);

/* A number from `larder status --json`. */
uint64_t counter(struct mounted *mount, const char *key);
void await_counter(struct mounted *mount, const char *key, uint64_t at_least);

/* All that a foreground daemon has logged. */
char *mount_log(struct mounted *mount);
void await_log(struct mounted *mount, const char *part);

/* The daemon's anonymous memory in bytes, and its open descriptors. */
uint64_t mount_memory(struct mounted *mount);
uint64_t mount_descriptors(struct mounted *mount);

/* cannot_run() unless FUSE is usable. The functions above call it. */
void need_fuse(void);

/* Moves this program into a mount namespace of its own, without the FUSE mounts of other tests.
 * False, with errno set, if it may not. */
bool enter_mount_namespace(void);

/* For the teardown: detach every mount under `folder`; wait for daemons that nobody tracked. */
void unmount_all_under(const char *folder);
void collect_daemons(void);
