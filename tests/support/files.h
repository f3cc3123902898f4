/* Making and reading files. What is returned is freed when the test ends. */
#pragma once

#include "support/check.h"

#include <sys/stat.h>

/* These make missing parents. */
void make_folder(const char *path);
void write_file(const char *path, const void *bytes, size_t length);
void write_text(const char *path, const char *text);
uint8_t *write_random(const char *path, size_t length, uint64_t seed); /* returns the bytes */

/* Inverts one byte in place. A negative offset counts from the end. */
void flip_byte(const char *path, int64_t offset);

/* Read-only folders too. Stays on one filesystem. False if something is left. */
bool remove_tree(const char *path);

/* A NUL follows the bytes. `length` may be NULL. */
uint8_t *read_file(const char *path, size_t *length);
char *read_text(const char *path);

/* The errno with which opening the file or reading it to its end fails, or 0. Any thread. */
int read_errno(const char *path);

/* The errno with which listing the folder fails, or 0. Any thread. */
int list_errno(const char *path);

/* The names in the order given, without "." and "..", joined by "|". */
char *list_folder(const char *path);

/* Neither follows a symlink. */
bool exists(const char *path);
struct stat stat_of(const char *path);
