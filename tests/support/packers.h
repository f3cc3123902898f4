/* Archives made with tests/fixtures/packers.sh, and trees to put in them. */
#pragma once

#include "support/harness.h"

/* Runs shell commands that pack tree/ into the file `name`. */
void pack(const char *name, const char *recipe);

/* A tree/ with folders, an empty file and an empty folder, a script, names in several scripts, and
 * a file of over a chunk. */
void write_sample_tree(void);

/* A file that differs from place to place, and is still quick to compress. */
void write_page(const char *path, size_t size, uint64_t seed);

/* Lists and reads a mount whose cache holds all of tree/, and expects no scan and no decoding. */
void assert_remount_is_free(const char *source);
