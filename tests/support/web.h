/* What the tests of remote origins share. */
#pragma once

#include "support/harness.h"
#include "support/origin.h"
#include "support/servers.h"

/* Mount options with which every look at a file asks the origin. */
#define ALWAYS_ASK "--ttl", "0", "--stale", "0", "--negative-ttl", "0"

/* A test whose `*state` is for origin_behave(). */
#define WITH_QUIRKS(function, quirks) TEST_WITH(#function ": " quirks, function, quirks)

/* Dates everything in `path` to long ago, as on a real site. Larder takes a second over a file
 * that may still change within the second that its server names. */
void backdate(const char *path);

/* Files in `folder` whose names need care in a URL, each holding its own name. */
void write_odd_names(const char *folder);

/* Open until the test ends. */
int open_for_test(const char *path);

/* 0 if that part of the file equals that part of `bytes`, else the errno with which reading it
 * fails. Any other bytes fail the test. */
int read_part(int fd, const uint8_t *bytes, size_t length, uint64_t offset);
