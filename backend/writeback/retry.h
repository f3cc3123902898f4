/* A file can be replaced between the kernel's lookup and its open. The open then gets -ESTALE, and
 * the kernel tries again, but only once. So the file that this second lookup finds is reserved: it
 * keeps its content if it loses its name, as an open one does. */
#pragma once

#include "writeback/inode.h"

bool retry_has_reserved(const struct writeback *wb, const struct inode *inode);
