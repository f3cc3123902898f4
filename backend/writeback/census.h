/* Which names a folder surely lacks. A program that saves through a new random name each time
 * would otherwise wait for the origin to deny each of them. A census is one bit for each name's
 * hash, taken from a single reading of the folder and trusted for --negative-ttl. */
#pragma once

#include "writeback/inode.h"

/* If the folder surely lacks the name, for how much longer that holds; else 0. */
int64_t census_rules_out(struct writeback *wb, const struct inode *folder, const char *name);

/* The origin has denied a name, for `ttl`. Where files are being made, and this keeps happening,
 * takes a census. The caller has entered the folder. Pauses. */
void census_consider(struct writeback *wb, struct inode *folder, int64_t ttl);

/* The origin has the name: we have put it there, or seen it in a listing. */
void census_add(struct writeback *wb, const struct inode *folder, const char *name);

/* Ends the trust in all of them. */
void censuses_expire(struct writeback *wb);
void censuses_free(struct writeback *wb);
