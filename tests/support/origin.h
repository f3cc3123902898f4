/* The scripted origin: an HTTP server on loopback that serves a folder, counts what it is asked,
 * and stalls or misbehaves on demand (origin.py). It ends with the test.
 *
 *     uint8_t *bytes = write_random("www/a.bin", 3 * MIB, 1);
 *     struct origin *origin = origin_start("www");
 *     mount_larder(origin_url(origin, "/"), "mnt");
 *     origin_hold(origin, "/a.bin", 4096);
 *     ...
 *     origin_await_held(origin, 1);
 *     origin_resume(origin);
 *     assert_int_equal(origin_bytes(origin, "/a.bin"), 3 * MIB);
 *
 * Paths are decoded and start with a slash; NULL means every path. Left alone, it behaves like
 * nginx: HTML listings with exact sizes, ranges, strong ETags and 304s. The ETag follows the inode,
 * size and change time, so writing to the folder changes the origin. */
#pragma once

#include "support/run.h"

struct origin {
    struct job *job;
    int control;
    int port;
};

struct origin *origin_start(const char *folder);

/* "http://127.0.0.1:PORT" and `path`, as given. */
char *origin_url(struct origin *origin, const char *path);

/* Turns on the quirks named, separated by spaces, and all others off. origin.py lists them. */
void origin_behave(struct origin *origin, const char *quirks);

/* Replaces a file in one step. */
void origin_change(struct origin *origin, const char *path, const void *bytes, size_t length);

/* Stalls every GET once it reaches that byte of the file; with HOLD_ANSWER, any request before
 * its answer begins. */
#define HOLD_ANSWER (-1)
void origin_hold(struct origin *origin, const char *path, int64_t offset);
uint64_t origin_held(struct origin *origin);
void origin_await_held(struct origin *origin, uint64_t at_least);
void origin_resume(struct origin *origin);

#define ALWAYS 1000000000

/* The next `times` requests get this status and an error page. `header` may be NULL. */
void origin_fail(struct origin *origin, const char *path, int status, const char *header,
                 int times);

/* The next `times` answers that reach that byte of the file lose their connection there. */
void origin_cut(struct origin *origin, const char *path, int64_t offset, int times);

/* Ends what origin_fail() and origin_cut() began. */
void origin_heal(struct origin *origin);

/* Answers what starts with `prefix` with a 302 to `target` and the rest of the path. */
void origin_redirect(struct origin *origin, const char *prefix, const char *target);

/* Answers GET and HEAD of this path with a fixed page. */
void origin_page(struct origin *origin, const char *path, const char *type, const char *file);

/* With the quirk "signed": every URL given out so far now gets a 403. */
void origin_expire(struct origin *origin);

/* Cuts all connections and refuses new ones; accepts them again on the same port. */
void origin_down(struct origin *origin);
void origin_up(struct origin *origin);

/* Counts since the start or origin_reset(). Bytes are those of file bodies. */
uint64_t origin_requests(struct origin *origin, const char *path);
uint64_t origin_gets(struct origin *origin, const char *path);
uint64_t origin_bytes(struct origin *origin, const char *path);
uint64_t origin_answers(struct origin *origin, int status);
uint64_t origin_connections(struct origin *origin);
uint64_t origin_saw(struct origin *origin, const char *text); /* in a request line or header */
void origin_reset(struct origin *origin);
