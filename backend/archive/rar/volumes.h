/* The names in a set of RAR volumes: x.part1.rar, x.part2.rar, or x.rar, x.r00, ... x.s00. */
#pragma once

#include "archive/format.h"

/* Turns a volume's name into that of the next. False if there can be none. */
bool rar_next_name(char name[NAME_MAX + 1]);

/* For struct format. Looks past a few missing volumes. */
int rar_gather(const struct input *input, struct volume_set *set, struct error *err);
