/* ISO 9660, with Joliet, Rock Ridge and zisofs. Files are read in place, but for those that zisofs
 * has compressed, whose note is their stretches.
 *
 * The directories are parsed here, since libarchive does not tell where a file's extents are, and
 * takes memory without end on Rock Ridge records that continue in a circle. */
#pragma once

#include "archive/format.h"

extern const struct format iso_format;
