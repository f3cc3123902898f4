/* The names of multi-volume sets. One volume is the set's face, which shows as the directory:
 * x.part1.rar, x.rar (before x.r00), x.zip (after x.z01) and x.7z.001. */
#pragma once

#include <limits.h>
#include <stdbool.h>

/* If `name` would be another volume of some set, gives the name of that set's face. */
bool volume_face(const char *name, char face[NAME_MAX + 1]);
