/* Finding an archive behind the program that would extract it. */
#pragma once

#include "base/source.h"

#define SFX_STUB_MAX (4 * MIB)

/* 1 if the file starts with `magic`, or is a program with it near its start, at a place that
 * `confirm` accepts; else 0 or an error. `confirm` sees SFX_CONFIRM_SIZE bytes, or what is left. */
int sfx_find(struct source *file, const char *magic,
             bool (*confirm)(const unsigned char *start, size_t length), uint64_t *offset,
             struct error *err);

#define SFX_CONFIRM_SIZE 512
