/* An archive of a dozen chunks, for tests of the cache through mounts. */
#pragma once

#include "support/rig.h"

#define SAMPLE_FILES 6
#define SAMPLE_FILE_SIZE (2 * MIB + 1234)
#define SAMPLE_SIZE (SAMPLE_FILES * SAMPLE_FILE_SIZE)

/* "tree", and the same as "a.zip". */
void make_cache_sample(void);

/* Compares a folder with "tree", past the kernel's own cache. */
void assert_reads_afresh(const char *folder);
