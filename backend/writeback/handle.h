/* When the changes to an open file become an edition. */
#pragma once

#include "writeback/inode.h"

/* Opens a claimed inode, with no questions to the origin. Pauses. */
int handle_open_claimed(struct writeback *wb, struct inode *inode, int flags, struct handle **out,
                        struct error *err);

/* Makes what a claimed inode holds now the edition that is owed, whoever is writing. Pauses. */
int inode_seal(struct writeback *wb, struct inode *inode, struct error *err);

/* Frees the handles that were never closed. */
void handles_free(struct writeback *wb);
