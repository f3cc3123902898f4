/* The bytes of a file: in the origin while it is clean, and in a blob from its first change.
 * Everything here pauses, and all but content_read() needs the inode's claim. */
#pragma once

#include "writeback/inode.h"

/* As view_read(). */
int content_read(struct writeback *wb, struct inode *inode, void *buffer, size_t *length,
                 uint64_t offset, struct error *err);

int content_write(struct writeback *wb, struct inode *inode, const void *buffer, size_t length,
                  uint64_t offset, struct error *err);
int content_resize(struct writeback *wb, struct inode *inode, uint64_t size, struct error *err);

/* Before an open or reserved file loses its name, makes sure that it can still be read. Accepts
 * NULL. */
int content_keep(struct writeback *wb, struct inode *inode, struct error *err);
